"""Regions under linear constraints: those of the free targets, cut by the polytope and mapped to the user's targets."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from superlevel.errors import InputError
from superlevel.frontiers.sublevel import Sublevel
from superlevel.preprocessing.constraints import WHY_WHOLE_ROWS, Constraints
from superlevel.preprocessing.polytope import Polytope
from superlevel.preprocessing.targets import read_weights
from superlevel.regions.batch import Regions
from superlevel.regions.cases import Cases
from superlevel.regions.rows import CENTERS_SCORE
from superlevel.regions.sampling import proposal_count, sample
from superlevel.support.arrays import Array, log_sum_exp

_SHARE_POINTS = 2048  # the share of a region that a face cuts off is then right to about 0.01
_ROUGH_SHARE_POINTS = 256


class ConstrainedRegions(Regions):
    """Every point that they give obeys the constraints. Volume leaves out the last-named target of each equality."""

    @classmethod
    def of(cls, cases: Cases, free: Regions) -> "ConstrainedRegions":
        return cls(free.tau, cases, free.log_quantile, free.conformal_threshold)

    @property
    def constraints(self) -> Constraints:
        assert self.cases.constraints is not None
        return self.cases.constraints

    @cached_property
    def free(self) -> Regions:
        """The regions of the free targets, which the polytope has not cut yet."""
        return Regions(self.tau, self.cases.free, self.log_quantile, self.conformal_threshold)

    @cached_property
    def polytope(self) -> Polytope:
        return self.constraints.polytope(self.cases.targets.support)

    def _scores(self, points: Array) -> Array:
        if np.isnan(points).any():
            raise InputError(f"The targets hold missing values (NaN). {WHY_WHOLE_ROWS}Drop those rows, or fill them.")
        scores = self.free.scores_at(self.constraints.free(points))
        if len(self.polytope.faces):  # a centre that had to be moved onto a face is no longer where G is least
            scores[(points == self.center()[:, None]).all(-1)] = CENTERS_SCORE
        scores[self.constraints.excludes(points)] = np.inf
        return scores

    def center(self) -> Array:
        return self.constraints.targets(self.polytope.moved_inside(self.free.center()))

    def log_volumes(self, measures: Sequence[str], rough: bool = False) -> Array:
        in_own_units = np.array([measure != "transformed" for measure in measures])
        log_volumes = self.free.log_volumes(measures, rough) + self.constraints.log_jacobian * in_own_units
        if not len(self.polytope.faces):
            return log_volumes
        cut = np.flatnonzero(np.isfinite(self.conformal_threshold) & self.polytope.cuts(self.free.bounds()))
        count = _ROUGH_SHARE_POINTS if rough else _SHARE_POINTS

        def log_share(part: Sublevel, _: Array) -> Array:
            points, log_weights = part.proposals(count, np.random.default_rng(0))
            whole = log_sum_exp(log_weights.T)
            kept = log_sum_exp(np.where(self.polytope.holds(points), log_weights, -np.inf).T)
            # A part too small for any point to fall in it counts as half a point's share.
            return np.maximum(kept - np.where(np.isfinite(whole), whole, 0), -np.log(2 * count)) * np.isfinite(whole)

        log_volumes[cut] += self.free.take(cut)._each(log_share, count, 0.0)[:, None]
        return log_volumes

    def bounds(self) -> Array:
        free_bounds, support = self.free.bounds(), self.constraints.support
        forms = map(self.constraints.free_form, np.eye(len(self.target_names)))
        ends = np.stack([self._range_of(form, free_bounds) for form in forms], axis=1)
        return self._holding(np.clip(ends, support.low[:, None], support.high[:, None]), self.center())

    def extremes(self, weights: Any = None) -> Array:
        weights = read_weights(weights, self.target_names)
        used = weights != 0
        corners = np.sort(self.bounds()[:, used] * weights[used, None], axis=-1).sum(1)
        ends = self._range_of(self.constraints.free_form(weights), self.free.bounds())
        return self._holding(np.clip(ends, corners[:, :1], corners[:, 1:]), self.center() @ weights)

    def _sampled(self, n_samples: int, seed: int) -> Array:
        def draw(part: Sublevel, rows: Array) -> Array:
            return sample(_Cut(part, self.polytope), n_samples, np.random.default_rng([seed, rows[0]]))

        shape = np.zeros((n_samples, len(self.constraints.free_names)))
        return self.constraints.targets(self.free._each(draw, proposal_count(n_samples), shape))

    def _segments(self) -> Array:
        return self.free._segments()  # an inequality on a single target is only a bound

    def _outline(self, n_vertices: int) -> shapely.Geometry:
        if len(self.constraints.free_names) < 2:
            raise InputError(
                "Under an equality the region of two targets is a line, which has no polygon. Use bounds()."
            )
        outline = self.free._outline(n_vertices)
        for face in self.polytope.faces if not outline.is_empty else []:
            outline = outline.intersection(_half_plane(face, np.reshape(outline.bounds, (2, 2))))
            if outline.is_empty:
                break
        to_targets = self.constraints.to_targets
        return shapely.transform(outline, lambda points: points @ to_targets[:, :-1].T + to_targets[:, -1])

    def _range_of(self, form: Array, free_bounds: Array) -> Array:
        """(n, 2): the least and greatest `form` @ [u, 1], before the polytope's cut."""
        used = np.flatnonzero(form[:-1])
        if len(used) > 1:
            return self.free.extremes(form[:-1]) + form[-1]
        return np.sort(free_bounds[:, used] * form[used, None], axis=-1).sum(1) + form[-1]

    def _holding(self, ends: Array, center: Array) -> Array:
        """`ends`, widened to the centre. A region that is the whole space keeps its infinite ends."""
        ends = np.stack([np.minimum(ends[..., 0], center), np.maximum(ends[..., 1], center)], axis=-1)
        ends[np.isposinf(self.conformal_threshold)] = -np.inf, np.inf
        return ends


@dataclass
class _Cut:
    """What `sample` needs of the part of a region that lies in a polytope."""

    region: Sublevel
    polytope: Polytope

    def center(self) -> Array:
        return self.polytope.moved_inside(self.region.center())

    def proposals(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        points, log_weights = self.region.proposals(count, rng)
        return points, np.where(self.polytope.holds(points), log_weights, -np.inf)


def _half_plane(face: Array, corners: Array) -> shapely.Geometry:
    """The part of the box with (2, 2) `corners` where `face` @ [u, 1] >= 0."""
    ring = np.array(shapely.box(*corners.ravel()).exterior.coords)
    values, kept = ring @ face[:-1] + face[-1], []
    for start, end, before, after in zip(ring, ring[1:], values, values[1:], strict=False):
        kept += [start] if before >= 0 else []
        kept += [start + (end - start) * before / (before - after)] if before * after < 0 else []
    return shapely.Polygon(kept if len(kept) > 2 else None)
