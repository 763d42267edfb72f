"""From a table to a calibrated model and its metrics."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from superlevel.datasets.named import NAMED_SETS, Problem, load_problem
from superlevel.errors import SuperlevelWarning
from superlevel.estimator import SLSRegressor
from superlevel.evaluation.metrics import Outcomes, outcomes_on, summarise
from superlevel.model import stages
from superlevel.model.settings import Settings
from superlevel.model.stages import Anchors, FrontierScores, Refined, Trained
from superlevel.preprocessing.prepared import Prepared, rows_at
from superlevel.preprocessing.splits import Split
from superlevel.tables.options import ReadOptions


def _split_kind(split: str, dataset: str) -> str:
    return split if split != "auto" else "paper" if dataset in NAMED_SETS else "random"


def read(dataset: str, targets: list[str] | None, drop: list[str] | None, **options: Any) -> tuple[pd.DataFrame, ...]:
    problem = load_problem(dataset, targets, drop, ReadOptions(**options))
    return problem.features, problem.targets


def split_rows(features: pd.DataFrame, targets: pd.DataFrame, dataset: str, split: str, **settings: Any) -> Split:
    with warnings.catch_warnings():
        if dataset in NAMED_SETS:  # their few incomplete rows are documented, and counted in the metrics
            warnings.simplefilter("ignore", SuperlevelWarning)
        chosen = Settings(split=_split_kind(split, dataset), **settings)
        return stages.split_rows(Problem(features, targets), chosen, test_share=0.1)


def preprocess(features: pd.DataFrame, targets: pd.DataFrame, parts: Split, **settings: Any) -> Prepared:
    return stages.preprocess(Problem(features, targets), parts, Settings(**settings))


def fit_anchors(prepared: Prepared, **settings: Any) -> Anchors:
    return stages.fit_anchors(prepared, Settings(**settings))


def train(
    prepared: Prepared, anchors: Anchors, checkpoints: Path, **settings: Any
) -> tuple[Trained, FrontierScores, pd.DataFrame]:
    trained, scores = stages.train(prepared, anchors, Settings(verbose=True, **settings), checkpoints)
    return trained, scores, pd.DataFrame(trained.frontier.history)


def refine(scores: FrontierScores, **settings: Any) -> Refined:
    return stages.refine(scores, Settings(**settings))


def calibrate(prepared: Prepared, trained: Trained, refined: Refined) -> SLSRegressor:
    settings = trained.settings | refined.settings
    estimator = SLSRegressor(
        random_state=settings.pop("seed"), target_transform=prepared.preprocessor.targets.kind, **settings
    )
    return estimator.adopt(stages.calibrate(prepared, trained, refined), flat=False)


def evaluate(
    model: SLSRegressor,
    features: pd.DataFrame,
    targets: pd.DataFrame,
    parts: Split,
    trained: Trained,
    refined: Refined,
    dataset: str,
    split: str,
) -> tuple[Outcomes, dict[str, Any]]:
    frame, y = rows_at(Problem(features, targets), parts.test)
    outcomes = outcomes_on(model.model_, frame, y)
    sizes = {f"{name}_rows": len(rows) for name, rows in vars(parts).items()}
    return outcomes, {
        "dataset": Path(dataset).name,
        "targets": model.target_names_,
        "tau": model.tau,
        "seed": model.random_state,
        "split": _split_kind(split, dataset),
        "preset": model.preset,
        **summarise(outcomes, model.model_.preprocessor.features.encode(frame), model.tau, y.shape[1]),
        "refiner": model.refiner_,
        "n_components": model.n_components_,
        "fit_seconds": trained.seconds + refined.seconds,
        **sizes,
        "dropped_rows": len(targets) - sum(sizes.values()),
        "model": model.folder_,
    }
