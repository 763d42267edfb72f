"""Finding the grid that a target was rounded to.

Volume means little on a grid: a flexible frontier could wrap slivers round the recorded values.
So the frontier trains on dequantized values, which are drawn uniformly from their rounding cells.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import minimum_filter1d

from superlevel.support.arrays import Array

_TIED_SHARE = 0.05
_GRID_SHARE = 0.8
_NEARBY_GAPS = 15


@dataclass
class Resolution:
    """The cell width near each of `positions`. It may vary, as with three significant digits."""

    positions: Array
    widths: Array

    @classmethod
    def detect(cls, column: Array) -> "Resolution":
        grid, counts = np.unique(column, return_counts=True)
        if len(grid) < 2 or len(grid) > (1 - _TIED_SHARE) * len(column):
            return cls(np.zeros(1), np.zeros(1))
        # A few exact values among rounded ones must not hide the grid. The two commonest values
        # don't vote: a floor and a cap around continuous values are no grid.
        voters = np.sort(counts)[:-2]
        if len(voters) and voters[voters > 1].sum() >= _GRID_SHARE * voters.sum():
            grid = grid[counts > 1]
        widths = minimum_filter1d(np.diff(grid), _NEARBY_GAPS, mode="nearest")
        kept = np.unique(np.linspace(0, len(widths) - 1, 256).astype(int))
        return cls(grid[kept], widths[kept])

    @classmethod
    def step_beside(cls, value: float, column: Array) -> float:
        """The step of the grid on which the column's other values lie, or 0. Ties at `value` itself say nothing."""
        others = column[column != value]
        if others.min() == others.max():
            return abs(float(others[0]) - value)
        counts = np.sort(np.unique(others, return_counts=True)[1])
        if len(counts) > 2 and counts[:-1][counts[:-1] > 1].sum() < _GRID_SHARE * counts[:-1].sum():
            return 0.0
        grid = cls.detect(others)
        return min(float(np.interp(value, grid.positions, grid.widths)), float(np.abs(others - value).min()))

    def dequantized(self, column: Array, rng: np.random.Generator) -> Array:
        return column + np.interp(column, self.positions, self.widths) * rng.uniform(-0.5, 0.5, len(column))

    def rounded(self, column: Array) -> Array:
        """On the grid, if its step is the same everywhere."""
        step, origin = float(np.median(self.widths)), self.positions[0]
        places = (self.positions - origin) / (step or 1.0)
        if not step or np.abs(places - places.round()).max() > 1e-3:
            return column
        return origin + step * np.round((column - origin) / step)
