"""Boxes, totals, regions for some targets, and scenarios. Each kind of question is calibrated by itself."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from superlevel.calibration.gaps import with_whole_rows
from superlevel.calibration.online import QuantileTracker
from superlevel.calibration.ranks import rows_needed
from superlevel.calibration.scores import Calibration, Query
from superlevel.errors import InputError, warn
from superlevel.model.calibrating import calibration_of
from superlevel.model.fitted import Model
from superlevel.model.held_out import HeldOut
from superlevel.regions.batch import Regions
from superlevel.regions.boxes import boxes_of
from superlevel.regions.cases import Cases, View, views_of
from superlevel.regions.patchwork import Patch, Patchwork
from superlevel.regions.scenarios import scenarios
from superlevel.support.arrays import Array

_MOST_REMEMBERED = 256
_calibrations: WeakKeyDictionary[HeldOut, dict[Hashable, Calibration]] = WeakKeyDictionary()


def intervals(
    model: Model, cases: Cases, query: Query, weights: Array | None = None, given: Array | None = None
) -> Array:
    """(n, d, 2) intervals that hold all at once or, with (d,) `weights`, (n, 1, 2) for that weighted sum.

    `given` is (n, d), with NaN where a target is unknown.
    """
    d = len(model.target_names)
    given = np.full((len(cases), d), np.nan) if given is None else given
    known = given if weights is None else np.nan_to_num(given) @ weights[:, None]
    ends = np.repeat(known[..., None], 2, axis=-1)
    for rows, view in views_of(given, list(range(d))):
        factors = None if weights is None else weights[list(view.kept)]
        if not view.kept or (factors is not None and not factors.any()):
            continue
        thresholds = box_calibration(model, view, factors).thresholds(_query_of(query, rows))
        found = boxes_of(cases.take(rows).seen_as(view, given[rows]), factors).at(thresholds)
        if weights is None:
            ends[rows[:, None], list(view.kept)] = found
        else:
            ends[rows] += found
    return ends


def regions_in_view(model: Model, cases: Cases, query: Query, wanted: list[int], given: Array) -> Regions | Patchwork:
    """Regions for the `wanted` targets. `given` is (n, d), with NaN where a target is unknown."""
    patches = []
    for rows, view in views_of(given, wanted):
        regions = None
        if view.kept:
            seen = cases.take(rows).seen_as(view, given[rows])
            regions = model.at_level(model.measure(seen)[0], _query_of(query, rows), _view_calibration(model, view))
        patches.append(Patch(rows=rows, columns=[wanted.index(j) for j in view.kept], regions=regions))
    if len(patches) == 1 and patches[0].regions is not None and len(patches[0].columns) == len(wanted):
        return patches[0].regions
    return Patchwork(query.tau, [model.target_names[j] for j in wanted], given[:, wanted], patches)


def p_values_by_target(model: Model, cases: Cases, query: Query, y: Array) -> Array:
    """(n, d): each target's p-value, given all the others."""
    cases.check_views()
    if np.isnan(y).any():
        raise InputError("per_target judges each target given all the others, so it needs rows without gaps (NaN).")
    columns, d = [], y.shape[1]
    for j in range(d):
        view = View(kept=(j,), known=tuple(i for i in range(d) if i != j))
        seen, calibration = cases.seen_as(view, y), _view_calibration(model, view)
        columns.append(calibration.p_values(model.measure(seen, y[:, None, [j]])[1][:, 0], query))
    return np.column_stack(columns)


def require_held_out(model: Model) -> HeldOut:
    model.require_calibration()
    if model.held_out is None:
        raise InputError(
            "This model was saved in format 1, which did not keep the calibration rows that this question needs. "
            "Call conformalize(X, Y) on rows that it has not seen, and ask again."
        )
    return model.held_out


