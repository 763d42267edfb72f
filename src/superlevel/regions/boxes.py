"""Intervals that hold all at once, for the targets or for their weighted sum, from each row's distribution."""

import math
from dataclasses import dataclass

import numpy as np

from superlevel.frontiers.distribution import even_base_samples
from superlevel.regions.cases import Cases
from superlevel.regions.draws import Sampler
from superlevel.support.arrays import Array, batches
from superlevel.support.compiled import compiled, filled, given
from superlevel.support.threads import in_threads

_DRAWS = 256
_DRAWS_IN_THE_TAILS = 6  # fewer would leave an interval's ends to chance
_MOST_DRAWS = 8192
_DRAWS_A_BLOCK = 128  # each such block of Sobol's sequence is evenly spread by itself
_VALUES_IN_CACHE = 2**17
_LEAST_REACH = 0.02  # of the draws' range: a side with no reach could never hold a value beyond it
_LEAST_RATIO = 1e-6
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


@dataclass
class Boxes:
    """At a threshold c, a column's interval runs from `middle` - e^c `below` to `middle` + e^c `above`.

    Those three are (n, columns). `limits` is (2, columns): the bounds at which intervals stop.
    """

    middle: Array
    below: Array
    above: Array
    limits: Array

    def scores(self, values: Array) -> Array:
        """(n,): the least threshold at which the box holds these (n, columns) values."""
        ratios = np.maximum((self.middle - values) / self.below, (values - self.middle) / self.above).max(1)
        outside = ((values < self.limits[0]) | (values > self.limits[1])).any(1)
        # A hair over, so that rounding leaves a row inside the box of its own score.
        return np.where(outside, np.inf, np.log(np.maximum(ratios, _LEAST_RATIO)) + 1e-9)

    def at(self, thresholds: Array) -> Array:
        """(n, columns, 2). An infinite threshold gives the whole space, as it does for a region."""
        factor = np.where(thresholds > np.log(2 * _LEAST_RATIO), np.exp(thresholds), 0)[:, None]
        ends = np.stack([self.middle - factor * self.below, self.middle + factor * self.above], axis=-1)
        return np.where(np.isinf(factor[..., None]), ends, np.clip(ends, *self.limits[..., None]))


def boxes_of(cases: Cases, weights: Array | None = None) -> Boxes:
    """Each column gets its shortest interval, and all are scaled together to hold tau of the row's own draws."""
    support, is_plain = (cases.constraints or cases.targets).support, cases.constraints is None and cases.labels is None
    limits = np.stack([support.low, support.high])
    if weights is not None:
        used = weights != 0
        limits = np.sort(limits[:, used] * weights[used], axis=0).sum(1, keepdims=True)
    level = cases.tau ** (1 / limits.shape[1])
    needed = np.clip(_DRAWS_IN_THE_TAILS / (1 - level), _DRAWS, _MOST_DRAWS)
    n_draws = _DRAWS_A_BLOCK * math.ceil(needed / _DRAWS_A_BLOCK)

    def part(rows: slice) -> Array:
        sampler, shapes = Sampler.of(cases.take(rows)), []
        if is_plain:
            closed = cases.frontier.closed_boxes(sampler.distributions[0], sampler.space, weights, cases.tau)
            if closed is not None:
                return closed
        base = even_base_samples(n_draws, sampler.n_free, sampler.dof)
        picks = np.arange(n_draws) * _GOLDEN_RATIO % 1  # evenly spread, and unrelated to the base samples
        for some in batches(len(sampler), _VALUES_IN_CACHE // (n_draws * sampler.n_free)):
            few = sampler.take(some)
            values = np.moveaxis(few.values(base, None if cases.labels is None else few.codes(picks)), -1, 0)
            shapes.append(
                _shape(values if weights is None else np.tensordot(weights, values, 1)[None], level, cases.tau)
            )
        return np.concatenate(shapes, axis=-1)

    middle, below, above = np.concatenate(in_threads(part, cases.batches()), axis=-1).mT
    return Boxes(middle=middle, below=below, above=above, limits=limits)


def _shape(values: Array, level: float, tau: float) -> Array:
    """(3, columns, n): the middle and both reaches, from (columns, n, m) draws."""
    ordered = np.sort(values, axis=-1)
    low, high = _shortest(ordered, level)
    middle = np.clip(np.mean(_shortest(ordered, level / 2), axis=0), low, high)
    least = _LEAST_REACH * np.where(high > low, high - low, ordered[..., -1] - ordered[..., 0])
    least = np.maximum(least, 1e-12 * np.abs(middle) + 1e-300)
    below, above = np.maximum(middle - low, least), np.maximum(high - middle, least)
    if len(values) == 1:
        return np.stack([middle, below, above])
    _, n_rows, n_draws = values.shape
    ratios = np.zeros((n_rows, n_draws))
    _largest_ratios(*map(np.ascontiguousarray, (values, middle, below, above)), ratios)
    place = min(int(tau * n_draws), n_draws - 1)
    factor = np.maximum(np.partition(ratios, place, axis=1)[:, place], _LEAST_REACH)
    return np.stack([middle, factor * below, factor * above])


@compiled(given(3), given(2), given(2), given(2), filled(2))
def _largest_ratios(values: Array, middle: Array, below: Array, above: Array, ratios: Array) -> None:
    """Raise the (n, m) `ratios` to the factor at which a row's box first holds each draw, as in `Boxes.scores`."""
    for row in range(len(ratios)):
        largest = ratios[row]
        for j in range(len(values)):
            draws, origin = values[j, row], middle[j, row]
            per_rise, per_fall = 1 / above[j, row], 1 / below[j, row]
            for i in range(len(draws)):
                gap = draws[i] - origin
                largest[i] = max(largest[i], gap * per_rise, -gap * per_fall)


def _shortest(ordered: Array, level: float) -> tuple[Array, Array]:
    """The ends of the shortest interval that holds `level` of the sorted draws."""
    span = min(math.ceil(level * ordered.shape[-1]), ordered.shape[-1] - 1)
    start = (ordered[..., span:] - ordered[..., :-span]).argmin(-1)[..., None]
    return np.take_along_axis(ordered, start, -1)[..., 0], np.take_along_axis(ordered, start + span, -1)[..., 0]
