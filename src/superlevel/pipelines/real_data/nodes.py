"""From a table to a calibrated model and its metrics."""

import time
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from superlevel.errors import SuperlevelWarning
from superlevel.estimator import SLSRegressor
from superlevel.evaluation.metrics import Outcomes, outcomes_on, summarise
from superlevel.model import Model
from superlevel.preprocessing.prepared import Prepared, prepare, rows_at, split_problem
from superlevel.preprocessing.splits import Split
from superlevel.refinement.stage import refine
from superlevel.tables.named import NAMED_SETS, Problem, load_problem
from superlevel.tables.options import ReadOptions
from superlevel.training.settings import TrainingSettings
from superlevel.training.stage import train_frontier

Stage = dict[str, Any]


def _split_kind(split: str, dataset: str) -> str:
    return split if split != "auto" else "paper" if dataset in NAMED_SETS else "random"


def read(dataset: str, targets: list[str] | None, drop: list[str] | None, **options: Any) -> tuple[pd.DataFrame, ...]:
    problem = load_problem(dataset, targets, drop, ReadOptions(**options))
    return problem.features, problem.targets


def preprocess(
    features: pd.DataFrame,
    targets: pd.DataFrame,
    dataset: str,
    split: str,
    target_transform: str,
    tau: float,
    seed: int,
) -> tuple[Split, Prepared]:
    problem = Problem(features, targets)
    with warnings.catch_warnings():
        if dataset in NAMED_SETS:  # their few incomplete rows are documented, and counted in the metrics
            warnings.simplefilter("ignore", SuperlevelWarning)
        parts = split_problem(problem, _split_kind(split, dataset), tau, seed)
    return parts, prepare(problem, parts, target_transform, seed)


def train(prepared: Prepared, checkpoints: Path, **settings: Any) -> tuple[Stage, Stage, pd.DataFrame]:
    start, training = time.perf_counter(), TrainingSettings(verbose=True, **settings)
    frontier, train_scores, stop_scores = train_frontier(prepared.train, prepared.stop, training, checkpoints)
    trained = {"frontier": frontier, "settings": settings, "seconds": time.perf_counter() - start}
    return trained, {"train": train_scores, "stop": stop_scores}, pd.DataFrame(frontier.history)


def refine_quantile(scores: Stage, refiner: str, tabicl_path: str | None, tau: float, seed: int, device: str) -> Stage:
    start = time.perf_counter()
    fitted = refine(scores["train"], scores["stop"], tau, refiner, seed, device, tabicl_path)
    settings = {"refiner": refiner, "tabicl_path": tabicl_path}
    return {"refiner": fitted, "settings": settings, "seconds": time.perf_counter() - start}


def calibrate(prepared: Prepared, trained: Stage, refined: Stage) -> SLSRegressor:
    settings = trained["settings"] | refined["settings"]
    estimator = SLSRegressor(
        random_state=settings.pop("seed"), target_transform=prepared.preprocessor.targets.kind, **settings
    )
    model = Model(estimator.tau, prepared.preprocessor, trained["frontier"], refined["refiner"], prepared.seen)
    return estimator._adopt(model.conformalized(prepared.calibration), flat=False)


def evaluate(
    model: SLSRegressor,
    features: pd.DataFrame,
    targets: pd.DataFrame,
    parts: Split,
    trained: Stage,
    refined: Stage,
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
        "fit_seconds": trained["seconds"] + refined["seconds"],
        **sizes,
        "dropped_rows": len(targets) - sum(sizes.values()),
        "model": model.folder_,
    }
