"""`make ablation`: volume and ERT of the tuned recipe with one ingredient left out at a time."""

import warnings

import pandas as pd
from joblib import Memory, Parallel, delayed

from superlevel.errors import SuperlevelWarning
from superlevel.evaluation.cells import code_version
from superlevel.evaluation.metrics import outcomes_on, summarise
from superlevel.model import Model
from superlevel.preprocessing.prepared import prepare, rows_at, split_problem
from superlevel.refinement.stage import refine
from superlevel.runtime import torch_threads
from superlevel.tables.named import load_problem
from superlevel.training.settings import TrainingSettings
from superlevel.training.stage import train_frontier

TAU, SEED = 0.5, 10  # a seed that the published tables don't use
DATASETS = ("bias", "house", "casp", "taxi", "rf1")
INGREDIENTS = ("nothing", "kriging", "trees", "union", "student", "window", "muon", "average", "refiner")


@Memory("data/07_model_output/ablation", verbose=0).cache
def measure(dataset: str, without: str, code: str) -> str:
    """`code` is only part of the cache's key."""
    warnings.simplefilter("ignore", SuperlevelWarning)
    problem = load_problem(dataset)
    split = split_problem(problem, "paper", TAU, SEED)
    data, (frame, y) = prepare(problem, split, "quantile", SEED), rows_at(problem, split.test)
    with torch_threads(1):
        frontier, *scores = train_frontier(data.train, data.stop, TrainingSettings(TAU, seed=SEED, without=(without,)))
        refiner = refine(*scores, TAU, "network" if without == "refiner" else "lightgbm", SEED)
        # Calibrated on the test rows themselves, so that the luck of coverage doesn't blur the comparison.
        test = data.preprocessor.rows(frame, y)
        model = Model(TAU, data.preprocessor, frontier, refiner, data.seen).conformalized(test)
        return "{volume:.3f} / {ert:.3f}".format(**summarise(outcomes_on(model, frame, y), test.x, TAU, y.shape[1]))


if __name__ == "__main__":
    cells = pd.MultiIndex.from_product([DATASETS, INGREDIENTS])
    results = Parallel(-1, verbose=5)(delayed(measure)(*cell, code_version()) for cell in cells)
    print(f"Volume / ERT at tau {TAU}, without:")
    print(pd.Series(results, cells).unstack(0).loc[list(INGREDIENTS), list(DATASETS)].to_string())
