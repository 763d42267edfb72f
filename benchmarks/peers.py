"""`make peers`: size and time from the same fits, beside MAPIE, NGBoost, and CatBoost with a flow.

Every method's regions are sized to hold `TAU` of the test rows. Time is process time on one thread. Name tables to run
only those. Finished fits are kept in data/07_model_output/scripts, so a stopped run goes on where it was.
"""

import logging
import sys
import time
import warnings
from functools import cache

import numpy as np
import pandas as pd
import torch
from field import TAU, geometric_mean, known_and_test
from field_tables import TABLES
from fitting import remembered
from fresh_tables import FRESH
from peer_models import PEERS
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from threadpoolctl import threadpool_limits

from superlevel import SLSRegressor
from superlevel.datasets.problem import Problem
from superlevel.experiments.baselines.plain import OURS
from superlevel.experiments.cells import code_version
from superlevel.support.arrays import Array

GROUPS = {"development": {name: table for name, table in TABLES.items() if table.kind == "rows"}, "fresh": FRESH}
MOST_TEST_ROWS = 1000


@cache
def parts(group: str, name: str) -> tuple[Problem, Problem]:
    table = GROUPS[group][name]
    known, test = known_and_test(table, table.load(), seed=0)
    return known, test.take(np.random.default_rng(0).permutation(len(test))[:MOST_TEST_ROWS])


def has_point_mass(problem: Problem) -> bool:
    """Two of the peers are densities, which can't describe a value that many rows share."""
    return any(column.value_counts(normalize=True).max() >= 0.1 for _, column in problem.targets.items())


def encoded(known: Problem, test: Problem) -> tuple[Array, Array]:
    encoder = make_column_transformer(
        (
            make_pipeline(SimpleImputer(strategy="median", add_indicator=True), StandardScaler()),
            make_column_selector(dtype_include="number"),
        ),
        remainder=OneHotEncoder(handle_unknown="infrequent_if_exist", min_frequency=10, sparse_output=False),
    )
    return encoder.fit_transform(known.features), encoder.transform(test.features)


def figures(log_volumes: Array, n_targets: int, start: float, fitted: float) -> dict[str, float]:
    size = np.exp(log_volumes.mean() / n_targets)
    return {"size": size, "fit seconds": fitted - start, "answer seconds": time.process_time() - fitted}


@remembered
def ours(group: str, name: str, code: str) -> dict[str, float]:
    known, test = parts(group, name)
    start = time.process_time()
    model = SLSRegressor(TAU, random_state=0).fit(known.features, known.targets)
    fitted = time.process_time()
    regions = model.conformalize(test.features, test.targets).predict_region(test.features)
    return figures(regions.log_volume(), test.targets.shape[1], start, fitted)


@remembered
def theirs(group: str, name: str, peer: str) -> dict[str, float]:
    known, test = parts(group, name)
    x, new_x = encoded(known, test)
    torch.manual_seed(0)
    start = time.process_time()
    model = PEERS[peer](x, known.targets.to_numpy(), TAU)
    fitted = time.process_time()
    return figures(model.log_volumes(new_x, test.targets.to_numpy()), test.targets.shape[1], start, fitted)


def compared(group: str, name: str) -> pd.Series:
    """Our size over each peer's, and everyone's seconds."""
    runs = pd.DataFrame({OURS: ours(group, name, code_version())} | {peer: theirs(group, name, peer) for peer in PEERS})
    runs.loc["size"] = runs.loc["size", OURS] / runs.loc["size"]
    return runs.rename(index={"size": "our size over"}).stack().drop(("our size over", OURS))


def warm_up() -> None:
    """Imports and compilation happen once in a process, and belong to no table's time."""
    x = np.random.default_rng(0).normal(size=(300, 4))
    for y in (x[:, 2:3], x[:, 2:], x[:, 1:]):
        SLSRegressor(effort=0.05, random_state=0).fit(x[:, :1], y).volume(x[:5, :1])


def main(wanted: list[str]) -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.INFO)  # MAPIE reports each pair of quantiles that cross
    threadpool_limits(1)
    torch.set_num_threads(1)
    warm_up()
    for group, tables in GROUPS.items():
        asked = [name for name in tables if name in wanted or not wanted]
        if names := [name for name in asked if not has_point_mass(parts(group, name)[0])]:
            results = pd.DataFrame({name: compared(group, name) for name in names}).T
            results.loc["geometric mean"] = results.apply(geometric_mean)
            print(f"{group} tables\n{results.round(2).to_string()}\n", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
