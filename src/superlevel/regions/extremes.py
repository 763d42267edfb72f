"""The least and greatest weighted sum inside a region whose targets were transformed, so that no formula gives them."""

import numpy as np

from superlevel.frontiers.sublevel import Sublevel
from superlevel.regions.cases import Cases
from superlevel.support.arrays import Array

SEARCH_POINTS = 1024
_CLIMBERS = 32
_ROUNDS_A_TARGET = 12
_LEAST_ROUNDS = 60
_MARGIN = 0.02  # of the width, for what the search leaves


def searched_extremes(region: Sublevel, cases: Cases, log_threshold: Array, weights: Array) -> Array:
    """(n, 2), by differential evolution from the best of many points inside."""
    rng, targets = np.random.default_rng(0), cases.targets
    center = region.center()[:, None]
    points, log_weights = region.proposals(SEARCH_POINTS, rng)
    points = np.where(np.isfinite(log_weights)[..., None], points, center)
    order = np.argsort(points @ weights, axis=1)[..., None]
    ends = []
    for way, chosen in ((-1, order[:, :_CLIMBERS]), (1, order[:, -_CLIMBERS:])):
        climbers = np.take_along_axis(points, chosen, axis=1)
        for _ in range(max(_ROUNDS_A_TARGET * len(weights), _LEAST_ROUNDS)):
            trials = _trials(climbers, way * weights, rng)
            trials = np.clip(trials, targets.support.low, targets.support.high)
            inside = region.log_frontier(targets.forward(trials)) <= log_threshold[:, None]
            better = inside & (way * (trials - climbers) @ weights > 0)
            climbers = np.where(better[..., None], trials, climbers)
        ends.append(way * (way * climbers @ weights).max(1))
    margin = _MARGIN * (ends[1] - ends[0])
    return np.column_stack([ends[0] - margin, ends[1] + margin])


def _trials(climbers: Array, weights: Array, rng: np.random.Generator) -> Array:
    """Each climber moves part of the way to the best, and by the difference of two others, taken uphill."""
    best = np.take_along_axis(climbers, (climbers @ weights).argmax(1)[:, None, None], axis=1)
    difference = climbers[:, rng.permutation(_CLIMBERS)] - climbers[:, rng.permutation(_CLIMBERS)]
    difference *= np.sign(difference @ weights)[..., None]
    towards, stride = rng.uniform(0, 0.6, (2, _CLIMBERS, 1))
    return climbers + towards * (best - climbers) + 1.5 * stride * difference
