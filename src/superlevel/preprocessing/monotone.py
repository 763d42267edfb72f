"""A strictly increasing, piecewise linear map of one column to normal scores."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from superlevel.support.arrays import Array


@dataclass
class MonotoneMap:
    """Goes through (values[i], scores[i]), and carries on linearly past both ends."""

    values: Array
    scores: Array

    @classmethod
    def affine(cls, column: Array) -> "MonotoneMap":
        """To zero mean and unit variance."""
        size = np.abs(column).max()  # dividing first keeps squares of huge or tiny values finite
        mean, spread = (column / size).mean() * size, (column / size).std() * size
        return cls(np.array([mean - spread, mean + spread]), np.array([-1.0, 1.0]))

    @classmethod
    def to_normal(cls, column: Array) -> "MonotoneMap":
        """The quantile transform. The column must hold two different values."""
        ordered = np.sort(column)
        n = len(ordered)
        reach = -ndtri(0.5 / n)
        # Knots are evenly spaced in normal scores, and sparser with fewer rows, so the slope is not noise.
        spacing = np.clip(3 / np.sqrt(n), 0.04, 0.3)
        grid = np.linspace(-reach, reach, int(2 * reach / spacing) + 2)
        values = np.unique(ordered[np.clip((ndtr(grid) * n).astype(int), 0, n - 1)])
        mid_ranks = (np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")) / 2
        scores = ndtri(mid_ranks / n)
        # Each tail takes the mean slope of the outermost unit of score: one gap alone is too noisy.
        low = min(np.searchsorted(scores, scores[0] + 1), len(scores) - 1)
        high = max(np.searchsorted(scores, scores[-1] - 1) - 1, 0)
        first, last = (
            values[end] + side * (values[end] - values[inner]) / (scores[end] - scores[inner])
            for end, inner, side in ((0, low, -1), (-1, high, 1))
        )
        first, last = min(first, np.nextafter(values[0], -np.inf)), max(last, np.nextafter(values[-1], np.inf))
        return cls(np.r_[first, values, last], np.r_[scores[0] - 1, scores, scores[-1] + 1])

    @property
    def is_affine(self) -> bool:
        return len(self.values) == 2

    def without_tails(self) -> "MonotoneMap":
        """For `clipped`, which then stops at the range of the column that `to_normal` saw."""
        return MonotoneMap(self.values[1:-1], self.scores[1:-1])

    def forward(self, values: Array) -> Array:
        return _extrapolate(values, self.values, self.scores)

    def clipped(self, values: Array) -> Array:
        """`forward`, held constant past the outermost knots."""
        return np.interp(values, self.values, self.scores)

    def inverse(self, scores: Array) -> Array:
        return _extrapolate(scores, self.scores, self.values)

    def log_inverse_slope(self, scores: Array) -> Array:
        """log d(value) / d(score)."""
        if self.is_affine:
            return np.full_like(scores, self._log_slopes[0])
        return self._log_slopes[np.searchsorted(self.scores[1:-1], scores)]

    @cached_property
    def _log_slopes(self) -> Array:
        return np.log(np.diff(self.values)) - np.log(np.diff(self.scores))


def _extrapolate(at: Array, knots: Array, heights: Array) -> Array:
    piece = 0 if len(knots) == 2 else np.searchsorted(knots[1:-1], at)
    with np.errstate(over="ignore"):
        result = at - knots[piece]  # the rest is done in place, which is quicker on many draws
        result /= knots[piece + 1] - knots[piece]
        result *= heights[piece + 1] - heights[piece]
        result += heights[piece]
    return result
