"""Moving sorted calibration scores by an online offset, without taking a threshold under a tie.

Scores tie where many rows take one value, as totals of zero do. A threshold just under such a tie misses all of those
rows at once, so the smallest move down would cost a large share of the coverage.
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
# Rows at a region's very centre tie far below all other scores, and crossing that gap would take hundreds of misses.
# A rising threshold skips to this score, a twentieth of the model's own quantile, where the region is still tiny.
LOWEST_START = -3.0


def span_of(scores: Array) -> float:
    """The scores' usual range: from their median to their 99th percentile."""
    finite = scores[np.isfinite(scores)]
    median, high = np.quantile(finite, [0.5, 0.99]) if len(finite) else (0.0, 0.0)
    return float(np.clip(high - median, *_SPAN_LIMITS))


@dataclass
class Moves:
    """How thresholds answer an offset. One that is under 0 stops at `floors`, and one above 0 counts from `starts`."""

    thresholds: Array
    floors: Array
    starts: Array
    span: float

    @classmethod
    def of(cls, sorted_scores: Array) -> "Moves":
        """With each score as a threshold. A tie counts once towards the span."""
        scores, n, span = sorted_scores.astype(float), len(sorted_scores), span_of(np.unique(sorted_scores))
        n_alike = np.searchsorted(scores, scores, side="right") - np.searchsorted(scores, scores - _TIE_WIDTH * span)
        tied = n_alike > _TIE_SHARE * n + math.sqrt(n) / 2 + 1  # the root allows for chance among few scores
        floors = np.maximum.accumulate(np.where(tied, scores, -np.inf))
        return cls(scores, floors, np.where(floors > -np.inf, np.maximum(scores, LOWEST_START), scores), span)

    @classmethod
    def plain(cls, sorted_scores: Array) -> "Moves":
        """Every threshold moves by the whole offset."""
        scores = sorted_scores.astype(float)
        return cls(scores, np.full(len(scores), -np.inf), scores, span_of(sorted_scores))

    def by(self, offset: Array | float, place: int | slice = slice(None)) -> Array:
        """All the scores after one offset, still sorted, or the score at one `place` after each of several."""
        lowered = np.maximum(self.thresholds[place] + offset, self.floors[place])
        return np.where(offset > 0, self.starts[place] + offset, lowered)

    def count_below(self, scores: Array, offsets: Array) -> Array:
        """For each of these scores, how many thresholds lie below it after a move by its own offset."""
        lowered = np.minimum(np.searchsorted(self.thresholds, scores - offsets), np.searchsorted(self.floors, scores))
        return np.where(offsets > 0, np.searchsorted(self.starts, scores - offsets), lowered)
