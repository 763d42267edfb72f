"""Calibrating a model on rows that it has not seen, and moving that calibration on as a series goes on."""

from dataclasses import replace

import numpy as np
import pandas as pd

from superlevel.anchors.recent import Errors
from superlevel.calibration.online import QuantileTracker
from superlevel.calibration.scores import Calibration, Query, Sampling
from superlevel.errors import InputError
from superlevel.frontiers.following import off_masses
from superlevel.frontiers.inputs import RowInputs
from superlevel.frontiers.space import Space
from superlevel.model.fitted import Model
from superlevel.model.held_out import HeldOut
from superlevel.model.series import MEASURES
from superlevel.preprocessing.rows import Rows
from superlevel.preprocessing.seen import row_hashes
from superlevel.regions.cases import Cases
from superlevel.support.arrays import BATCH_ROWS, Array
from superlevel.support.threads import in_batches

_RECENT_ROWS = 1000  # a series' boxes, totals and views are calibrated on at least so many of its latest rows
_RECENT_DELAYS = 40


def inputs_of_rows(model: Model, rows: Rows) -> RowInputs:
    def part(some: slice) -> RowInputs:
        batch = rows.take(some)
        return model.inputs_of(batch.x, batch.standardised, batch.center)

    return RowInputs.joined(in_batches(part, len(rows), BATCH_ROWS // 4))


def calibration_of(model: Model, cases: Cases, y: Array, sampling: Sampling) -> Calibration:
    """From these cases' own scores, at their (n, d) targets in view."""
    support = cases.targets.support
    dequantized = np.clip(cases.targets.dequantized(y, model.preprocessor.seed), support.low, support.high)
    scores = model.measure(cases, np.stack([y, dequantized], axis=1))[1]
    return Calibration.fit(scores[:, 0], scores[:, 1], sampling)


def calibrated(
    model: Model, rows: Rows, row_inputs: RowInputs, groups: list[str] | None, basis: str | None = None
) -> Model:
    """It warns at once if the rows are too few for the model's level."""
    sampling = Sampling.of(rows, groups, model.preprocessor.targets.support, basis)
    y = model.preprocessor.targets.inverse(rows.y) if rows.values is None else rows.values
    calibration = calibration_of(model, model.cases_of(row_inputs), y, sampling)
    replace(calibration, group_scores=None).thresholds(Query(tau=model.tau, n_rows=1))
    series = model.series
    if series is not None and rows.standardised is not None:
        tracker = QuantileTracker.start(calibration, model.tau, series.recent.delay)
        series = series.restarted(
            tracker, _distances(model.expected(row_inputs, rows.standardised), _followed(model, rows.y))
        )
    return replace(model, calibration=calibration, held_out=HeldOut(row_inputs, y, sampling), series=series, shift=None)


def updated_with(model: Model, row_inputs: RowInputs, standardised: Array, z: Array) -> tuple[Model, RowInputs, Array]:
    """The model whose corrections have followed these rows, their inputs as issued, and their distances."""
    assert model.series is not None
    expected, z = model.expected(row_inputs, standardised), _followed(model, z)
    recent, shift, stretch = model.series.recent.after(expected, z)
    followed = replace(model, series=replace(model.series, recent=recent))
    return followed, replace(row_inputs, shift=shift, stretch=stretch), _distances(expected, z)


def updated(model: Model, frame: pd.DataFrame, y: Array, groups: Array | None, times: Array) -> Model:
    """The model after the next rows of its series. A row that lacks a target only takes its turn."""
    series, calibration = model.series, model.require_calibration()
    assert series is not None
    if (groups is None) != (calibration.group_scores is None):
        calibrated_how = "without groups" if groups is not None else "by group"
        raise InputError(f"The model was calibrated {calibrated_how}, so update must be told of its rows that way too.")
    complete = np.isfinite(y.sum(1))
    model.preprocessor.targets.check_domain(y[complete])
    if series.clock is not None:
        hashes = row_hashes(model.preprocessor.features, frame, y)
        series.clock.check(times, hashes)
        model = replace(model, series=replace(series, clock=series.clock.after(times, hashes)))
    y, start = np.where(complete[:, None], y, np.nan), 0
    while start < len(y):
        # A row beyond a found bound is a miss, and the rows after it do without that bound.
        targets = model.preprocessor.targets
        refuting = (y[start:] < np.where(targets.support.given[:, 0], -np.inf, targets.support.low)).any(1)
        refuting |= (y[start:] > np.where(targets.support.given[:, 1], np.inf, targets.support.high)).any(1)
        rows = slice(start, start + min(int(np.r_[refuting, True].argmax()) + 1, BATCH_ROWS))
        model = _advanced(model, frame.iloc[rows], y[rows], None if groups is None else groups[rows], times[rows])
        widened = replace(targets, known_support=targets.support.admitting(y[rows]))
        model, start = replace(model, preprocessor=replace(model.preprocessor, targets=widened)), rows.stop
    return model


def _advanced(model: Model, frame: pd.DataFrame, y: Array, groups: Array | None, times: Array) -> Model:
    preprocessor, known = model.preprocessor, ~np.isnan(y[:, 0])
    encoded, center = preprocessor.features.encoded(frame), model.center_of(frame)
    preprocessor.features.warn_of(encoded.surprises, ranges_matter=False)
    row_inputs = model.inputs_of(
        encoded.x, encoded.standardised, None if center is None else preprocessor.transform_center(center)
    )
    model, row_inputs, distances = updated_with(
        model, row_inputs, encoded.standardised, preprocessor.targets.forward(y)
    )
    series, calibration, held_out = model.series, model.require_calibration(), model.held_out
    assert series and series.tracker and series.alarm and held_out
    filled = np.where(known[:, None], y, held_out.y[0])
    regions, scores = model.measure(model.cases_of(row_inputs), filled[:, None])
    scores = np.where(known, scores[:, 0], np.nan)
    tracker, thresholds, offsets = series.tracker.after(scores, groups, model.tau)
    alarm, rang = series.alarm.after(distances)
    log_volumes = replace(regions, conformal_threshold=thresholds).log_volumes(MEASURES, rough=True)
    query = Query(tau=model.tau, n_rows=len(y), groups=groups)
    monitor = series.monitor.with_lines(
        time=times,
        inside=np.where(known, scores <= thresholds, np.nan),
        size=np.exp(log_volumes[:, MEASURES.index("original")] / y.shape[1]),
        p_value=np.where(known, replace(calibration, offsets=None).p_values(scores - offsets, query), np.nan),
        drift_alarm=rang,
        offset=offsets,
        **dict(zip(MEASURES, log_volumes.T, strict=True)),
    )
    most = max(_RECENT_ROWS, _RECENT_DELAYS * series.recent.delay, len(held_out.y))
    return replace(
        model,
        calibration=replace(calibration, offsets=tracker.offsets),
        series=replace(series, tracker=tracker, alarm=alarm, monitor=monitor),
        held_out=held_out.followed_by(
            row_inputs.take(known), y[known], None if groups is None else groups[known], most
        ),
    )


def _followed(model: Model, z: Array) -> Array:
    return off_masses(z, Space.of(model.preprocessor.targets))


def _distances(expected: Errors, z: Array) -> Array:
    """How far rows lie from what the model expected before any correction."""
    return np.linalg.norm(np.linalg.inv(expected.root) @ (z - expected.mean)[..., None], axis=(1, 2))
