"""`make field`: the default's size in own units, over that of the best plain method, on public tables.

Name kinds (rows, time, subjects, targets) or tables to run only those.
"""

import sys
import warnings

import field_targets
import numpy as np
import pandas as pd
from field_tables import TABLES, Table
from fitting import remembered
from joblib import Parallel, delayed

from superlevel import SLSRegressor
from superlevel.datasets.problem import Problem
from superlevel.evaluation.metrics import Outcomes, outcomes_on
from superlevel.experiments.baselines.plain import BOX, OURS, RIDGE, plain_methods, sizes_beside_ours
from superlevel.experiments.cells import code_version
from superlevel.model.fitted import Model

TAU, TEST_SHARE = 0.9, 0.25
N_PERIODS = 5  # of a series' test rows. The rivals are fitted again before each
SEEDS = {"rows": 3, "time": 1, "subjects": 7}  # a series has one future, and few subjects make a split noisy


def known_and_test(table: Table, problem: Problem, seed: int) -> tuple[Problem, Problem]:
    n, rng = len(problem), np.random.default_rng(seed)
    if table.kind == "time":
        is_test = np.arange(n) >= (1 - TEST_SHARE) * n
    else:
        units = np.arange(n) if problem.subjects is None else pd.factorize(problem.subjects)[0]
        is_test = (rng.permutation(units.max() + 1) < TEST_SHARE * (units.max() + 1))[units]
    return problem.take(np.flatnonzero(~is_test)), problem.take(np.flatnonzero(is_test))


def sizes_as_time_passes(model: Model, series: Problem, delay: int, outcomes: Outcomes) -> dict[str, float]:
    """As `sizes_beside_ours`, with rivals that keep up as our model does. The test rows end `series`."""
    log_volumes = {OURS: [outcomes.log_volumes], RIDGE: [], BOX: []}
    for rows in np.array_split(np.arange(len(series))[-len(outcomes.covered) :], N_PERIODS):
        known = series.take(slice(rows[0] - delay + 1))
        for method in plain_methods(model, known, series.take(rows), outcomes.coverage)[0]:
            log_volumes[method.name].append(method.log_volumes)
    d = len(model.target_names)
    return {name: float(np.exp(np.concatenate(parts)[:, -1].mean() / d)) for name, parts in log_volumes.items()}


@remembered
def measured(name: str, seed: int, code: str) -> dict[str, float]:
    warnings.simplefilter("ignore")
    table, problem = TABLES[name], TABLES[name].load()
    known, test = known_and_test(table, problem, seed)
    in_time = {"split": "ordered", "delay": table.delay} if table.kind == "time" else {}
    model = SLSRegressor(TAU, random_state=seed, **in_time).fit(known.features, known.targets, subjects=known.subjects)
    if in_time:
        model.update(test.features, test.targets)
    outcomes = outcomes_on(model.model_, test)
    if in_time:
        sizes = sizes_as_time_passes(model.model_, problem, table.delay, outcomes)
    else:
        sizes = sizes_beside_ours(model.model_, known, test, outcomes)
    order = np.arange(len(test)) if in_time else np.argsort(outcomes.log_volumes[:, -1], kind="stable")
    return {
        "test rows": len(test),
        "coverage": outcomes.coverage,
        "worst fifth": min(part.mean() for part in np.array_split(outcomes.covered[order], 5)),
        "over ridge": sizes[OURS] / sizes[RIDGE],
        "over box": sizes[OURS] / sizes[BOX],
        "over the better": sizes[OURS] / min(sizes[RIDGE], sizes[BOX]),
    }


def geometric_mean(values: pd.Series) -> float:
    return float(np.exp(np.log(values).mean()))


def report(wanted: list[str]) -> None:
    runs = [(TABLES[name].kind, name, seed) for name in wanted for seed in range(SEEDS[TABLES[name].kind])]
    figures = Parallel(-1)(delayed(measured)(name, seed, code_version()) for _, name, seed in runs)
    results = pd.DataFrame(figures, pd.MultiIndex.from_tuples(runs, names=["kind", "table", "seed"]))
    means = {column: geometric_mean if column.startswith("over") else "mean" for column in results}
    by_table = results.groupby(["kind", "table"], sort=False).agg(means)
    print(
        by_table.round(3).to_string(), by_table.groupby("kind", sort=False).agg(means).round(3).to_string(), sep="\n\n"
    )


def is_asked_for(name: str, kind: str) -> bool:
    return not sys.argv[1:] or bool({name, kind} & set(sys.argv[1:]))


if __name__ == "__main__":
    if tables := [name for name, table in TABLES.items() if is_asked_for(name, table.kind)]:
        report(tables)
    field_targets.report([name for name in field_targets.TARGET_TABLES if is_asked_for(name, "targets")])
