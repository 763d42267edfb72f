"""Coverage of at least tau for a chosen share of calibration sets (Vovk 2012)."""

import math
from typing import Any

from scipy.stats import binom

from superlevel.errors import InputError, warn
from superlevel.support.arrays import Array


def check_confidence(confidence: Any) -> float | None:
    if confidence is None:
        return None
    if isinstance(confidence, str) or not 0 < confidence < 1:
        raise InputError(f"confidence must lie strictly between 0 and 1, such as 0.95, not {confidence!r}.")
    return float(confidence)


def rank(n_scores: int, tau: float, confidence: float) -> int:
    """The least k with BinomialCDF(k - 1; n, tau) >= confidence. It is n + 1 if no score will do."""
    return int(binom.ppf(confidence, n_scores, tau)) + 1


def threshold(sorted_scores: Array, tau: float, confidence: float, units: str) -> float:
    k = rank(len(sorted_scores), tau, confidence)
    if k <= len(sorted_scores):
        return float(sorted_scores[k - 1])
    needed = math.ceil(math.log1p(-confidence) / math.log(tau))
    warn(
        f"tau={tau:g} with confidence={confidence:g} needs at least {needed} calibration {units}, and there are "
        f"{len(sorted_scores)}, so the region is the whole space. Calibrate on more, or lower either."
    )
    return math.inf