def box_calibration(model: Model, view: View, weights: Array | None) -> Calibration:
    def calibrate(held_out: HeldOut) -> tuple[Calibration, Array]:
        y = _completed(model, held_out)[:, list(view.kept)] if weights is None else held_out.y[:, list(view.kept)]
        boxes = boxes_of(model.cases_of(held_out.row_inputs).seen_as(view, held_out.y), weights)
        scores = boxes.scores(y if weights is None else y[:, weights != 0] @ weights[weights != 0, None])
        sampling = held_out.sampling
        if weights is None:
            sampling = with_whole_rows(sampling, held_out.y[:, list(view.kept)], model.tau)
        return Calibration.fit(scores, scores, sampling), scores

    if weights is None:
        return _calibration(model, (view, "box"), calibrate, view)
    return _calibration(model, (view, tuple(weights)), calibrate, view, summed=np.array(view.kept)[weights != 0])


def _view_calibration(model: Model, view: View) -> Calibration:
    if view.is_whole(len(model.target_names)):
        return model.require_calibration()

    def calibrate(held_out: HeldOut) -> tuple[Calibration, Array | None]:
        cases, y = model.cases_of(held_out.row_inputs).seen_as(view, held_out.y), held_out.y[:, list(view.kept)]
        in_order = model.measure(cases, y[:, None])[1][:, 0] if model.series else None
        return calibration_of(model, cases, y, held_out.sampling), in_order

    return _calibration(model, view, calibrate, view)


def _calibration(
    model: Model,
    question: Hashable,
    calibrate: Callable[[HeldOut], tuple[Calibration, Any]],
    view: View,
    summed: Iterable[int] = (),
) -> Calibration:
    """`calibrate` also gives the scores in the rows' order, over which a series' tracker is replayed."""
    held_out = require_held_out(model)
    known = _calibrations.setdefault(held_out, {})
    if (calibration := known.get(question)) is None:
        held_out = _showing(model, held_out, every=[*view.known, *summed], any_of=list(view.kept))
        calibration, scores = calibrate(held_out)
        if model.series is not None:
            groups = None if held_out.sampling.groups is None else np.array(held_out.sampling.groups, dtype=object)
            calibration.plain_offsets = model.require_calibration().plain_offsets
            tracker = QuantileTracker.start(calibration, model.series.recent.delay)
            calibration.offsets = tracker.after(calibration, scores, groups, model.tau)[0].offsets
        if len(known) >= _MOST_REMEMBERED:
            known.clear()
        known[question] = calibration
    return calibration


def _showing(model: Model, held_out: HeldOut, every: list[int], any_of: list[int]) -> HeldOut:
    """The calibration rows that show the targets that a question needs. If they are too few, all, with gaps drawn."""
    shown = ~np.isnan(held_out.y)
    able = shown[:, every].all(1) & shown[:, any_of].any(1)
    if able.all():
        return held_out
    if able.sum() >= rows_needed(model.tau):
        return held_out.take(np.flatnonzero(able))
    warn(
        f"Only {able.sum()} of the {len(shown)} calibration rows show the targets that this question needs, so their "
        "gaps were drawn from the model, and coverage is approximate. For a guarantee, conformalize on fuller rows."
    )
    return replace(held_out, y=_completed(model, held_out))


def _completed(model: Model, held_out: HeldOut) -> Array:
    """The rows' targets, with each gap drawn given the rest. A box that holds all of these holds what a row shows."""
    if not np.isnan(held_out.y).any():
        return held_out.y
    cases, (numbers, codes) = model.cases_of(held_out.row_inputs), np.split(held_out.y, [len(model.target_names)], 1)
    if cases.labels is not None:
        cases = cases.under(np.maximum(codes[:, 0], 0).astype(int))
    return np.c_[scenarios(cases, 1, model.preprocessor.seed, given=numbers)[:, 0], codes]


def _query_of(query: Query, rows: Array) -> Query:
    own = {name: values[rows] for name in ("groups", "weights") if (values := getattr(query, name)) is not None}
    return replace(query, n_rows=len(rows), **own)
