"""`make ablation`: volume and ERT of the tuned recipe with one ingredient left out at a time."""

import pandas as pd
from fitting import fit, remembered
from joblib import Parallel, delayed

from superlevel.experiments.cells import code_version
from superlevel.evaluation.metrics import outcomes_on, summarise

TAU, SEED = 0.5, 10  # a seed that the published tables don't use
DATASETS = ("bias", "house", "casp", "rf1")
INGREDIENTS = ("nothing", "kriging", "trees", "union", "student", "window", "muon", "average", "refiner")


@remembered
def ablated(dataset: str, without: str, code: str) -> str:
    model, frame, y = fit(dataset, TAU, SEED, without)
    test = model.preprocessor.rows(frame, y)
    # Calibrated on the test rows themselves, so that the luck of coverage doesn't blur the comparison.
    outcomes = outcomes_on(model.conformalized(test), frame, y)
    return "{volume:.3f} / {ert:.3f}".format(**summarise(outcomes, test.x, TAU, y.shape[1]))


if __name__ == "__main__":
    cells = pd.MultiIndex.from_product([DATASETS, INGREDIENTS])
    results = Parallel(-1, verbose=5)(delayed(ablated)(*cell, code_version()) for cell in cells)
    print(f"Volume / ERT at tau {TAU}, without:")
    print(pd.Series(results, cells).unstack(0).loc[list(INGREDIENTS), list(DATASETS)].to_string())
