"""The regions of many rows, and every question that can be asked of all of them at once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely

from superlevel.errors import InputError, check_choice
from superlevel.frontiers.scores import LEAST_SCORE
from superlevel.frontiers.sublevel import Sublevel
from superlevel.preprocessing.targets import read_weights
from superlevel.regions.cases import Cases
from superlevel.regions.extremes import SEARCH_POINTS, searched_extremes
from superlevel.regions.frames import Origin
from superlevel.regions.gaps import log_scores_with_gaps
from superlevel.regions.sampling import proposal_count, sample
from superlevel.support.arrays import Array, batches
from superlevel.support.threads import in_threads

SPACES = ("transformed", "original")
_POINTS_AT_ONCE = 2**15
CENTERS_SCORE = -50.0
_NO_LABELS = "These regions are for numbers alone. A target is a label if it holds text, or is named in label_targets."


def conformal_score(log_frontier: Array, log_quantile: Array) -> Array:
    """log(G / q). Rounding to float32 hides the last bits, which differ from batch to batch.

    Every row's centre has the same, lowest score, so that no level leaves it out.
    """
    at_center = log_frontier <= math.log(2 * LEAST_SCORE)
    return np.where(at_center, CENTERS_SCORE, log_frontier - log_quantile).astype(np.float32)


@dataclass(repr=False, eq=False)
class RowRegions:
    """One region for each row: {y : log G(x, y) - log q(x) <= conformal_threshold}, within the bounds."""

    tau: float
    cases: Cases
    log_quantile: Array
    conformal_threshold: Array
    origin: Origin | None = None

    @property
    def target_names(self) -> list[str]:
        """The names of the numeric targets, in the order of every array's axis of targets."""
        return list(self.cases.target_names)

    @property
    def label_names(self) -> list[str]:
        """The names of the targets that are labels."""
        return [] if self.cases.labels is None else list(self.cases.labels.names)

    def __len__(self) -> int:
        return len(self.conformal_threshold)

    def take(self, rows: Any) -> Self:
        """Select some rows' regions, as ``regions[rows]`` does.

        Parameters
        ----------
        rows : slice or array-like
            Positions, or a mask of booleans.

        Returns
        -------
        Regions
            The regions of those rows, in that order.
        """
        return replace(
            self,
            cases=self.cases.take(rows),
            log_quantile=self.log_quantile[rows],
            conformal_threshold=self.conformal_threshold[rows],
            origin=None if self.origin is None else self.origin.take(rows),
        )

    def contains(self, Y: Any) -> Array:
        """Say whether each region holds its row's point or points.

        Parameters
        ----------
        Y : table of shape (n, n_targets), or array of shape (n, m, n_targets)
            One point for each row, or m of them. A DataFrame is matched by name. A point with NaN for some targets
            is judged on the others.

        Returns
        -------
        ndarray of bool, of shape (n,) or (n, m)
            True where the point is inside. This is exact: it defines the region.
        """
        return (self.conformal_threshold >= self.scores(Y).T).T

    def volume(self, space: str = "original") -> Array:
        """Give each region's volume: a length for one target, and an area for two.

        Parameters
        ----------
        space : {"original", "transformed"}, default="original"
            Measure in the product of the targets' own units, or after `target_transform`, as the paper does.

        Returns
        -------
        ndarray of shape (n,)
            The volumes.
        """
        return np.exp(self.log_volume(space))

    def log_volume(self, space: str = "original") -> Array:
        """Give the log of `volume`, which stays finite with many targets or extreme units.

        Parameters
        ----------
        space : {"original", "transformed"}, default="original"
            As in `volume`.

        Returns
        -------
        ndarray of shape (n,)
            The natural logarithms.
        """
        check_choice("space", space, SPACES)
        return self.log_volumes([space])[:, 0]

    def log_volumes(self, measures: Sequence[str], rough: bool = False) -> Array:
        """Give `log_volume` in several measures at the cost of one.

        Parameters
        ----------
        measures : list of str
            Those of `Space.log_units`, such as "original" and "transformed".
        rough : bool, default=False
            Use fewer points. That is accurate enough for a mean over many rows.

        Returns
        -------
        ndarray of shape (n, n_measures)
            The natural logarithms.
        """
        cost = self.cases.frontier.search_points(for_volume=True, rough=rough)
        whole_space = np.full(len(measures), np.inf)
        return self._each(lambda part, _: part.log_volumes(measures, rough), cost, whole_space, if_empty=-np.inf)

    def bounds(self) -> Array:
        """Give each region's shadow on each axis: the lowest and highest value that a target takes in it.

        With several targets, the shadow holds a target more often than `tau`. For an interval at the level `tau`,
        use the model's `predict_interval`.

        Returns
        -------
        ndarray of shape (n, n_targets, 2)
            The low and the high ends. They are NaN for an empty region, which only `where` gives.
        """
        everywhere = np.tile([-np.inf, np.inf], (len(self.target_names), 1))
        return self._each(lambda part, _: part.bounds(), self._bound_points, everywhere)

    def center(self) -> Array:
        """Give each region's most likely point, which the region of every level holds.

        Returns
        -------
        ndarray of shape (n, n_targets)
            The centres, as the model's `predict` gives them.
        """
        level_free = replace(self, conformal_threshold=np.zeros(len(self)))
        return level_free._each(lambda part, _: part.center(), 1, np.zeros(len(self.target_names)))

    def extremes(self, weights: Any = None) -> Array:
        """Give the least and greatest weighted sum of the targets inside each region.

        These hold for all weights at once, so they are wider apart than the model's `predict_total`.

        Parameters
        ----------
        weights : array-like of shape (n_targets,) or dict, optional
            Each target's factor. A target that a dict leaves out gets 0. By default, every factor is 1.

        Returns
        -------
        ndarray of shape (n, 2)
            The least and the greatest sum.
        """
        targets = self.cases.targets
        weights = read_weights(weights, self.target_names)
        used = weights != 0
        corners = np.sort(self.bounds()[:, used] * weights[used, None], axis=-1).sum(1)
        if used.sum() == 1:
            return corners
        if targets.is_affine and not targets.support.point_masses:
            origin = targets.inverse(np.zeros(len(weights)))
            direction = weights * (targets.inverse(np.ones(len(weights))) - origin)
            ends = self._each(lambda part, _: part.reach(direction), self._bound_points, [-np.inf, np.inf])
            ends += weights @ origin
        else:

            def search(part: Sublevel, rows: Array) -> Array:
                return searched_extremes(
                    part, self.cases.take(rows), self.log_quantile[rows] + self.conformal_threshold[rows], weights
                )

            ends = self._each(search, SEARCH_POINTS, [-np.inf, np.inf])
        return np.clip(ends, corners[:, :1], corners[:, 1:])

    def sample(self, n_samples: int, random_state: int | None = 0) -> Array:
        """Draw points uniformly inside each region. For likely values, use the model's `scenarios`.

        Parameters
        ----------
        n_samples : int
            The number of points for each region.
        random_state : int or None, default=0
            The seed.

        Returns
        -------
        ndarray of shape (n, n_samples, n_targets)
            The points.
        """
        if not isinstance(n_samples, Integral) or n_samples < 1:
            raise InputError(f"n_samples must be a whole number from 1 up, not {n_samples!r}.")
        self._require_bounded("uniform sample")
        return self._sampled(n_samples, int(np.random.default_rng(random_state).integers(2**63)))

    def _sampled(self, n_samples: int, seed: int) -> Array:
        def draw(part: Sublevel, rows: Array) -> Array:
            return sample(part, n_samples, np.random.default_rng([seed, rows[0]]))

        return self._each(draw, proposal_count(n_samples), np.zeros((n_samples, len(self.target_names))))

    def scores(self, Y: Any) -> Array:
        """Give the points' nonconformity scores. A region holds the points whose score is at most its threshold.

        Parameters
        ----------
        Y : table of shape (n, n_targets), or array of shape (n, m, n_targets)
            As in `contains`.

        Returns
        -------
        ndarray of shape (n,) or (n, m)
            The scores, which are infinite outside the targets' bounds.
        """
        return self.scores_at(self.cases.read_points(Y))

    def scores_at(self, points: Array) -> Array:
        """Give `scores` for an array of floats, without reading or matching any names.

        Parameters
        ----------
        points : ndarray of shape (n, n_targets) or (n, m, n_targets)
            One point for each row, or m of them.

        Returns
        -------
        ndarray of shape (n,) or (n, m)
            The scores.
        """
        n, d, shape = len(self), len(self.target_names) + bool(self.label_names), points.shape
        if d == 1 and (points.ndim == 1 or (points.ndim == 2 and points.shape[1] != 1)):
            points = points[..., None]
        if points.ndim not in (2, 3) or len(points) != n or points.shape[-1] != d:
            raise InputError(f"Expected targets of shape ({n}, {d}) or ({n}, m, {d}), but got {shape}.")
        return self._scores(points) if points.ndim == 3 else self._scores(points[:, None])[:, 0]

    def _scores(self, points: Array) -> Array:
        """(n, m), for (n, m, d) points."""
        scores, targets = np.empty(points.shape[:2], np.float32), self.cases.targets
        for rows in self.cases.batches(points.shape[1]):
            cases, log_quantile = self.cases.batch(rows), self.log_quantile[rows]
            part = cases.sublevel(log_quantile, np.zeros(len(cases)))
            for some in batches(points.shape[1], _POINTS_AT_ONCE // points.shape[-1]):
                y = points[rows, some]
                z, has_gaps = targets.forward(y), np.isnan(y).any(-1)
                log_frontier = part.log_frontier(np.nan_to_num(z) if has_gaps.any() else z)
                if has_gaps.any():
                    log_frontier = np.where(has_gaps, log_scores_with_gaps(cases, log_quantile, y), log_frontier)
                scores[rows, some] = conformal_score(log_frontier, log_quantile[:, None])
        scores[targets.support.excludes(points)] = np.inf
        return scores

    def labels(self) -> pd.DataFrame:
        """Say which labels each region holds, for a model with labels among its targets.

        Returns
        -------
        DataFrame of bool, of shape (n, n_labels)
            A column for each label that training saw, sorted. With several label targets, a column is a combination.
        """
        raise InputError(_NO_LABELS)

    def where(self, /, **labels: Any) -> Any:
        """Give the regions of the numeric targets under one label, as in ``regions.where(outcome="sold")``.

        Parameters
        ----------
        **labels
            A label for each of the `label_names`.

        Returns
        -------
        Regions
            They are empty for the rows that don't hold this label: the volume is 0, and bounds and samples are NaN.
        """
        raise InputError(_NO_LABELS)

    def _require_bounded(self, what: str) -> None:
        if np.isposinf(self.conformal_threshold).any():
            raise InputError(f"A region that is the whole space has no {what}. Calibrate on more rows or lower tau.")

    def _segments(self) -> Array:
        """For one row and one target: (parts, 2) ends, which may touch."""
        return self.cases.sublevel(self.log_quantile, self.conformal_threshold).intervals()

    def _outline(self, n_vertices: int) -> shapely.Geometry:
        """For one row and two targets."""
        return self.cases.sublevel(self.log_quantile, self.conformal_threshold).outline(n_vertices)

    @property
    def _bound_points(self) -> int:
        return self.cases.frontier.search_points(for_volume=False)

    def _each(
        self,
        measure: Callable[[Sublevel, Array], Array],
        points_per_row: int,
        if_unbounded: Any,
        if_empty: float = np.nan,
    ) -> Array:
        """`measure`, a batch of rows at a time."""
        result = np.full((len(self), *np.shape(if_unbounded)), if_unbounded, dtype=float)
        result[np.isneginf(self.conformal_threshold)] = if_empty

        def fill(batch: slice) -> None:
            rows = batch.start + np.flatnonzero(np.isfinite(self.conformal_threshold[batch]))
            if len(rows):
                cases = self.cases.batch(batch) if len(rows) == batch.stop - batch.start else self.cases.take(rows)
                result[rows] = measure(cases.sublevel(self.log_quantile[rows], self.conformal_threshold[rows]), rows)

        in_threads(fill, self.cases.batches(points_per_row))
        return result
