"""Moving a model of ordered rows on, as their targets become known."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from superlevel.calibration.online import p_values_as_issued
from superlevel.errors import InputError, warn
from superlevel.model.calibrating import updated_with
from superlevel.model.fitted import Model
from superlevel.model.series import MEASURES, SeriesState
from superlevel.preprocessing.labels import UNSEEN
from superlevel.preprocessing.seen import row_hashes
from superlevel.preprocessing.support import Support
from superlevel.support.arrays import BATCH_ROWS, Array

_RECENT_ROWS = 1000  # a series' boxes, totals and views are calibrated on at least so many of its latest rows
_RECENT_DELAYS = 40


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
    _warn_of_certain_misses(model, y, free)
    bounds = _issued_bounds(support, series, free)
    bounds, later = bounds[: len(y)], bounds[len(y) :]
    model = replace(model, series=replace(series, issued_bounds=None if (later == later[-1]).all() else later))
    changes = 1 + np.flatnonzero((bounds[1:] != bounds[:-1]).any((1, 2)))
    for start, stop in pairwise(np.union1d(changes, [*range(0, len(y), BATCH_ROWS), len(y)])):
        rows, (low, high) = slice(start, stop), bounds[start]
        model = _with_support(model, replace(support, low=low, high=high))
        model = _advanced(model, frame.iloc[rows], y[rows], None if groups is None else groups[rows], times[rows])
    return replace(model, preprocessor=_with_support(model, support).preprocessor.admitting(y))


def _warn_of_certain_misses(model: Model, y: Array, free: Array) -> None:
    """No threshold can make up for rows that every region leaves out."""
    if n_outside := int(model.preprocessor.targets.support.admitting(free).excludes(free).sum()):
        warn(
            f"{n_outside} of these rows lie outside the bounds that the model was given, so no region can hold them "
            "and the guarantee is void if more follow. Correct those rows, or fit again with wider bounds."
        )
    if model.label_names and (n_unseen := int((y[:, -1] == UNSEEN).sum())):
        warn(
            f"{n_unseen} of these rows have a label that training never saw, so no region can hold them and the "
            "guarantee is void if more follow. Correct those rows, or fit again on rows that include the label."
        )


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
