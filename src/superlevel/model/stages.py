"""The one sequence that fits a model. `SLSRegressor.fit` calls these in order, and each Kedro node calls one."""

import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from superlevel.anchors.center import fit_center, predict_center
from superlevel.anchors.recent import Recent
from superlevel.anchors.stage import AnchoredInputs, candidate_anchors
from superlevel.calibration.ranks import rows_needed
from superlevel.datasets.problem import Problem
from superlevel.errors import InputError
from superlevel.frontiers.fitted import FittedFrontier
from superlevel.frontiers.inputs import RowInputs, member_of_each_row
from superlevel.frontiers.scores import Scores
from superlevel.frontiers.space import Space
from superlevel.model.calibrating import calibrated, inputs_of_rows, updated_with
from superlevel.model.fitted import Model
from superlevel.model.series import SeriesState
from superlevel.model.settings import Settings
from superlevel.preprocessing import splits
from superlevel.preprocessing.clock import Clock
from superlevel.preprocessing.dependence import Dependence
from superlevel.preprocessing.independence import warn_if_dependent
from superlevel.preprocessing.prepared import Prepared, rows_at
from superlevel.preprocessing.repeats import first_copies
from superlevel.preprocessing.rows import Preprocessor, Rows, complete_rows
from superlevel.preprocessing.seen import row_hashes
from superlevel.preprocessing.splits import Split
from superlevel.preprocessing.support import check_within
from superlevel.preprocessing.targets import target_matrix
from superlevel.refinement.base import Refiner
from superlevel.refinement.stage import fit_refiner, needs_validation_rows
from superlevel.support.arrays import Array
from superlevel.support.devices import with_gradients

TRAINING = ("tau", "preset", "frontier", "n_components", "objective", "effort", "device", "seed")
_FEW_TO_CALIBRATE = 1000  # rows. Below this, holding some out for calibration costs several percent of the size
_FEW_TO_VALIDATE = 2500  # rows, or subjects. Below this, a tenth of them is too few to say when to stop
_WARM_UP_ROWS = 1000  # a series' corrections have settled after so many


@dataclass
class Anchors:
    """The candidates between which training chooses."""

    anchorings: list[AnchoredInputs]
    seconds: float


@dataclass
class Trained:
    """`settings` are those that went into it, so that a later stage can be run again by itself.

    `unseen_inputs` are the network's inputs for the last training and validation rows, from anchors that had not seen
    them. Cross-fitting calibrates on them, and a series' corrections start from them.
    """

    frontier: FittedFrontier
    settings: dict[str, Any]
    seconds: float
    unseen_inputs: Array | None = None


@dataclass
class FrontierScores:
    """What the refiner learns from."""

    train: Scores
    validation: Scores


@dataclass
class Refined:
    refiner: Refiner
    settings: dict[str, Any]
    seconds: float


def split_rows(problem: Problem, settings: Settings, test_share: float = 0.0, own_validation_rows: int = 0) -> Split:
    """Positions in `problem`, whose last `own_validation_rows` rows are the caller's validation rows."""
    y, names = target_matrix(problem.targets), list(problem.targets.columns)
    usable = usable_rows(problem, y, names)
    check_within(y[usable], names, settings.bounds)
    check_combination(settings.split == "ordered", problem.subjects is not None, problem.weights is not None)
    kept = usable
    if settings.split == "random" and problem.subjects is None:  # the other splits keep a row's copies together
        kept = usable[first_copies(problem.features.iloc[usable], y[usable])]
    repeats, own_validation = len(usable) - len(kept), kept[kept >= len(y) - own_validation_rows]
    kept = kept[: len(kept) - len(own_validation)]
    subjects = None if problem.subjects is None else np.unique(problem.subjects[kept], return_inverse=True)[1]
    n_units = len(kept) if subjects is None else subjects.max() + 1

    sizes, cross_fitted = _sizes(n_units, subjects is not None, settings, test_share, bool(own_validation_rows))
    if settings.split == "ordered":
        parts = splits.ordered_split(n_units, sizes, settings.rows_of_delay)
    elif subjects is None:
        parts = splits.random_split(n_units, sizes, settings.seed)
    else:
        parts = splits.subject_split(subjects, sizes, settings.seed)
    train, validation, calibration, test = (kept[part] for part in parts.parts)
    validation = own_validation if own_validation_rows else validation
    return replace(Split.of([train, validation, calibration, test]), cross_fitted=cross_fitted, repeats=repeats)


