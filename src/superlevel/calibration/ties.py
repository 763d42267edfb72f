"""Moving sorted calibration scores by an online offset, where they tie or lie far apart.

Scores tie where many rows take one value, as totals of zero do. A threshold just under such a tie misses all of those
rows at once, so it stops there on its way down. Above the tie there is often a wide gap with no scores. Crossing it
step by step would take hundreds of misses, so offsets are measured on a scale on which every gap is short.
"""

import math
from dataclasses import dataclass

import numpy as np

from superlevel.support.arrays import Array

# Scores are logarithms of ratios. These limits keep the steps useful where the scores barely differ, or have outliers.
_SPAN_LIMITS = (0.5, 5.0)
# Scores without ties have at most 1% of their number within this share of the span, so a tie must have 2%.
_TIE_WIDTH = 0.01
_TIE_SHARE = 0.02
_WIDEST_GAP = 0.25  # in spans, which is five of the largest steps: a few misses by chance don't cross it


def span_of(scores: Array) -> float:
    """The scores' usual range: from their median to their 99th percentile."""
    finite = scores[np.isfinite(scores)]
    median, high = np.quantile(finite, [0.5, 0.99]) if len(finite) else (0.0, 0.0)
    return float(np.clip(high - median, *_SPAN_LIMITS))


@dataclass
class Moves:
    """How `thresholds` answer an offset. None goes under its place in `floors`, the nearest tie at or below it.

    `skipped` is the length that was cut from the gaps below each of the `knots`.
    """

    thresholds: Array
    floors: Array
    span: float
    knots: Array
    skipped: Array

    @classmethod
    def of(cls, sorted_scores: Array) -> "Moves":
        """With each score as a threshold. A tie counts once towards the span."""
        scores, n = sorted_scores.astype(float), len(sorted_scores)
        distinct = np.unique(scores[np.isfinite(scores)])
        span = span_of(distinct)
        n_alike = np.searchsorted(scores, scores, side="right") - np.searchsorted(scores, scores - _TIE_WIDTH * span)
        tied = n_alike > _TIE_SHARE * n + math.sqrt(n) / 2 + 1  # the root allows for chance among few scores
        floors = np.maximum.accumulate(np.where(tied, scores, -np.inf))
        # A score of 0 is the model's own quantile. It ends the last gap if every calibration row lies below it.
        knots = np.union1d(distinct, distinct.max(initial=0.0))
        skipped = np.r_[0, np.cumsum(np.maximum(np.diff(knots) - _WIDEST_GAP * span, 0))]
        return cls(scores, floors, span, knots, skipped)

    @classmethod
    def plain(cls, sorted_scores: Array) -> "Moves":
        """Every threshold moves by just the offset."""
        scores = sorted_scores.astype(float)
        return cls(scores, np.full(len(scores), -np.inf), span_of(sorted_scores), np.zeros(1), np.zeros(1))

    def position(self, scores: Array | float) -> Array:
        """Scores on the scale of offsets."""
        return np.asarray(scores - np.interp(scores, self.knots, self.skipped))

    def by(self, offset: Array | float, place: int | slice = slice(None)) -> Array:
        """All the thresholds after one offset, still sorted, or the one at `place` after each of several."""
        start, knots = self.position(self.thresholds[place]), self.knots - self.skipped
        skipped = np.interp(start + offset, knots, self.skipped) - np.interp(start, knots, self.skipped)
        return np.asarray(np.maximum(self.thresholds[place] + offset + skipped, self.floors[place]))

    def offsets_to_hold(self, scores: Array, place: int) -> Array:
        """The least offset at which the threshold at `place` holds each of these scores."""
        if self.thresholds[place] == np.inf:
            return np.full(len(scores), -np.inf)
        offsets = self.position(scores) - self.position(self.thresholds[place])
        return np.where(scores <= self.floors[place], -np.inf, offsets)

    def count_below(self, scores: Array, offsets: Array) -> Array:
        """For each of these scores, how many thresholds lie below it after a move by its own offset."""
        moved = np.searchsorted(self.position(self.thresholds), self.position(scores) - offsets)
        return np.minimum(moved, np.searchsorted(self.floors, scores))
