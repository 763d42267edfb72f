"""Regions that are super-level sets of a mixture's density."""

from collections.abc import Sequence
from dataclasses import dataclass

import contourpy
import numpy as np
import shapely

from superlevel.frontiers.distribution import BaseSamples
from superlevel.frontiers.fitted import LevelSets
from superlevel.frontiers.mixture import reach, volume
from superlevel.frontiers.mixture.density import DensityFrontier
from superlevel.frontiers.space import Space
from superlevel.frontiers.sublevel import Sublevel
from superlevel.preprocessing.support import PointMass
from superlevel.support.arrays import Array

_VOLUME_POINTS = 1024
_ROUGH_POINTS = 256
_LOW_LOG_RATIO = -1.5  # below it the region is so small that it needs more points
_SAFE_SHARE = 1 - 1e-3  # of the threshold, so that float32 can't put a sample just outside
_ROUNDING = 1e-5  # of an interval: its ends are found in float32
_FEWEST_GRID_LINES = 96


def _extent(point_mass: PointMass) -> tuple[float, float]:
    return (point_mass.low, point_mass.high) if point_mass.rounded else (point_mass.value, point_mass.value)


def _volume_points(space: Space, rough: bool) -> int:
    """Twice as many for each thing that makes the count less accurate."""
    targets = space.targets
    has_slabs = any(point_mass.rounded for point_mass in targets.support.point_masses)  # each adds a part to be counted
    doublings = (len(targets.names) > 2) + (len(targets.names) > 3) + has_slabs
    return (_ROUGH_POINTS if rough else _VOLUME_POINTS) << doublings


@dataclass
class DensityLevelSets(LevelSets):
    """`inputs` are the network's, and `tau` is the level of the rows' own q."""

    frontier: DensityFrontier
    inputs: Array
    tau: float

    def log_score(self, z: Array) -> Array:
        return self.frontier.log_score(z)

    def refiner_features(self) -> Array:
        """The inputs, the distribution's log size, and its own log q."""
        log_size, log_quantile = self.frontier.distribution.log_size, self.frontier.log_quantile(self.tau)
        return np.concatenate([self.inputs, log_size[:, None], log_quantile[:, None]], axis=1, dtype=np.float32)

    def at(self, threshold: Array, log_ratio: Array) -> Sublevel:
        return DensitySublevel(self.frontier, threshold, log_ratio)