def usable_rows(problem: Problem, y: Array, names: list[str]) -> Array:
    """Positions of the rows with every target and a weight above 0."""
    weighed = np.arange(len(y)) if problem.weights is None else np.flatnonzero(problem.weights)
    if not len(weighed):
        raise InputError("Every sample weight is zero. Give at least one row a weight above zero.")
    return weighed[complete_rows(y[weighed], names)]


def check_combination(ordered: bool, by_subject: bool, weighted: bool) -> None:
    if ordered and by_subject:
        raise InputError(
            "New subjects in the future have no guarantee, since time breaks the exchangeability of subjects. For "
            'known subjects ahead in time, keep split="ordered" and make the subject a feature.'
        )
    if ordered and weighted:
        raise InputError(
            "Weights need exchangeable rows, and ordered rows are not. Leave the weights out: update follows a shift."
        )


def _sizes(
    n_units: int, by_subject: bool, settings: Settings, test_share: float, own_validation: bool
) -> tuple[splits.Sizes, bool]:
    """The held-out parts' sizes, and whether calibration is cross-fitted."""
    if settings.split == "paper":
        return splits.paper_sizes(n_units), False
    sizes = splits.working_sizes(n_units, rows_needed(settings.tau), settings.calibration_size, test_share)
    if own_validation:
        return replace(sizes, validation=0), False
    n_known = n_units - sizes.test
    by_folds = settings.kind.cross_fits and settings.split == "random" and n_known < _FEW_TO_VALIDATE
    if not by_folds or needs_validation_rows(settings.refiner, settings.tabicl_path):
        return sizes, False
    if settings.calibration_size == "auto" and n_known < _FEW_TO_CALIBRATE and not by_subject:
        return replace(sizes, validation=0, calibration=0), True
    return replace(sizes, validation=0), False


def preprocess(problem: Problem, split: Split, settings: Settings, named: bool = True) -> Prepared:
    """Learn the transforms from the training rows, and apply them. `named` says that the features had names."""
    parts, names = [split.train, split.validation, split.calibration], list(problem.targets.columns)
    tables = [rows_at(problem, part) for part in parts]
    codes = None if problem.subjects is None else np.unique(problem.subjects, return_inverse=True)[1]
    dependences = [Dependence(None if codes is None else codes[part], settings.rows_of_delay) for part in parts]
    preprocessor = Preprocessor.fit(
        *tables[0],
        names,
        settings.transform,
        settings.seed,
        named=named,
        bounds=settings.bounds,
        with_point_masses=settings.kind.has_point_masses,
        dependence=dependences[0],
    )
    center = None
    centers: list[Array | None] = [None, None, None]
    if settings.center is not None:
        center, centers[0] = fit_center(settings.center, *tables[0], named, dependences[0], settings.seed)
        centers[1:] = [predict_center(center, frame, named, len(names)) for frame, _ in tables[1:]]
    train, validation, calibration = (
        preprocessor.rows(
            *tables[i],
            centers[i],
            training=i == 0,
            weights=None if problem.weights is None else problem.weights[parts[i]],
            dependence=dependences[i],
        )
        for i in range(3)
    )
    if settings.split == "random" and codes is None:
        warn_if_dependent(tables[0][0], train, split.train, preprocessor.features)
    calibrating = split.train if split.cross_fitted else split.calibration
    return Prepared(
        preprocessor=preprocessor,
        train=train,
        validation=validation,
        calibration=calibration,
        seen=np.concatenate([row_hashes(preprocessor.features, *table) for table in tables[:2]]),
        cross_fitted=split.cross_fitted,
        groups=None if problem.groups is None else list(problem.groups[calibrating]),
        clock=_clock(problem, np.concatenate(parts), preprocessor) if settings.rows_of_delay else None,
        center=center,
    )


