"""How the calibration rows came about, which decides the guarantee that their scores give."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from superlevel.calibration.subjects import check_weights
from superlevel.calibration.weights import warn_if_uneven
from superlevel.preprocessing.rows import Rows
from superlevel.preprocessing.support import Support
from superlevel.support.arrays import Array


@dataclass
class Sampling:
    """`basis` is "rows", "subjects", "folds" for cross-fitted scores, or "time". The arrays have a line for each row.

    `samples` are those of `Copies`. `hidden_misses` counts the rows that would be expected to lie outside the found
    bounds, had the bounds not been found from these same rows.
    """

    basis: str = "rows"
    groups: list[str] | None = None
    subjects: Array | None = None
    weights: Array | None = None
    samples: Array | None = None
    hidden_misses: int = 0

    @classmethod
    def of(cls, rows: Rows, groups: list[str] | None, support: Support, basis: str | None = None) -> "Sampling":
        """By default, `basis` follows from how the rows depend on each other."""
        subjects, weights = rows.dependence.subjects, rows.weights
        if weights is not None:
            warn_if_uneven(weights)
            if subjects is not None:
                check_weights(subjects, weights)
        sampling = cls(basis or rows.dependence.basis, groups, subjects, weights, rows.samples)
        if basis == "folds" and rows.values is not None:
            # If a share p of rows cross a bound, the chance that n rows don't and the next does is under 1 / (e n).
            sampling.hidden_misses = round(support.n_doubtful_bounds(rows.values) / math.e)
        return sampling

    def take(self, rows: Array) -> "Sampling":
        """For the rows at these positions."""
        arrays: dict[str, Any] = {
            name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, groups=None if self.groups is None else [self.groups[i] for i in rows], **arrays)
