"""One row's region."""

import math
from typing import Any

import numpy as np

from superlevel.errors import InputError
from superlevel.regions import outlines
from superlevel.regions.rows import RowRegions
from superlevel.support.arrays import Array


class Region:
    """What `regions[i]` gives. Its methods are those of `Regions` without the axis of rows, and outlines."""

    def __init__(self, one_row: RowRegions) -> None:
        self._row = one_row
        self.tau = one_row.tau
        self.target_names = one_row.target_names

    def contains(self, y: Any) -> Any:
        """One point gives a bool; (m, d) points give (m,)."""
        points = self._row.read_points(y)
        d = len(self.target_names)
        if points.ndim and d > 1 and points.shape[-1] != d:
            raise InputError(f"Expected points with {d} targets, but got shape {points.shape}.")
        inside = self._row.contains(points.reshape(1, -1, d))[0]
        return bool(inside[0]) if points.size == d and points.ndim < 2 else inside

    def volume(self, space: str = "original") -> float:
        return float(self._row.volume(space)[0])

    def bounds(self) -> Array:
        return self._row.bounds()[0]

    def center(self) -> Array:
        return self._row.center()[0]

    def extremes(self, weights: Any = None) -> Array:
        return self._row.extremes(weights)[0]

    def sample(self, n_samples: int, random_state: int | None = 0) -> Array:
        return self._row.sample(n_samples, random_state)[0]

    def intervals(self) -> list[tuple[float, float]]:
        """For one target: disjoint (low, high) pairs, from left to right."""
        self._require_targets(1, "intervals")
        if np.isposinf(self._row.conformal_threshold[0]):
            return [(-math.inf, math.inf)]
        return outlines.intervals(self._row.sublevel())

    def polygons(self, n_vertices: int = 512) -> outlines.Polygons:
        """For two targets: Shapely polygons, with their holes. `n_vertices` sets how fine they are."""
        self._require_targets(2, "polygons")
        self._row.require_bounded("outline")
        return outlines.polygons(self._row.sublevel(), n_vertices)

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        return self.polygons().__geo_interface__

    def plot(self, ax: Any = None, truth: Any = None, **style: Any) -> Any:
        """Draw the region and any `truth` points, and return the axes. Past two targets: every pair's projection."""
        from superlevel.regions.drawing import draw

        self._row.require_bounded("picture")
        return draw(self, ax, truth, style)

    def _require_targets(self, count: int, what: str) -> None:
        if len(self.target_names) != count:
            raise InputError(
                f"{what}() is for {count} target{'s' * (count > 1)}, and this region has {len(self.target_names)}. "
                "bounds(), sample() and plot() work for any number."
            )

    def __repr__(self) -> str:
        return f"Region(tau={self.tau:g}, targets={self.target_names})"
