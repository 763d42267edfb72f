"""Calibrating a model on rows that it has not seen, and moving that calibration on as a series goes on."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from superlevel.calibration.gaps import with_whole_rows
from superlevel.calibration.online import p_values_as_issued
from superlevel.calibration.scores import Calibration, Query, Sampling
from superlevel.errors import InputError, warn
from superlevel.frontiers.following import off_masses
from superlevel.frontiers.inputs import RowInputs
from superlevel.frontiers.space import Space
from superlevel.model.fitted import Model
from superlevel.model.held_out import HeldOut
from superlevel.model.series import MEASURES, SeriesState
from superlevel.preprocessing.rows import Rows
from superlevel.preprocessing.seen import row_hashes
from superlevel.preprocessing.support import Support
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
    support, constraints, n_numbers = cases.targets.support, cases.constraints, len(cases.target_names)
    free = y[:, :n_numbers] if constraints is None else constraints.free(y[:, :n_numbers])
    free = np.clip(cases.targets.dequantized(free, model.preprocessor.seed), support.low, support.high)
    numbers = free if constraints is None else constraints.targets(constraints.polytope(support).moved_inside(free))
    dequantized = np.c_[numbers, y[:, n_numbers:]]
    scores = model.measure(cases, np.stack([y, dequantized], axis=1))[1]
    return Calibration.fit(scores[:, 0], scores[:, 1], with_whole_rows(sampling, y, model.tau))


def calibrated(
    model: Model, rows: Rows, row_inputs: RowInputs, groups: list[str] | None, basis: str | None = None
) -> Model:
    """It warns at once if the rows are too few for the model's level."""
    sampling = Sampling.of(rows, groups, model.preprocessor.targets.support, basis)
    y = model.preprocessor.targets.inverse(rows.y) if rows.values is None else rows.values
    if model.series is not None:  # a series may leave its range for good, so a bound that it has crossed is dropped
        model = replace(model, preprocessor=model.preprocessor.admitting(y))
    calibration = calibration_of(model, model.cases_of(row_inputs), y, sampling)
    replace(calibration, group_scores=None).thresholds(Query(tau=model.tau, n_rows=1))
    series = model.series
    if series is not None and rows.standardised is not None:
        distances = model.expected(row_inputs, rows.standardised).distances(_followed(model, rows.y))
        series = series.restarted(calibration, distances)
    held_out, with_gaps = HeldOut(row_inputs, y, sampling), bool(np.isnan(y).any())
    return replace(model, calibration=calibration, held_out=held_out, with_gaps=with_gaps, series=series, shift=None)


def recalibrated_series(model: Model, frame: pd.DataFrame, rows: Rows, groups: list[str] | None) -> Model:
    """Calibrate afresh as `fit` does: each row is scored with the corrections that it would have been issued with.

    The series then goes on from the last of these rows, unless the model already knows later ones.
    """
    before = model.series
    assert before is not None and rows.values is not None
    clock, times = before.clock, np.full(len(rows), np.nan) if before.clock is None else before.clock.times(frame)
    hashes = row_hashes(model.preprocessor.features, frame, rows.values)
    order = np.arange(len(rows)) if np.isnan(times).any() else np.argsort(times, kind="stable")
    rows, times, hashes = rows.take(order), times[order], hashes[order]
    assert rows.standardised is not None
    followed, row_inputs, _ = updated_with(model, inputs_of_rows(model, rows), rows.standardised, rows.y)
    if clock is None or not times[-1] < clock.last:
        assert followed.series is not None
        model = replace(model, series=replace(followed.series, clock=clock and clock.after(times, hashes)))
    return calibrated(model, rows, row_inputs, groups and [groups[row] for row in order])


def updated_with(model: Model, row_inputs: RowInputs, standardised: Array, z: Array) -> tuple[Model, RowInputs, Array]:
    """The model whose corrections have followed these rows, their inputs as issued, and their distances."""
    assert model.series is not None
    expected, z = model.expected(row_inputs, standardised), _followed(model, z)
    recent, shift, stretch = model.series.recent.after(expected, z)
    followed = replace(model, series=replace(model.series, recent=recent))
    return followed, replace(row_inputs, shift=shift, stretch=stretch), expected.distances(z)


