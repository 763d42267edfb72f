"""Fitting a forecaster: `plan`, `draft`, the estimator's own stages on the standardised errors, and `finish`."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from superlevel.calibration.online import DriftAlarm
from superlevel.calibration.subjects import shares
from superlevel.datasets.problem import Problem
from superlevel.model import stages
from superlevel.model.fitted import Model
from superlevel.model.settings import Settings
from superlevel.preprocessing.prepared import Prepared
from superlevel.preprocessing.splits import Split
from superlevel.series.anchor import Anchor, fit_anchor
from superlevel.series.backtest import run_backtest
from superlevel.series.bands import Distributions
from superlevel.series.calibration import BOX, Forecasts, PathCalibration, Tracking
from superlevel.series.columns import Columns
from superlevel.series.fitted import HeldPaths, SeriesModel
from superlevel.series.history import History, first_history
from superlevel.series.holdout import Holdout, folds_of, hold_out, independent_paths, usual_spans
from superlevel.series.layout import Layout
from superlevel.series.paths import Paths
from superlevel.series.predictor import Predictor
from superlevel.series.pretrained import Pretrained, pipeline_of
from superlevel.series.simulation import Gaps, nearest_checked, simulated
from superlevel.series.windows import windows_of
from superlevel.support.arrays import Array
from superlevel.support.limits import check_width

# The series' anchor has trees for all steps at once. The estimator's own would need a model for each step.
WITHOUT = ("trees", "kriging")
_BLOCKS = 20  # every fourth one validates
_MOST_ERROR_ROWS = 5000
_LARGEST_TRAINING_ERROR = 30.0
_SHARE_TO_WEIGH = 0.4  # as many windows as this share of the held-out ones set the weight of a pretrained forecaster
_WINDOWS_FOR_GIVEN, _CELLS_FOR_GIVEN = (300, 1000), 50_000  # the least and the most windows, and windows times steps
_EARLIER_MASS = 3.0  # the training times are about three times as many as the held-out ones
_MOST_MASS = 12.0


@dataclass
class Plan:
    """The series as they were read, and the windows that are to train and to calibrate."""

    layout: Layout
    history: History
    holdout: Holdout
    base: str


@dataclass
class Draft:
    """All but the distribution of the errors, which is to be learnt from `rows`.

    `held` are the forecasts from the held-out windows, and `earlier` those from the training windows `earlier_rows`.
    """

    predictor: Predictor
    history: History
    holdout: Holdout
    held: Paths
    earlier_rows: Array
    earlier: Paths
    rows: Prepared


def plan(table: pd.DataFrame, columns: Columns, steps: list[int], base: str, tau: float, seed: int) -> Plan:
    check_width(1, len(steps) * len(columns.targets))
    if base != "auto":
        pipeline_of(base)  # a wrong name is refused before any work is done
    timeline, history = first_history(table, columns)
    layout = Layout.of(history, columns, timeline, np.array(steps))
    holdout = hold_out(layout, history, tau, seed, pretrained=base != "auto")
    return Plan(replace(layout, spans=usual_spans(layout, history, holdout)), history, holdout, base)


def draft(planned: Plan, settings: Settings) -> Draft:
    layout, history, holdout, base, seed = planned.layout, planned.history, planned.holdout, planned.base, settings.seed
    # Trees find how covariates act together. On series without any, they gained nothing over the linear model.
    with_trees = history.covariates.shape[1] > 0
    anchors, trained_on = _fit_anchors(layout, history, holdout.train, with_trees, seed)
    gaps = Gaps.of(trained_on.errors(layout.paths(history, holdout.train)), layout.steps)
    rows, validating = _rows(layout, history, holdout, trained_on, gaps, settings)
    predictor = Predictor(layout, anchors, gaps)
    held = trained_on if holdout.basis == "nothing" else predictor.paths(history, holdout.held)
    if base != "auto":
        validating = np.random.default_rng(seed).permutation(validating)[: round(_SHARE_TO_WEIGH * len(holdout.held))]
    origins, earlier = holdout.train[validating], trained_on.take(validating)
    if base != "auto":
        its = Pretrained(base).forecast(layout, history, origins)
        paths = independent_paths(history, origins, layout.horizon)
        predictor.pretrained = Pretrained(base).weighed(earlier, its, layout.paths(history, origins), paths)
        earlier, held = predictor.pretrained.blended(earlier, its), predictor.blended(held, history, holdout.held)
    if holdout.basis != "time":
        return Draft(predictor, history, holdout, held, origins[:0], earlier.take(slice(0)), rows)
    # The guarantee over time holds for any forecasts, so the final centres may learn from the latest rows too.
    # The scales stay as they are, because the thresholds are measured in them.
    every = np.random.default_rng(seed).permutation(np.r_[holdout.train, holdout.held])[: len(holdout.train) * 5 // 4]
    with_trees = any(anchor.trees is not None for anchor in anchors)
    for anchor, final in zip(anchors, _fit_anchors(layout, history, every, with_trees, seed)[0], strict=True):
        anchor.slopes, anchor.trees = final.slopes, final.trees
    return Draft(predictor, history, holdout, held, origins, earlier, rows)


def finish(drafted: Draft, model: Model) -> SeriesModel:
    """Calibrate on the held-out windows, and keep the end of each series."""
    layout, history, origins = drafted.predictor.layout, drafted.history, drafted.holdout.held
    basis, horizon = drafted.holdout.basis, layout.horizon
    found = Distributions.of(model, drafted.held, len(layout.columns.targets))
    calibration = PathCalibration(
        scores=found.scores(drafted.predictor.whole_truth(drafted.held, history, origins)),
        masses=shares(history.series[origins]) if basis == "series" else np.ones(len(origins)),
        questions=found.questions,
        paths=independent_paths(history, origins, horizon),
    )
    backtest = run_backtest(layout, history, origins, found, calibration, basis)
    calibration = _with_earlier(calibration, drafted, model) if len(drafted.earlier) else calibration
    # A pass through a pretrained network is slow, so only one forecast in each horizon is tracked.
    stride = 1 if drafted.predictor.pretrained is None else horizon
    tail = history.tail(layout.kept_length)
    fitted = SeriesModel(
        predictor=drafted.predictor,
        model=model,
        basis=basis,
        calibration=calibration,
        held=_held_paths(drafted, calibration.masses),
        blank_share=float(np.isnan(layout.paths(history, np.r_[origins, drafted.earlier_rows])).mean()),
        backtest=backtest,
        history=tail,
        tracking=Tracking.start(model.tau, horizon, len(history.keys), stride),
        pending=Forecasts.none(),
        last_fitted=int(history.ends.max()),
        alarm=DriftAlarm.start(np.exp(calibration.scores[:, BOX]), horizon // stride),
    )
    rows = fitted.tracked(tail, np.flatnonzero(tail.slots + horizon > tail.ends[tail.series]))
    pending = Forecasts(tail.series[rows], tail.slots[rows], fitted.tracking.offsets(tail.series[rows]))
    return replace(fitted, pending=pending)


def _fit_anchors(
    layout: Layout, history: History, origins: Array, with_trees: bool, seed: int
) -> tuple[list[Anchor], Paths]:
    """Each target's anchor, and the windows' forecasts from outside their folds."""
    folds, anchors, parts = folds_of(history, origins, layout.horizon), [], []
    for target, truth in enumerate(history.around(origins, layout.steps, history.values)):
        windows = windows_of(layout, history, origins, target)
        anchor, center, scale = fit_anchor(
            windows, truth, nearest_checked(truth, layout.steps), folds, with_trees, seed
        )
        anchors.append(anchor)
        parts.append(Paths.of_target(layout, history, origins, target, windows, center, scale))
    return anchors, Paths.joined(parts)


def _held_paths(drafted: Draft, masses: Array) -> HeldPaths:
    """A sample of the windows that calibrated, which have these `masses`."""
    count = np.clip(_CELLS_FOR_GIVEN // drafted.held.center.shape[1], *_WINDOWS_FOR_GIVEN)
    some = np.sort(np.random.default_rng(0).permutation(len(masses))[:count])
    paths = Paths.joined([drafted.held, drafted.earlier], axis=0).take(some)
    origins = np.r_[drafted.holdout.held, drafted.earlier_rows][some]
    return HeldPaths(paths, drafted.predictor.whole_truth(paths, drafted.history, origins), masses[some])


def _with_earlier(calibration: PathCalibration, drafted: Draft, model: Model) -> PathCalibration:
    """The latest period may have been calm or rough, so earlier times count too.

    With more series they count less. Those even out each other's luck, and the earlier times hold only the long ones.
    """
    layout, history, origins = drafted.predictor.layout, drafted.history, drafted.earlier_rows
    found = Distributions.of(model, drafted.earlier, len(layout.columns.targets))
    scores = found.scores(drafted.predictor.whole_truth(drafted.earlier, history, origins))
    total = _EARLIER_MASS * len(calibration.scores) / np.sqrt(len(history.keys))
    masses = np.full(len(scores), min(total / len(scores), _MOST_MASS))
    paths = independent_paths(history, np.r_[drafted.holdout.held, origins], layout.horizon)
    return replace(
        calibration, scores=np.r_[calibration.scores, scores], masses=np.r_[calibration.masses, masses], paths=paths
    )


def _rows(
    layout: Layout, history: History, holdout: Holdout, paths: Paths, gaps: Gaps, settings: Settings
) -> tuple[Prepared, Array]:
    """The estimator's rows, and the places of the windows that it does not train on.

    Whole series, or stretches of time, are kept together for validation.
    """
    rng = np.random.default_rng(settings.seed)
    truth = layout.paths(history, holdout.train)
    some = np.sort(rng.permutation(len(truth))[:_MOST_ERROR_ROWS])
    if holdout.basis == "nothing":
        errors = simulated(paths.errors(truth), gaps, rng)
        features = pd.DataFrame(0.0, index=range(len(errors)), columns=paths.frame.columns)
        blocks = np.arange(len(errors)) * _BLOCKS // len(errors)
    else:
        paths, origins = paths.take(some), holdout.train[some]
        errors = paths.errors(paths.completed(truth[some], gaps, history.codes[origins]))
        errors = errors.clip(-_LARGEST_TRAINING_ERROR, _LARGEST_TRAINING_ERROR)
        features, series = paths.frame, history.series[origins]
        by_series = np.unique(series, return_inverse=True)[1] % _BLOCKS
        blocks = by_series if holdout.basis == "series" else np.arange(len(some)) * _BLOCKS // len(some)
    # A series that is forecast without error, such as a constant, would otherwise give no distribution.
    errors = errors + 0.02 * rng.normal(size=errors.shape)
    problem = Problem(features, pd.DataFrame(errors, columns=layout.path_names), subjects=blocks.astype(str))
    validating, none = blocks % 4 == 3, np.zeros(0, int)
    split = Split.of([np.flatnonzero(~validating), np.flatnonzero(validating), none, none])
    prepared = stages.preprocess(problem, split, replace(settings, target_transform="standard", bounds=None))
    return prepared, some if holdout.basis == "nothing" else some[validating]
