"""`make ablation`: the default's size in own units with one ingredient left out, over its size with all."""

import warnings

import numpy as np
import pandas as pd
from field import known_and_test
from field_tables import TABLES
from fitting import remembered
from joblib import Parallel, delayed

from superlevel import SLSRegressor
from superlevel.experiments.cells import code_version

SMALL = ("budget_shares", "spectra", "concrete", "quakes")
LARGE = ("flights", "diamonds", "wages", "light_chains")  # the window runs only on tables like these
SEEDS = range(10, 15)  # seeds that no other table uses
ARGUMENTS = {
    "asinh": {"target_transform": "standard"},
    "bounds": {"bounds": None},
    "components": {"n_components": 1},
    "mixture": {"frontier": "ellipsoid"},
    "cross-fitting": {"calibration_size": 0.15},
}
INGREDIENTS = ("nothing", *ARGUMENTS, "standardised", "kriging", "trees")


@remembered
def log_size(name: str, without: str, seed: int, code: str) -> float:
    """Rescaled to cover exactly tau of the test rows, so that the luck of calibration doesn't blur the comparison."""
    warnings.simplefilter("ignore")
    known, test = known_and_test(TABLES[name], TABLES[name].load(), seed)
    model = SLSRegressor(random_state=seed, **ARGUMENTS.get(without, {})).leaving_out(without)
    return -model.fit(known.features, known.targets).score(test.features, test.targets)


def report(names: tuple[str, ...], ingredients: tuple[str, ...]) -> None:
    runs = pd.MultiIndex.from_product([names, ingredients, SEEDS])
    sizes = pd.Series(Parallel(-1)(delayed(log_size)(*run, code_version()) for run in runs), runs)
    table = sizes.groupby(level=[1, 0]).mean().unstack().loc[list(ingredients), list(names)]
    table["all"] = table.mean(axis=1)
    print(np.exp(table - table.loc["nothing"]).round(3).to_string())


if __name__ == "__main__":
    report(SMALL, INGREDIENTS)
    report(LARGE, ("nothing", "window"))
