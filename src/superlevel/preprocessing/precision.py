"""How many digits the targets were recorded with, and so by how much rounding can make a row miss a constraint."""

from dataclasses import dataclass

import numpy as np

from superlevel.support.arrays import Array

_MOST_DIGITS = 13
_DOUBLE_ERROR = 1e-13  # relative: what a few sums in float64 can lose
_SINGLE_ERROR = 3e-7  # the same in float32
# With fewer significant digits than this, the values are more likely small counts than rounded to that many digits.
_FEWEST_DIGITS = 3


@dataclass
class Precision:
    """For each target: its most `decimals`, its most significant `digits`, and the relative error of its floats."""

    decimals: Array
    digits: Array
    float_error: Array

    @classmethod
    def detect(cls, y: Array) -> "Precision":
        with np.errstate(over="ignore"):
            is_single = (y == y.astype(np.float32)).all(0) & (y != y.round()).any(0)
        float_error = np.where(is_single, _SINGLE_ERROR, _DOUBLE_ERROR)
        decimals, digits = np.full(y.shape[1], np.inf), np.full(y.shape[1], np.inf)
        leading = _leading_place(y)
        for count in range(_MOST_DIGITS, -1, -1):
            decimals[_on_grid(y, np.array(10.0**-count), float_error).all(0)] = count
            if count >= _FEWEST_DIGITS:
                digits[_on_grid(y, leading * 10.0 ** (1 - count), float_error).all(0)] = count
        # Values with a fixed number of decimals also have a largest number of digits, which says nothing.
        fixed_decimals = (leading * 10.0 ** (1 - digits) <= 1.5 * 10.0**-decimals).all(0)
        return cls(decimals, np.where(fixed_decimals, np.inf, digits), float_error)

    def errors(self, y: Array) -> Array:
        """(..., d): the most that recording can have moved each value. A value off the grid was not rounded."""
        step = np.maximum(10.0**-self.decimals, _leading_place(y) * 10.0 ** (1 - self.digits))
        # Just under half a step: two values that were rounded alike never swap places.
        rounding = np.where(_on_grid(y, step, self.float_error), 0.499 * step, 0)
        return rounding + self.float_error * np.abs(y)


def _leading_place(y: Array) -> Array:
    """100 for 345.6, and 0 for 0."""
    with np.errstate(divide="ignore"):
        return 10.0 ** np.floor(np.log10(np.abs(y)))


def _on_grid(y: Array, step: Array, float_error: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return (y == 0) | (np.abs(y - step * np.round(y / step)) <= float_error * np.abs(y))