def _clock(problem: Problem, known: Array, preprocessor: Preprocessor) -> Clock | None:
    frame, y = rows_at(problem, np.sort(known))
    clock = Clock.find(frame, problem.time)
    return None if clock is None else clock.after(clock.times(frame), row_hashes(preprocessor.features, frame, y))


def fit_anchors(prepared: Prepared, settings: Settings) -> Anchors:
    start, train, validation = time.perf_counter(), prepared.train, prepared.validation
    if train.center is None and not settings.builds_on_anchors:
        anchorings = [AnchoredInputs(anchor=None, train_inputs=train.x, validation_inputs=validation.x)]
    else:
        with with_gradients():
            anchorings = candidate_anchors(train, validation, settings.reshapes, settings.seed, settings.without)
    return Anchors(anchorings=anchorings, seconds=time.perf_counter() - start)


def train(
    prepared: Prepared, anchors: Anchors, settings: Settings, checkpoint_dir: str | Path | None = None
) -> tuple[Trained, FrontierScores]:
    from superlevel.training.stage import train_frontier  # it needs torch, which answering does not

    start, space = time.perf_counter(), Space.of(prepared.preprocessor.targets)
    frontier, anchored = train_frontier(
        anchors.anchorings, prepared.train, prepared.validation, space, settings, checkpoint_dir
    )
    scores = FrontierScores(
        train=frontier.training_scores(anchored.train_inputs, prepared.train.y, space, settings.tau),
        validation=frontier.training_scores(anchored.validation_inputs, prepared.validation.y, space, settings.tau),
    )
    scores.train.independent = prepared.train.dependence.is_independent
    unseen = anchored.train_inputs if prepared.cross_fitted else None
    if prepared.train.dependence.delay:
        unseen = np.r_[anchored.train_inputs[-_WARM_UP_ROWS:], anchored.validation_inputs]
    trained = Trained(
        frontier=frontier,
        settings={name: getattr(settings, name) for name in TRAINING},
        seconds=anchors.seconds + time.perf_counter() - start,
        unseen_inputs=unseen,
    )
    return trained, scores


def refine(scores: FrontierScores, settings: Settings) -> Refined:
    start = time.perf_counter()
    refiner = fit_refiner(
        scores.train,
        scores.validation,
        settings.tau,
        settings.refiner,
        settings.seed,
        settings.device,
        settings.tabicl_path,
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
    rows, unseen = prepared.calibration, trained.unseen_inputs
    if prepared.cross_fitted and unseen is not None:
        row_inputs = RowInputs(unseen, members=member_of_each_row(prepared.train, trained.settings["seed"]))
        return calibrated(model, prepared.train, row_inputs, prepared.groups, basis="folds")
    if prepared.train.dependence.delay and unseen is not None:
        earlier = prepared.train.followed_by(prepared.validation)
        model = _following(model, earlier, RowInputs(unseen), prepared.clock)
    if not len(rows):
        return model
    row_inputs = inputs_of_rows(model, rows)
    if model.series is not None and rows.standardised is not None:
        model, row_inputs, _ = updated_with(model, row_inputs, rows.standardised, rows.y)
    return calibrated(model, rows, row_inputs, prepared.groups)


def _following(model: Model, earlier: Rows, last: RowInputs, clock: Clock | None) -> Model:
    """The model with corrections that have followed the `last` of the `earlier` rows."""
    assert earlier.standardised is not None
    recent = Recent.start(earlier.standardised, model.frontier.n_targets, earlier.dependence.delay)
    latest = slice(-len(last.inputs), None)
    model = replace(model, series=SeriesState(recent=recent, clock=clock))
    return updated_with(model, last, earlier.standardised[latest], earlier.y[latest])[0]


def fit_model(prepared: Prepared, settings: Settings, checkpoint_dir: str | Path | None = None) -> Model:
    """The four stages that follow preprocessing."""
    anchors = fit_anchors(prepared, settings)
    trained, scores = train(prepared, anchors, settings, checkpoint_dir)
    return calibrate(prepared, trained, refine(scores, settings))
