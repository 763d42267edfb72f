"""What the scripts here share: the tuned recipe on the paper's split of a named set."""

import warnings

import pandas as pd
from joblib import Memory

from superlevel.support.arrays import Array
from superlevel.errors import SuperlevelWarning
from superlevel.model.fitted import Model
from superlevel.preprocessing.prepared import prepare, rows_at, split_problem
from superlevel.refinement.stage import refine
from superlevel.datasets.named import load_problem
from superlevel.training.settings import TrainingSettings
from superlevel.training.stage import train_frontier

# A function under this takes the code's version as an argument, so that old results are not reused.
remembered = Memory("data/07_model_output/scripts", verbose=0).cache


def fit(dataset: str, tau: float, seed: int, without: str = "nothing") -> tuple[Model, pd.DataFrame, Array]:
    """The calibrated model, and the test rows' features and targets."""
    warnings.simplefilter("ignore", SuperlevelWarning)
    problem = load_problem(dataset)
    split = split_problem(problem, "paper", tau, seed)
    data = prepare(problem, split, "quantile", seed)
    frontier, *scores = train_frontier(data.train, data.stop, TrainingSettings(tau, seed=seed, without=(without,)))
    refiner = refine(*scores, tau, "network" if without == "refiner" else "lightgbm", seed)
    model = Model(tau, data.preprocessor, frontier, refiner, data.seen).conformalized(data.calibration)
    return model, *rows_at(problem, split.test)