def updated(model: Model, frame: pd.DataFrame, y: Array, groups: Array | None, times: Array) -> Model:
    """The model after the next rows of its series. A row that can't be judged only counts towards the delay."""
    series, calibration = model.series, model.require_calibration()
    assert series is not None
    if (groups is None) != (calibration.group_scores is None):
        calibrated_how = "without groups" if groups is not None else "by group"
        raise InputError(f"The model was calibrated {calibrated_how}, so update must be given its rows that way too.")
    judged = np.asarray(np.isfinite(y).all(1))
    if model.preprocessor.constraints is None:
        telling = y[:, -1:] if model.label_names else y  # a row needs its label or, without labels, any one target
        judged = np.asarray(np.isfinite(telling).any(1) & ~np.isinf(y).any(1))
    model.preprocessor.targets.check_domain(model.preprocessor.free(y[judged]))
    if series.clock is not None:
        hashes = row_hashes(model.preprocessor.features, frame, y)
        series.clock.check(times, hashes)
        series = replace(series, clock=series.clock.after(times, hashes))
    y, support = np.where(judged[:, None], y, np.nan), model.preprocessor.targets.support
    free = model.preprocessor.free(y)
    if n_outside := int(support.admitting(free).excludes(free).sum()):
        warn(
            f"{n_outside} of these rows lie outside the bounds that the model was given, so no region can hold them "
            "and the guarantee is void if more follow. Correct those rows, or fit again with wider bounds."
        )
    bounds = _issued_bounds(support, series, free)
    bounds, later = bounds[: len(y)], bounds[len(y) :]
    model = replace(model, series=replace(series, issued_bounds=None if (later == later[-1]).all() else later))
    changes = 1 + np.flatnonzero((bounds[1:] != bounds[:-1]).any((1, 2)))
    for start, stop in pairwise(np.union1d(changes, [*range(0, len(y), BATCH_ROWS), len(y)])):
        rows, (low, high) = slice(start, stop), bounds[start]
        model = _with_support(model, replace(support, low=low, high=high))
        model = _advanced(model, frame.iloc[rows], y[rows], None if groups is None else groups[rows], times[rows])
    return replace(model, preprocessor=_with_support(model, support).preprocessor.admitting(y))


def _issued_bounds(support: Support, series: SeriesState, y: Array) -> Array:
    """(n + delay, 2, d): the bounds that these n rows and the next were issued with.

    A row beyond a found bound drops it, but only for the rows that are predicted once that row is known.
    """
    now = np.stack([support.low, support.high])
    crossed = np.logical_or.accumulate(np.stack([y < support.low, y > support.high], axis=1)) & ~support.given.T
    earlier = np.tile(now, (series.recent.delay, 1, 1)) if series.issued_bounds is None else series.issued_bounds
    return np.concatenate([earlier, np.where(crossed, [[-np.inf], [np.inf]], now)])


def _with_support(model: Model, support: Support) -> Model:
    targets = replace(model.preprocessor.targets, known_support=support)
    return replace(model, preprocessor=replace(model.preprocessor, targets=targets))


def _advanced(model: Model, frame: pd.DataFrame, y: Array, groups: Array | None, times: Array) -> Model:
    preprocessor, known = model.preprocessor, np.asarray(~np.isnan(y).all(1))
    encoded, center = preprocessor.features.encoded(frame), model.center_of(frame)
    preprocessor.features.warn_of(encoded.surprises, ranges_matter=False)
    row_inputs = model.inputs_of(
        encoded.x, encoded.standardised, None if center is None else preprocessor.transform_center(center)
    )
    model, row_inputs, distances = updated_with(
        model, row_inputs, encoded.standardised, preprocessor.targets.forward(preprocessor.free(y))
    )
    series, held_out = model.series, model.held_out
    calibration = replace(model.require_calibration(), plain_offsets=False)
    assert series and series.tracker and series.alarm and held_out
    filled = np.where(known[:, None], y, held_out.y[0])
    regions, scores = model.measure(model.cases_of(row_inputs), filled[:, None])
    scores = np.where(known, scores[:, 0], np.nan)
    tracker, thresholds, offsets = series.tracker.after(calibration, scores, groups, model.tau)
    alarm, rang = series.alarm.after(distances)
    log_volumes = replace(regions, conformal_threshold=thresholds).log_volumes(MEASURES, rough=True)
    monitor = series.monitor.with_lines(
        time=times,
        inside=np.where(known, scores <= thresholds, np.nan),
        size=np.exp(log_volumes[:, MEASURES.index("original")] / model.frontier.n_targets),
        p_value=np.where(known, p_values_as_issued(calibration, scores, groups, offsets), np.nan),
        drift_alarm=rang,
        offset=offsets,
        **dict(zip(MEASURES, log_volumes.T, strict=True)),
    )
    most = max(_RECENT_ROWS, _RECENT_DELAYS * series.recent.delay, len(held_out.y))
    return replace(
        model,
        calibration=replace(calibration, offsets=tracker.offsets),
        series=replace(series, tracker=tracker, alarm=alarm, monitor=monitor),
        with_gaps=model.with_gaps or bool(np.isnan(y[known]).any()),
        held_out=held_out.followed_by(
            row_inputs.take(known), y[known], None if groups is None else groups[known], most
        ),
    )


def _followed(model: Model, z: Array) -> Array:
    return off_masses(z, Space.of(model.preprocessor.targets))
