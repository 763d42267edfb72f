"""Split conformal calibration, on plain arrays of sorted scores."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np

from superlevel.errors import warn
from superlevel.support.arrays import Array


@lru_cache(maxsize=256)
def _as_written(tau: float) -> Fraction:
    # 100 * 0.55 is above 55 in floating point, so take the level as the fraction the user meant.
    simple = Fraction(tau).limit_denominator(10**9)
    return simple if 0 < simple < 1 else Fraction(tau)


def rank(n_scores: int, tau: float) -> int:
    """ceil((n + 1) * tau), exactly."""
    return math.ceil((n_scores + 1) * _as_written(tau))


def rows_needed(tau: float) -> int:
    """The fewest calibration rows that give a bounded region."""
    level = _as_written(tau)
    return math.ceil(level / (1 - level))


def threshold(sorted_scores: Array, tau: float, units: str = "rows") -> float:
    """The score that a new row stays at or under with probability at least `tau`."""
    k = rank(len(sorted_scores), tau)
    if k <= len(sorted_scores):
        if np.isposinf(sorted_scores[k - 1]):
            warn(
                f"Over 1 - tau of the calibration {units} lie outside the targets' bounds or have a label that "
                "training lacked, so the region is the whole space. Fit on more rows, with wider bounds, or with "
                "bounds=None."
            )
        return float(sorted_scores[k - 1])
    warn(
        f"tau={tau:g} needs at least {rows_needed(tau)} calibration {units}, and there are "
        f"{len(sorted_scores)}, so the region is the whole space. Calibrate on more, or lower tau."
    )
    return math.inf


def p_values(sorted_scores: Array, scores: Array) -> Array:
    """(1 + the calibration scores at least as large) / (n + 1). Inside at `tau` means p > 1 - tau."""
    smaller = np.searchsorted(sorted_scores, scores, side="left")
    # Written as 1 - share, it rounds as the caller's 1 - tau does, so the two agree at a tie.
    return 1 - smaller / (len(sorted_scores) + 1)
