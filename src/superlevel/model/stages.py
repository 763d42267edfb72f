"""The one sequence that fits a model. `SLSRegressor.fit` calls these in order, and each Kedro node calls one."""

import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from superlevel.anchors.recent import Recent
from superlevel.anchors.stage import AnchoredInputs, candidate_anchors, component_anchors
from superlevel.frontiers.fitted import FittedFrontier
from superlevel.frontiers.inputs import RowInputs, member_of_each_row
from superlevel.frontiers.scores import Scores
from superlevel.frontiers.space import Space
from superlevel.model.calibrating import calibrated, inputs_of_rows, updated_with
from superlevel.model.fitted import Model
from superlevel.model.preparing import preprocess as preprocess
from superlevel.model.series import SeriesState
from superlevel.model.settings import Settings
from superlevel.model.splitting import split_rows as split_rows
from superlevel.model.splitting import usable_rows as usable_rows
from superlevel.preprocessing.clock import Clock
from superlevel.preprocessing.prepared import Prepared
from superlevel.preprocessing.rows import Rows
from superlevel.refinement.base import Refiner
from superlevel.refinement.stage import fit_refiner
from superlevel.support.arrays import Array
from superlevel.support.devices import with_gradients

TRAINING = ("tau", "preset", "frontier", "n_components", "objective", "effort", "device", "seed")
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


def fit_anchors(prepared: Prepared, settings: Settings) -> Anchors:
    start, train, validation = time.perf_counter(), prepared.train, prepared.validation
    if settings.for_targets(train.y.shape[1]).kind.anchors_components:
        anchorings = component_anchors(train, validation, settings.seed, settings.without)
    elif train.center is None and not settings.builds_on_anchors:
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
    settings = settings.for_targets(prepared.train.y.shape[1])
    frontier, anchored = train_frontier(
        anchors.anchorings, prepared.train, prepared.validation, space, settings, checkpoint_dir
    )
    scores = FrontierScores(
        train=frontier.training_scores(anchored.train_inputs, prepared.train.y, space, settings.tau),
        validation=frontier.training_scores(anchored.validation_inputs, prepared.validation.y, space, settings.tau),
    )
    scores.train.independent = prepared.train.dependence.is_independent
    unseen = anchored.train_inputs if prepared.cross_fitted else None
    if prepared.train.dependence.in_time:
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
        hidden_columns=prepared.hidden_columns,
        doubts=prepared.doubts,
    )
    rows, unseen = prepared.calibration, trained.unseen_inputs
    if prepared.cross_fitted and unseen is not None:
        row_inputs = RowInputs(unseen, members=member_of_each_row(prepared.train, trained.settings["seed"]))
        if prepared.originals is None:
            return calibrated(model, prepared.train, row_inputs, prepared.groups, basis="folds")
        return calibrated(model, rows, row_inputs.take(prepared.originals), prepared.groups, basis="folds")
    if prepared.train.dependence.in_time and unseen is not None:
        earlier = prepared.train.followed_by(prepared.validation)
        model = _following(model, earlier, RowInputs(unseen), prepared.clock)
    if prepared.gap is not None:
        model = _followed_through(model, prepared.gap)[0]
    if not len(rows):
        return model
    model, row_inputs = _followed_through(model, rows)
    return calibrated(model, rows, row_inputs, prepared.groups)


def _followed_through(model: Model, rows: Rows) -> tuple[Model, RowInputs]:
    """The rows' inputs and, for a series, the model whose corrections have followed them."""
    row_inputs = inputs_of_rows(model, rows)
    if model.series is None or rows.standardised is None:
        return model, row_inputs
    return updated_with(model, row_inputs, rows.standardised, rows.y)[:2]


def _following(model: Model, earlier: Rows, last: RowInputs, clock: Clock | None) -> Model:
    """The model with corrections that have followed the `last` of the `earlier` rows."""
    assert earlier.standardised is not None
    labels = model.preprocessor.labels
    features = earlier.standardised[:, : None if labels is None else -labels.width]
    recent = Recent.start(features, model.frontier.n_followed, earlier.dependence.delay)
    latest = slice(-len(last.inputs), None)
    model = replace(model, series=SeriesState(recent=recent, clock=clock))
    if labels is not None:  # `Cases.under` takes no corrections, so there is nothing to settle
        return model
    return updated_with(model, last, earlier.standardised[latest], earlier.y[latest])[0]


def fit_model(prepared: Prepared, settings: Settings, checkpoint_dir: str | Path | None = None) -> Model:
    """The four stages that follow preprocessing."""
    anchors = fit_anchors(prepared, settings)
    trained, scores = train(prepared, anchors, settings, checkpoint_dir)
    return calibrate(prepared, trained, refine(scores, settings))
