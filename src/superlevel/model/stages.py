"""The one sequence that fits a model. `SLSRegressor.fit` calls these in order, and each Kedro node calls one."""

import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from superlevel.anchors.center import fit_center, predict_center
from superlevel.anchors.stage import Footing, candidate_footings
from superlevel.calibration.ranks import rows_needed
from superlevel.datasets.problem import Problem
from superlevel.model.fitted import Model
from superlevel.model.settings import Settings
from superlevel.preprocessing.prepared import Prepared, rows_at
from superlevel.preprocessing.rows import Preprocessor, complete_rows
from superlevel.preprocessing.seen import row_hashes
from superlevel.preprocessing.splits import Split, paper_split, working_split
from superlevel.preprocessing.targets import target_matrix
from superlevel.refinement.base import Refiner
from superlevel.refinement.stage import fit_refiner
from superlevel.training.stage import train_frontier
from superlevel.training.trained import Scores, TrainedFrontier


@dataclass
class Anchors:
    """The candidates between which training chooses."""

    footings: list[Footing]
    seconds: float


@dataclass
class Trained:
    """`settings` are those that went into it, so that a later stage can be run again by itself."""

    frontier: TrainedFrontier
    settings: dict[str, Any]
    seconds: float


@dataclass
class FrontierScores:
    """What the refiner learns from."""

    train: Scores
    stop: Scores


@dataclass
class Refined:
    refiner: Refiner
    seconds: float
    settings: dict[str, Any] = field(default_factory=dict)


def split_rows(problem: Problem, settings: Settings, test_share: float = 0.0, own_stop_rows: int = 0) -> Split:
    """Positions in `problem`, whose last `own_stop_rows` rows are the caller's stopping rows."""
    kept = complete_rows(target_matrix(problem.targets), list(problem.targets.columns))
    own_stop = kept[kept >= len(problem) - own_stop_rows]
    kept = kept[: len(kept) - len(own_stop)]
    if settings.split == "paper":
        parts = paper_split(len(kept), settings.seed)
    else:
        seed = None if settings.split == "ordered" else settings.seed
        stop_share = 0 if own_stop_rows else 0.1
        needed = rows_needed(settings.tau)
        parts = working_split(len(kept), needed, seed, settings.calibration_size, stop_share, test_share)
    return Split(
        train=kept[parts.train],
        stop=own_stop if own_stop_rows else kept[parts.stop],
        calibration=kept[parts.calibration],
        test=kept[parts.test],
    )


def preprocess(problem: Problem, split: Split, settings: Settings, named: bool = True) -> Prepared:
    """Learn the transforms from the training rows, and apply them. `named` says that the features had names."""
    train, stop, calibration = (rows_at(problem, part) for part in (split.train, split.stop, split.calibration))
    names = list(problem.targets.columns)
    preprocessor = Preprocessor.fit(*train, names, settings.target_transform, settings.seed, named)
    center, centers = None, [None, None, None]
    if settings.center is not None:
        center, out_of_fold = fit_center(settings.center, *train, named, settings.seed)
        centers = [out_of_fold, *(predict_center(center, frame, named, len(names)) for frame, _ in (stop, calibration))]
    return Prepared(
        preprocessor=preprocessor,
        train=preprocessor.rows(*train, centers[0], training=True),
        stop=preprocessor.rows(*stop, centers[1]),
        calibration=preprocessor.rows(*calibration, centers[2]),
        seen=np.concatenate([row_hashes(preprocessor.features, *part) for part in (train, stop)]),
        groups=None if problem.groups is None else problem.groups[split.calibration],
        center=center,
    )


def fit_anchors(prepared: Prepared, settings: Settings) -> Anchors:
    start = time.perf_counter()
    if prepared.train.center is None and not settings.builds_on_anchors:
        footings = [Footing(anchor=None, train_inputs=prepared.train.x, stop_inputs=prepared.stop.x)]
    else:
        footings = candidate_footings(prepared.train, prepared.stop, settings.reshapes, settings.seed, settings.without)
    return Anchors(footings=footings, seconds=time.perf_counter() - start)


def train(
    prepared: Prepared, anchors: Anchors, settings: Settings, checkpoint_dir: str | Path | None = None
) -> tuple[Trained, FrontierScores]:
    start = time.perf_counter()
    frontier, *scores = train_frontier(anchors.footings, prepared.train, prepared.stop, settings, checkpoint_dir)
    used = {name: getattr(settings, name) for name in TRAINING}
    trained = Trained(frontier=frontier, settings=used, seconds=anchors.seconds + time.perf_counter() - start)
    return trained, FrontierScores(*scores)


def refine(scores: FrontierScores, settings: Settings) -> Refined:
    start = time.perf_counter()
    refiner = fit_refiner(
        scores.train, scores.stop, settings.tau, settings.refiner, settings.seed, settings.device, settings.tabicl_path
    )
    used = {"refiner": settings.refiner, "tabicl_path": settings.tabicl_path}
    return Refined(refiner=refiner, settings=used, seconds=time.perf_counter() - start)


def calibrate(prepared: Prepared, trained: Trained, refined: Refined) -> Model:
    """Without calibration rows, the model is left for `conformalize`."""
    model = Model(
        tau=trained.settings["tau"],
        preprocessor=prepared.preprocessor,
        frontier=trained.frontier,
        refiner=refined.refiner,
        seen=prepared.seen,
        center=prepared.center,
    )
    return model.conformalized(prepared.calibration, prepared.groups) if len(prepared.calibration) else model


def fit_model(prepared: Prepared, settings: Settings, checkpoint_dir: str | Path | None = None) -> Model:
    """The four stages that follow preprocessing."""
    anchors = fit_anchors(prepared, settings)
    trained, scores = train(prepared, anchors, settings, checkpoint_dir)
    return calibrate(prepared, trained, refine(scores, settings))


TRAINING = ("tau", "preset", "frontier", "n_components", "objective", "effort", "device", "seed")
