"""The one interface behind which a few rows' regions do their geometry."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import shapely

from superlevel.support.arrays import Array


class Sublevel(ABC):
    """{y : G(x, y) <= threshold} (Equation 4) for n rows with finite thresholds, cut at the targets' bounds.

    Results are in the targets' own units.
    """

    @abstractmethod
    def log_frontier(self, z: Array) -> Array:
        """(n, m): log G at (n, m, d) transformed targets."""

    @abstractmethod
    def center(self) -> Array:
        """(n, d)."""

    @abstractmethod
    def log_volumes(self, measures: Sequence[str], rough: bool) -> Array:
        """(n, measures), for those of `Space.log_units`. A mean over many rows can afford `rough` ones."""

    @abstractmethod
    def bounds(self) -> Array:
        """(n, d, 2)."""

    @abstractmethod
    def reach(self, direction: Array) -> Array:
        """(n, 2): the least and greatest `direction` . z of transformed targets, ignoring bounds and point masses."""

    @abstractmethod
    def proposals(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """About `count` random points, (n, m, d), and the log-volume that each stands for: -inf if it is outside."""

    @abstractmethod
    def intervals(self) -> Array:
        """For one row and one target: (intervals, 2) ends, which may touch."""

    @abstractmethod
    def outline(self, n_vertices: int) -> shapely.Geometry:
        """For one row and two targets."""
