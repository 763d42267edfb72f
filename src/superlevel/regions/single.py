"""One row's region."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from superlevel.errors import InputError
from superlevel.regions import outlines
from superlevel.regions.frames import numeric_centers, regions_frame
from superlevel.regions.rows import RowRegions
from superlevel.support.arrays import Array
from superlevel.support.wording import counted, number, span

_MOST_TARGETS_SHOWN = 8


class Region:
    """One row's prediction region, as ``regions[i]`` gives it.

    It has the methods of `Regions` without the axis of rows, and also its outline and a picture.

    Attributes
    ----------
    tau : float
        The probability with which the region holds all of the row's targets.
    target_names : list of str
        The names of the numeric targets.
    label_names : list of str
        The names of the targets that are labels.

    Examples
    --------
    >>> import numpy as np
    >>> from superlevel import SLSRegressor
    >>> X, y = np.random.default_rng(0).normal(size=(2, 200, 1))
    >>> region = SLSRegressor(effort=0.1, random_state=0).fit(X, y).predict_region(X[:1])[0]
    >>> region.contains(0.0), region.contains(10.0)
    (True, False)
    """

    def __init__(self, one_row: RowRegions) -> None:
        self._row = one_row
        self.tau = one_row.tau
        self.target_names = one_row.target_names
        self.label_names = one_row.label_names

    def contains(self, y: Any) -> Any:
        """Say whether the region holds a point, or each of several.

        Parameters
        ----------
        y : array-like of shape (n_targets,) or (m, n_targets)
            The point or points. A Series or a DataFrame is matched by name.

        Returns
        -------
        bool, or ndarray of bool of shape (m,)
            True where the point is inside.
        """
        return self._at_points(lambda points: self._row.conformal_threshold[0] >= self._row.scores_at(points), y)

    def scores(self, y: Any) -> Any:
        """Give the nonconformity score of a point, or of each of several. The region holds the lowest scores.

        Parameters
        ----------
        y : array-like of shape (n_targets,) or (m, n_targets)
            As in `contains`.

        Returns
        -------
        float, or ndarray of shape (m,)
            The scores, which are infinite outside the targets' bounds.
        """
        return self._at_points(self._row.scores_at, y)

    def volume(self, space: str = "original") -> float:
        """Give the volume: a length for one target, and an area for two.

        Parameters
        ----------
        space : {"original", "transformed"}, default="original"
            Measure in the product of the targets' own units, or after `target_transform`, as the paper does.

        Returns
        -------
        float
            The volume.
        """
        return float(self._row.volume(space)[0])

    def log_volume(self, space: str = "original") -> float:
        """Give the log of `volume`, which stays finite with many targets or extreme units.

        Parameters
        ----------
        space : {"original", "transformed"}, default="original"
            As in `volume`.

        Returns
        -------
        float
            The natural logarithm.
        """
        return float(self._row.log_volume(space)[0])

    def bounds(self) -> Array:
        """Give the region's shadow on each axis. With several targets, it holds a target more often than `tau`.

        Returns
        -------
        ndarray of shape (n_targets, 2)
            The lowest and the highest value of each target.
        """
        return self._row.bounds()[0]

    def center(self) -> Array:
        """Give the most likely point, which the region of every level holds.

        Returns
        -------
        ndarray of shape (n_targets,)
            The centre.
        """
        return self._row.center()[0]

    def extremes(self, weights: Any = None) -> Array:
        """Give the least and greatest weighted sum of the targets inside the region.

        Parameters
        ----------
        weights : array-like of shape (n_targets,) or dict, optional
            Each target's factor. A target that a dict leaves out gets 0. By default, every factor is 1.

        Returns
        -------
        ndarray of shape (2,)
            The least and the greatest sum.
        """
        return self._row.extremes(weights)[0]

    def sample(self, n_samples: int, random_state: int | None = 0) -> Array:
        """Draw points uniformly inside the region.

        Parameters
        ----------
        n_samples : int
            The number of points.
        random_state : int or None, default=0
            The seed.

        Returns
        -------
        ndarray of shape (n_samples, n_targets)
            The points.
        """
        return self._row.sample(n_samples, random_state)[0]

    def labels(self) -> list[Any]:
        """Give the labels that the region holds, for a model with labels among its targets.

        Returns
        -------
        list
            The labels, sorted. With several label targets, each is a tuple.
        """
        held = self._row.labels()
        return held.columns[held.iloc[0].to_numpy()].tolist()

    def where(self, /, **labels: Any) -> "Region":
        """Give the region of the numeric targets under one label, as in ``region.where(outcome="sold")``.

        Parameters
        ----------
        **labels
            A label for each of the `label_names`.

        Returns
        -------
        Region
            It is empty if this region does not hold the label.
        """
        return Region(self._row.where(**labels))

    def to_frame(self) -> Any:
        """Give the region as a table of one line.

        Returns
        -------
        DataFrame
            The columns are those of `Regions.to_frame`.
        """
        return regions_frame(self._row, self._row.origin)

    def intervals(self) -> list[tuple[float, float]]:
        """Give the parts of a region for one target.

        Returns
        -------
        list of (float, float)
            Disjoint intervals, from left to right. A point mass by itself has two equal ends.
        """
        self._require_targets(1, "intervals")
        if np.isposinf(self._row.conformal_threshold[0]):
            return [(-math.inf, math.inf)]
        return [] if self._is_empty else outlines.intervals(self._row._segments())

    def polygons(self, n_vertices: int = 512) -> outlines.Polygons:
        """Give the outline of a region for two targets.

        Parameters
        ----------
        n_vertices : int, default=512
            How fine the outline is.

        Returns
        -------
        list of shapely.Polygon
            The region's parts, with their holes. The list also has a ``__geo_interface__``.
        """
        self._require_targets(2, "polygons")
        self._row._require_bounded("outline")
        return outlines.Polygons() if self._is_empty else outlines.polygons(self._row._outline(n_vertices))

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        return self.polygons().__geo_interface__

    def plot(self, ax: Any = None, truth: Any = None, **style: Any) -> Any:
        """Draw the region. With three to five targets, draw its projection on every pair.

        With more, draw its `bounds` as a band along the targets, with its centre and a few scenarios. With labels,
        draw each one that the region holds, by name, on one axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. For the projections of d targets, it is an array of d - 1 by d - 1 axes. A single one gets
            the band. By default, a new figure.
        truth : array-like of shape (n_targets,) or (m, n_targets), optional
            Points to mark.
        **style
            Matplotlib's properties for the region, such as ``facecolor``.

        Returns
        -------
        matplotlib Axes, or an array of them
            Where it was drawn.
        """
        from superlevel.regions.band import draw_band
        from superlevel.regions.drawing import MOST_PROJECTED, draw
        from superlevel.regions.label_drawing import draw_labelled

        self._row._require_bounded("picture")
        if self._is_empty:
            raise InputError("This region is empty, since its row does not hold that label. There is nothing to draw.")
        if self.label_names:
            return draw_labelled(self._row, ax, truth, style)
        names = self.target_names
        if isinstance(truth, pd.Series | pd.DataFrame) and set(names) <= set(truth.keys()):
            truth = truth[names]
        as_band = len(names) > MOST_PROJECTED if ax is None else len(names) > 2 and not np.ndim(ax)
        as_band |= len(names) == 2 and self._row.cases.frontier.n_targets == 1  # a line has no polygon to fill
        return draw_band(self._row, ax, truth, style) if as_band else draw(self, ax, truth, style)

    @property
    def _is_empty(self) -> bool:
        return bool(np.isneginf(self._row.conformal_threshold[0]))

    def _at_points(self, answer: Callable[[Array], Array], y: Any) -> Any:
        points, d = self._row.cases.read_points(y), len(self.target_names) + bool(self.label_names)
        if points.ndim and d > 1 and points.shape[-1] != d:
            raise InputError(f"Expected points with {d} targets, but got shape {points.shape}.")
        found = answer(points.reshape(1, -1, d))[0]
        return found[0].item() if points.size == d and points.ndim < 2 else found

    def _require_targets(self, count: int, what: str) -> None:
        if len(self.target_names) != count:
            raise InputError(
                f"{what}() is for {counted(count, 'target')}, and this region has {len(self.target_names)}. "
                "bounds(), sample() and plot() work for any number."
            )

    def __repr__(self) -> str:
        lines = [f"Region(tau={self.tau:g}, volume={number(self.volume(), separator='')})"]
        if self._is_empty:
            return f"Region(tau={self.tau:g}, empty)"
        if self.label_names:
            lines[0] += f"\n  {' & '.join(self.label_names)}: {', '.join(map(str, self.labels()))}"
        centers = numeric_centers(self._row)[0]
        for name, center, (low, high) in zip(self.target_names, centers, self.bounds(), strict=True):
            lines.append(f"  {name}: center {number(center, beside=high - low)}, bounds {span(low, high)}")
        hidden = len(self.target_names) - _MOST_TARGETS_SHOWN
        more = [f"  and {counted(hidden, 'more target')}"] if hidden > 0 else []
        return "\n".join(lines[: 1 + _MOST_TARGETS_SHOWN] + more)