@dataclass
class DensitySublevel(Sublevel):
    """`log_ratio` is the log of `threshold` over the row's own q."""

    frontier: DensityFrontier
    threshold: Array
    log_ratio: Array

    def log_frontier(self, z: Array) -> Array:
        return self.frontier.log_score(z)

    def center(self) -> Array:
        return self.frontier.center_values

    def log_volumes(self, measures: Sequence[str], rough: bool) -> Array:
        result, n_points = np.empty((len(self.log_ratio), len(measures))), _volume_points(self.frontier.space, rough)
        if self.frontier.distribution.n_targets <= 2 or (self.log_ratio >= _LOW_LOG_RATIO).all():
            return volume.log_volumes(self.frontier, self.threshold, self.log_ratio, measures, n_points)
        for rows, count in (
            (self.log_ratio >= _LOW_LOG_RATIO, n_points),
            (self.log_ratio < _LOW_LOG_RATIO, 4 * n_points),
        ):
            if rows.any():
                part = self.frontier.take(rows), self.threshold[rows], self.log_ratio[rows]
                result[rows] = volume.log_volumes(*part, measures, count)
        return result

    def bounds(self) -> Array:
        frontier, space = self.frontier, self.frontier.space
        if frontier.distribution.n_targets == 1:
            found = volume.segments(frontier, self.threshold)
            ends, point_masses = np.tile([np.inf, -np.inf], (len(frontier), 1, 1)), found.point_masses
            margin = _ROUNDING * np.diff(found.ends)[:, 0]
            np.minimum.at(ends[:, 0, 0], found.rows, found.ends[:, 0] - margin)
            np.maximum.at(ends[:, 0, 1], found.rows, found.ends[:, 1] + margin)
        else:
            ends = reach.box(frontier, self.threshold)
            point_masses = reach.masses_inside(frontier, self.threshold)
        low, high = np.maximum(ends[..., 0], space.free_box[0]), np.minimum(ends[..., 1], space.free_box[1])
        center, support = self.center(), space.targets.support
        # The centre stands in for a target that is never off its point masses.
        low, high = (np.where(low <= high, space.targets.inverse(end), center) for end in (low, high))
        for point_mass, inside in zip(support.point_masses, point_masses, strict=True):
            low[inside, point_mass.target] = np.minimum(low[inside, point_mass.target], _extent(point_mass)[0])
            high[inside, point_mass.target] = np.maximum(high[inside, point_mass.target], _extent(point_mass)[1])
        ends = np.stack([np.minimum(low, center), np.maximum(high, center)], axis=-1)
        return np.clip(ends, support.low[:, None], support.high[:, None])

    def reach(self, direction: Array) -> Array:
        return reach.reach(self.frontier, self.threshold, direction)

    def proposals(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        distribution, space = self.frontier.distribution, self.frontier.space
        base = BaseSamples.random(count, distribution.n_targets, distribution.dof, rng)
        drawn, log_weights = volume.weighted_points(self.frontier, _SAFE_SHARE * self.threshold, self.log_ratio, base)
        points = space.values(drawn)
        for point_mass, taken in zip(space.targets.support.point_masses, drawn.on_mass, strict=True):
            points[..., point_mass.target][taken] = rng.uniform(*_extent(point_mass), taken.sum())
        return points, log_weights + space.log_units(drawn, "original").astype(float)

    def intervals(self) -> Array:
        found, targets = volume.segments(self.frontier, self.threshold), self.frontier.space.targets
        ends = np.clip(targets.inverse(found.ends[..., None])[..., 0], targets.support.low, targets.support.high)
        for point_mass, (inside,) in zip(targets.support.point_masses, found.point_masses, strict=True):
            if inside:  # an interval that runs up to the point mass's cell joins it
                hair = 1e-6 * point_mass.nominal_width
                ends = np.where(
                    (ends >= point_mass.low - hair) & (ends <= point_mass.high + hair), point_mass.value, ends
                )
                ends = np.r_[ends, [_extent(point_mass)]]
        return ends

    def outline(self, n_vertices: int) -> shapely.Geometry:
        """Traced on a grid. A point mass's cell has lines beside each edge, so it comes out as a thin strip."""
        targets, count = self.frontier.space.targets, max(n_vertices // 2, _FEWEST_GRID_LINES)
        low, high = targets.forward(self.bounds()[0].T)
        lines = [*targets.inverse(np.linspace(low, high, count)).T]
        for point_mass in targets.support.point_masses:
            hair = 1e-3 * (point_mass.high - point_mass.low)
            edges = [point_mass.low - hair, point_mass.low + hair, point_mass.high - hair, point_mass.high + hair]
            lines[point_mass.target] = np.r_[lines[point_mass.target], edges]
        across, up = (
            np.unique(np.clip(line, *ends))
            for line, *ends in zip(lines, targets.support.low, targets.support.high, strict=True)
        )
        if min(len(across), len(up)) < 2:
            return shapely.Polygon()
        grid = np.stack(np.meshgrid(across, up), axis=-1)
        scores = self.frontier.log_score(targets.forward(grid.reshape(1, -1, 2))).reshape(grid.shape[:2])
        tracer = contourpy.contour_generator(across, up, np.exp(scores / 2), fill_type="OuterOffset")
        rings = [
            np.split(points, starts[1:-1])
            for points, starts in zip(*tracer.filled(-1, np.sqrt(self.threshold[0])), strict=True)
        ]
        return shapely.union_all([shapely.make_valid(shapely.Polygon(outer, holes)) for outer, *holes in rings])
