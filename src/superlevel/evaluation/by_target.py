"""Each target in its own unit: how wide its intervals are, and how good its point prediction is."""

from functools import partial
from typing import Any

import numpy as np

from superlevel.datasets.problem import Problem
from superlevel.model import decisions
from superlevel.model.fitted import Model
from superlevel.model.marginals import marginal_intervals
from superlevel.regions.frames import numeric_centers
from superlevel.support.arrays import Array

_MOST_TARGETS = 12  # each costs a calibration of its own, and a longer table is not read
_MOST_VALUES = 4000  # rows times targets. For two targets, coverage is then known to about a percentage point
_FEWEST_ROWS = 200


def figures_by_target(model: Model, test: Problem, weights: Array | None = None) -> list[dict[str, Any]]:
    """Median widths, coverage and the centre's errors. `weights` say how much each test row counts.

    A target is judged on the rows that show it, and is left out if none does. A series has been updated with its test
    rows. Its centres are those that were issued, but its intervals are calibrated on those same rows, so their
    coverage is not given.
    """
    d = len(model.target_names)
    most = max(_MOST_VALUES // d, _FEWEST_ROWS)
    if model.series is None:
        rows = _evenly(len(test), most)
        test, weights = test.take(rows), None if weights is None else weights[rows]
        reading, y = model.read(test.features, warn=False), model.preprocessor.read(test.targets)
        cases, query = reading.cases, model.query(len(y), reading.weights, None, test.groups, None, test.weights)
    else:
        held_out = decisions.require_held_out(model)
        count = min(len(test), len(held_out.y))
        rows = _evenly(count, most) - count
        cases, y, groups = model.cases_of(held_out.row_inputs.take(rows)), held_out.y[rows], held_out.sampling.groups
        query = model.query(len(y), groups=None if groups is None else np.array(groups, dtype=object)[rows])
    chosen = [j for j in _evenly(d, _MOST_TARGETS).tolist() if not np.isnan(y[:, j]).all()]
    if not chosen:
        return []
    regions = model.at_level(model.measure(cases)[0], query)
    intervals, box = marginal_intervals(model, cases, query, None, chosen), decisions.intervals(model, cases, query)
    shadow, centers = regions.bounds(), numeric_centers(regions)
    figures = []
    for interval, j in zip(intervals.swapaxes(0, 1), chosen, strict=True):
        shown = ~np.isnan(y[:, j])
        truth, (low, high), errors = y[shown, j], interval[shown].T, (y[:, j] - centers[:, j])[shown]
        mean = partial(np.average, weights=None if weights is None else weights[shown])
        figures.append(
            {
                "target": model.target_names[j],
                "rows": len(truth),
                "interval_width": _median_width(interval[shown]),
                "interval_coverage": float(mean((low <= truth) & (truth <= high))) if model.series is None else None,
                "box_width": _median_width(box[shown, j]),
                "region_width": _median_width(shadow[shown, j]),
                "mean_absolute_error": float(mean(np.abs(errors))),
                "r2": float(1 - mean(errors**2) / mean((truth - mean(truth)) ** 2)) if np.ptp(truth) else None,
            }
        )
    return figures


def _evenly(count: int, most: int) -> Array:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _median_width(ends: Array) -> float:
    return float(np.quantile(ends[:, 1] - ends[:, 0], 0.5, method="inverted_cdf"))
