"""What the scripts here share: the default on the paper's split of a named set."""

import warnings

from joblib import Memory

from superlevel.datasets.named import load_problem
from superlevel.datasets.problem import Problem
from superlevel.errors import SuperlevelWarning
from superlevel.model import stages
from superlevel.model.fitted import Model
from superlevel.model.settings import Settings

# A function under this takes the code's version as an argument, so that old results are not reused.
remembered = Memory("data/07_model_output/scripts", verbose=0).cache


def fit(dataset: str, taus: tuple[float, ...], seed: int) -> tuple[list[Model], Problem]:
    """A calibrated model for each level, and the test rows. The anchors don't depend on the level."""
    warnings.simplefilter("ignore", SuperlevelWarning)
    problem, models = load_problem(dataset), []
    each = [
        Settings(tau=tau, seed=seed, split="paper", target_transform="quantile", refiner="lightgbm") for tau in taus
    ]
    split = stages.split_rows(problem, each[0])
    prepared = stages.preprocess(problem, split, each[0])
    anchors = stages.fit_anchors(prepared, each[0])
    for settings in each:
        trained, scores = stages.train(prepared, anchors, settings)
        models.append(stages.calibrate(prepared, trained, stages.refine(scores, settings)))
    return models, problem.take(split.test)
