"""Regions for whole paths, as users get them."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import shapely

from superlevel.errors import InputError
from superlevel.preprocessing.targets import read_points, read_weights
from superlevel.regions import Regions
from superlevel.regions.frames import Origin, described, regions_frame
from superlevel.regions.outlines import Polygons
from superlevel.series.frames import FrameKind
from superlevel.series.paths import Paths
from superlevel.support.arrays import Array


@dataclass(repr=False, eq=False)
class PathRegions:
    """The smallest region that holds each series' path, in the targets' own units.

    A path has d values: the first target at every step, then the second, and so on. Index or slice it to choose
    series. For a single index, results have no axis of series. `Forecaster.predict_region` gives these.

    Attributes
    ----------
    tau : float
        The probability with which a region holds its series' whole path.
    target_names : list of str
        The names of a path's values, such as ``y_in1`` to ``y_in12``.
    standardised : Regions
        The regions of the errors, (path - centre) / scale.
    paths : Paths
        Each series' centre and scale.
    origin : Origin or None
        The series' names, and the kind of frame that `to_frame` gives.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from superlevel import Forecaster
    >>> table = pd.DataFrame({"ds": np.arange(120), "y": np.random.default_rng(0).normal(100, 5, 120)})
    >>> regions = Forecaster(2, effort=0.1, random_state=0).fit(table).predict_region()
    >>> regions.contains([[[100, 100], [100, 150]]]).tolist()
    [[True, False]]
    """

    standardised: Regions
    paths: Paths
    single: bool = False
    origin: Origin | None = None
    label_names: ClassVar[tuple[str, ...]] = ()

    @property
    def tau(self) -> float:
        return self.standardised.tau

    @property
    def target_names(self) -> list[str]:
        return self.standardised.target_names

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, rows: Any) -> "PathRegions":
        single = isinstance(rows, Integral)
        rows = np.arange(len(self))[[rows] if single else rows]
        origin = None if self.origin is None else self.origin.take(rows)
        return PathRegions(self.standardised.take(rows), self.paths.take(rows), single, origin)

    def to_frame(self) -> Any:
        """Give the regions as a table, with a row for each series.

        Returns
        -------
        DataFrame
            ``y_in1_center``, ``y_in1_low`` and ``y_in1_high`` for each value of the path, then ``volume`` and
            ``outside_training_range``. The ends are the region's `bounds`, and not the forecaster's band. The series'
            names are the index or, in a Polars frame or an Arrow table, the first columns.
        """
        regions = replace(self, single=False)
        if self.origin is None:
            return regions_frame(regions, None)
        return FrameKind(self.origin.library).frame(regions_frame(regions, replace(self.origin, library=None)))

    def contains(self, Y: Any) -> Any:
        """Say whether paths lie in the regions.

        Parameters
        ----------
        Y : array-like of shape (n_series, d) or (n_series, m, d)
            One path, or m paths, for each series.

        Returns
        -------
        ndarray of bool, of shape (n_series,) or (n_series, m)
        """
        points, d = read_points(Y, self.target_names), len(self.target_names)
        points = points[None] if self.single else points
        points = points[..., None] if d == 1 and points.ndim == 1 else points
        if points.ndim not in (2, 3) or len(points) != len(self) or points.shape[-1] != d:
            raise InputError(f"Expected paths of shape ({len(self)}, {d}) or ({len(self)}, m, {d}), not {np.shape(Y)}.")
        rows = np.s_[:, None] if points.ndim == 3 else np.s_[:]
        inside = self.standardised.contains((points - self.paths.center[rows]) / self.paths.scale[rows])
        unbounded = np.isposinf(self.standardised.conformal_threshold)[rows]
        return self._shaped(inside & ((points >= self.paths.floor[rows]).all(-1) | unbounded))

    def center(self) -> Array:
        """Give each region's most likely path.

        Returns
        -------
        ndarray of shape (n_series, d)
            The centres.
        """
        return self._shaped(self.paths.values(self.standardised.center()[:, None])[:, 0])

    def bounds(self) -> Array:
        """Give each step's lowest and highest value in the region. These are wider apart than the forecaster's band.

        Returns
        -------
        ndarray of shape (n_series, d, 2)
            The low and the high ends.
        """
        return self._shaped(self.paths.values(self.standardised.bounds().mT).mT)

    def log_volume(self) -> Array:
        """Give the log of `volume`, which stays finite over long horizons.

        Returns
        -------
        ndarray of shape (n_series,)
            The natural logarithms.
        """
        return self._shaped(self.standardised.log_volume() + np.log(self.paths.scale).sum(1))

    def volume(self) -> Array:
        """Give each region's volume. Any part below zero is counted, even for a target that can't be negative.

        Returns
        -------
        ndarray of shape (n_series,)
            The volumes, in the product of the values' own units. One that is too large for a float is infinite.
        """
        with np.errstate(over="ignore"):
            return np.exp(self.log_volume())

    def extremes(self, weights: Any = None) -> Array:
        """Find the least and greatest weighted sum of a path inside each region.

        Parameters
        ----------
        weights : array-like of shape (d,), default=None
            None gives the plain sum.

        Returns
        -------
        ndarray of shape (n_series, 2)
        """
        weights = read_weights(weights, self.target_names)
        ends = [self.standardised.take([i]).extremes(weights * scale)[0] for i, scale in enumerate(self.paths.scale)]
        return self._shaped((self.paths.center @ weights)[:, None] + ends)

    def sample(self, n_samples: int, random_state: int | None = 0) -> Array:
        """Draw paths uniformly inside each region. Values below zero are raised to it, where they are ruled out.

        Parameters
        ----------
        n_samples : int
            The number of paths for each series.
        random_state : int or None, default=0
            The seed.

        Returns
        -------
        ndarray of shape (n_series, n_samples, d)
        """
        return self._shaped(self.paths.values(self.standardised.sample(n_samples, random_state)))

    def polygons(self, n_vertices: int = 512) -> Polygons:
        """Outline one series' region, for a path of two values.

        Parameters
        ----------
        n_vertices : int, default=512
            How fine the outline is.

        Returns
        -------
        list of shapely.Polygon
        """
        if len(self) != 1:
            raise InputError("polygons() is for one series. Choose it first, as in regions[0].")
        outline = self.standardised[0].polygons(n_vertices)
        return Polygons(shapely.transform(outline, lambda points: self.paths.center + self.paths.scale * points))

    def _shaped(self, result: Array) -> Any:
        return result[0] if self.single else result

    def __repr__(self) -> str:
        return "Path" + described(self, self.origin)
