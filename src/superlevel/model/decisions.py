"""Boxes, totals, regions for some targets, and scenarios. Each kind of question is calibrated by itself."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from superlevel.calibration.online import Tracker
from superlevel.calibration.scores import Ask, Calibration
from superlevel.errors import InputError
from superlevel.model.calibrating import calibration_of
from superlevel.model.fitted import Model
from superlevel.model.held_out import HeldOut
from superlevel.regions.batch import Regions
from superlevel.regions.boxes import boxes_of
from superlevel.regions.cases import Cases, View
from superlevel.regions.patchwork import Patch, Patchwork
from superlevel.support.arrays import Array

_MOST_REMEMBERED = 256
_calibrations: WeakKeyDictionary[HeldOut, dict[Hashable, Calibration]] = WeakKeyDictionary()


def intervals(model: Model, cases: Cases, ask: Ask, weights: Array | None = None) -> Array:
    """(n, d, 2) intervals that hold all at once or, with (d,) `weights`, (n, 1, 2) for that weighted sum."""

    def calibrate(held_out: HeldOut) -> tuple[Calibration, Array]:
        values = held_out.y if weights is None else held_out.y @ weights[:, None]
        scores = boxes_of(model.cases_of(held_out.traits), weights).scores(values)
        return Calibration.fit(scores, scores, held_out.sampling), scores

    question = "box" if weights is None else tuple(weights)
    cuts = _calibration(model, question, calibrate).cuts(ask)
    return boxes_of(cases, weights).at(cuts)


def regions_in_view(model: Model, cases: Cases, ask: Ask, wanted: list[int], given: Array) -> Regions | Patchwork:
    """Regions for the `wanted` targets. `given` is (n, d), with NaN where a target is unknown."""
    d, patches = given.shape[1], []
    patterns, of_row = np.unique(~np.isnan(given), axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns if len(patterns) else np.zeros((1, d), bool)):
        rows = np.flatnonzero(of_row == number)
        view = View(kept=tuple(j for j in wanted if not pattern[j]), known=tuple(np.flatnonzero(pattern).tolist()))
        regions = None
        if view.kept == tuple(range(d)):
            regions = model.at_level(model.measure(cases.take(rows))[0], _asked_of(ask, rows))
        elif view.kept:
            uncalibrated = model.measure(cases.take(rows).seen_as(view, given[rows]))[0]
            regions = model.at_level(uncalibrated, _asked_of(ask, rows), _view_calibration(model, view))
        patches.append(Patch(rows=rows, columns=[wanted.index(j) for j in view.kept], regions=regions))
    if len(patches) == 1 and patches[0].regions is not None and len(patches[0].columns) == len(wanted):
        return patches[0].regions
    return Patchwork(ask.tau, [model.target_names[j] for j in wanted], given[:, wanted], patches)


def p_values_by_target(model: Model, cases: Cases, ask: Ask, y: Array) -> Array:
    """(n, d): each target's p-value, given all the others."""
    columns, d = [], y.shape[1]
    for j in range(d):
        view = View(kept=(j,), known=tuple(i for i in range(d) if i != j))
        if d == 1:
            seen, calibration = cases, model.require_calibration()
        else:
            seen, calibration = cases.seen_as(view, y), _view_calibration(model, view)
        columns.append(calibration.p_values(model.measure(seen, y[:, None, [j]])[1][:, 0], ask))
    return np.column_stack(columns)


def require_held_out(model: Model) -> HeldOut:
    model.require_calibration()
    if model.held_out is None:
        raise InputError(
            "This model was saved in format 1, which did not keep the calibration rows that this question needs. "
            "Call conformalize(X, Y) on rows that it has not seen, and ask again."
        )
    return model.held_out


def _view_calibration(model: Model, view: View) -> Calibration:
    def calibrate(held_out: HeldOut) -> tuple[Calibration, Array | None]:
        cases, y = model.cases_of(held_out.traits).seen_as(view, held_out.y), held_out.y[:, list(view.kept)]
        in_order = model.measure(cases, y[:, None])[1][:, 0] if model.series else None
        return calibration_of(model, cases, y, held_out.sampling), in_order

    return _calibration(model, view, calibrate)


def _calibration(model: Model, question: Hashable, calibrate: Callable[[HeldOut], tuple[Calibration, Any]]) -> Calibration:
    """`calibrate` also gives the scores in the rows' order, over which a series' tracker is replayed."""
    held_out = require_held_out(model)
    known = _calibrations.setdefault(held_out, {})
    if (calibration := known.get(question)) is None:
        calibration, scores = calibrate(held_out)
        if model.series is not None:
            groups = None if held_out.sampling.groups is None else np.array(held_out.sampling.groups, dtype=object)
            tracker = Tracker.start(calibration, model.tau, model.series.recent.delay)
            calibration.offsets = tracker.after(scores, groups, model.tau)[0].offsets
        if len(known) >= _MOST_REMEMBERED:
            known.clear()
        known[question] = calibration
    return calibration


def _asked_of(ask: Ask, rows: Array) -> Ask:
    own = {name: values[rows] for name in ("groups", "weights") if (values := getattr(ask, name)) is not None}
    return replace(ask, n_rows=len(rows), **own)
