"""Regions that are ellipsoids in the transformed space, cut at the targets' bounds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy.special import betainc, fdtri

from superlevel.frontiers.ball import log_unit_ball_volume
from superlevel.frontiers.elliptical import Elliptical
from superlevel.frontiers.fitted import LevelSets
from superlevel.frontiers.scores import LEAST_SCORE
from superlevel.frontiers.space import Space
from superlevel.frontiers.sublevel import Sublevel
from superlevel.support.arrays import Array, batches, log_sum_exp

_VOLUME_POINTS = 1024
_ROUGH_POINTS = 128
_VALUES_AT_ONCE = 2**21
_NEGLIGIBLE = 1e-3  # of the volume. Where the bounds cut off less, the closed form is used
_INSIDE = 1 - 1e-6  # of the radius, so that rounding on the way to own units leaves a point inside
_FALLBACK_LOG_WEIGHT = -1e4  # below that of any uniform point


@dataclass
class EllipsoidLevelSets(LevelSets):
    """G is the squared distance of `distribution`. `features` are the network's, and `tau` is the level of q."""

    distribution: Elliptical
    features: Array
    space: Space
    tau: float

    @classmethod
    def of(cls, distribution: Elliptical, features: Array, space: Space, tau: float) -> "EllipsoidLevelSets":
        """A centre beyond the bounds is moved onto them, since every region must hold its centre."""
        return cls(replace(distribution, center=np.clip(distribution.center, *space.box)), features, space, tau)

    def log_score(self, z: Array) -> Array:
        return np.log(np.maximum(self.distribution.squared_distances(z), LEAST_SCORE))

    def refiner_features(self) -> Array:
        """The network's features, the log size, and the log of G's quantile, which is an F distribution's."""
        d, log_size = self.distribution.n_targets, self.distribution.log_determinant
        log_quantile = np.full(len(log_size), np.log(d * fdtri(d, self.distribution.dof, self.tau)))
        return np.concatenate([self.features, np.c_[log_size / d, log_quantile]], axis=1, dtype=np.float32)

    def at(self, threshold: Array, log_ratio: Array) -> Sublevel:
        return EllipsoidSublevel(self, np.sqrt(threshold))


@dataclass
class EllipsoidSublevel(Sublevel):
    sets: EllipsoidLevelSets
    radius: Array

    def log_frontier(self, z: Array) -> Array:
        return self.sets.log_score(z)

    def center(self) -> Array:
        return self._own_units(self.sets.distribution.center)

    def log_volumes(self, measures: Sequence[str], rough: bool) -> Array:
        distribution, space = self.sets.distribution, self.sets.space
        d, shares = distribution.n_targets, self._shares_within_bounds()
        transformed = self._log_whole_volume() + np.log(shares).sum(1)
        original = transformed + space.targets.log_inverse_jacobian(distribution.center)
        counted = np.flatnonzero((shares.prod(1) < 1 - _NEGLIGIBLE) | (not space.targets.is_affine))
        if len(counted):
            offsets = self._offsets(_ROUGH_POINTS if rough else _VOLUME_POINTS, np.random.default_rng(0))
            for some in batches(len(counted), _VALUES_AT_ONCE // (len(offsets) * d)):
                rows = counted[some]
                _, *log_weights = self._weighted_points(rows, offsets)
                # If no point lies within the bounds, the product of each target's own share stands.
                for result, logs in zip((transformed, original), log_weights, strict=True):
                    result[rows] = np.where(np.isfinite(logs).any(1), log_sum_exp(logs.T), result[rows])
        return np.column_stack([transformed if one == "transformed" else original for one in measures])

    def bounds(self) -> Array:
        center, reach = self.sets.distribution.center, self.radius[:, None] * self.sets.distribution.spreads / _INSIDE
        return np.stack([self._own_units(center - reach), self._own_units(center + reach)], axis=-1)

    def reach(self, direction: Array) -> Array:
        distribution = self.sets.distribution
        middle, reach = distribution.center @ direction, self.radius * distribution.spread_along(direction) / _INSIDE
        return np.column_stack([middle - reach, middle + reach])

    def proposals(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Where bounds cut off nearly all of an ellipsoid, points that were pulled within them make up the number."""
        z, _, log_weights = self._weighted_points(slice(None), self._offsets(count, rng))
        strays = ~np.isfinite(log_weights)
        if strays.any():
            center = self.sets.distribution.center[:, None]
            offsets = np.clip(z, *self.sets.space.box) - center
            distances = np.sqrt(self.sets.distribution.squared_distances(center + offsets))
            z = center + offsets * np.minimum(_INSIDE * self.radius[:, None] / (distances + 1e-300), 1)[..., None]
            log_weights = np.where(strays, self._log_whole_volume()[:, None] + _FALLBACK_LOG_WEIGHT, log_weights)
        return self._own_units(z), log_weights

    def intervals(self) -> Array:
        return self.bounds()[0]

    def outline(self, n_vertices: int) -> shapely.Geometry:
        distribution, support = self.sets.distribution, self.sets.space.targets.support
        angles = np.arange(n_vertices) * 2 * np.pi / n_vertices
        offsets = np.c_[np.cos(angles), np.sin(angles)] @ distribution.factor.T
        ring = self.sets.space.targets.inverse(
            distribution.center[0] + self.radius[0] * distribution.scale[0] * offsets
        )
        corners = np.clip([ring.min(0), ring.max(0)], support.low, support.high)
        return shapely.make_valid(shapely.Polygon(ring)).intersection(shapely.box(*corners.ravel()))

    def _own_units(self, z: Array) -> Array:
        targets = self.sets.space.targets
        return np.clip(targets.inverse(z), targets.support.low, targets.support.high)

    def _log_whole_volume(self) -> Array:
        d = self.sets.distribution.n_targets
        return log_unit_ball_volume(d) + d * np.log(self.radius) + self.sets.distribution.log_determinant

    def _shares_within_bounds(self) -> Array:
        """(n, d): the share of the ellipsoid that each target's own bounds leave. One coordinate of a ball is Beta."""
        distribution, power = self.sets.distribution, (self.sets.distribution.n_targets + 1) / 2
        ends = (self.sets.space.box[:, None] - distribution.center) / (self.radius[:, None] * distribution.spreads)
        below_low, below_high = betainc(power, power, (1 + ends.clip(-1, 1)) / 2)
        return np.maximum(below_high - below_low, 1e-300)

    def _offsets(self, count: int, rng: np.random.Generator) -> Array:
        """(m, d): uniform points of the shared ellipsoid of radius 1, in opposite pairs."""
        d = self.sets.distribution.n_targets
        noise = rng.normal(size=(count // 2, d))
        ball = noise * (_INSIDE * rng.random(len(noise)) ** (1 / d) / np.linalg.norm(noise, axis=1))[:, None]
        return np.r_[ball, -ball] @ self.sets.distribution.factor.T

    def _weighted_points(self, rows: Array | slice, offsets: Array) -> tuple[Array, Array, Array]:
        """(n, m, d) transformed points, and the log-volume that each stands for: transformed, and in own units."""
        distribution, space = self.sets.distribution.take(rows), self.sets.space
        z = distribution.center[:, None] + (self.radius[rows, None] * distribution.scale)[:, None] * offsets
        within = ((z >= space.box[0]) & (z <= space.box[1])).all(-1)
        transformed = np.where(within, self._log_whole_volume()[rows, None] - np.log(len(offsets)), -np.inf)
        at = distribution.center[:, None] if space.targets.is_affine else z
        return z, transformed, transformed + space.targets.log_inverse_jacobian(at)
