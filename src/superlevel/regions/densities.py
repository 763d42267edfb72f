"""Regions that are super-level sets of a mixture's density."""

from collections.abc import Sequence
from dataclasses import dataclass

import contourpy
import numpy as np
import shapely

from superlevel.frontiers import density_reach, density_volume
from superlevel.frontiers.density import DensityFrontier
from superlevel.frontiers.mixture import Dice
from superlevel.frontiers.space import Space
from superlevel.preprocessing.support import Atom
from superlevel.regions.sublevel import Sublevel
from superlevel.support.arrays import Array

_VOLUME_POINTS = 1024
_ROUGH_POINTS = 256
_LOW_CUT = -1.5  # below it the region is so small that it needs more points
_SAFE_SHARE = 1 - 1e-3  # of the threshold, so that float32 can't put a sample just outside
_ROUNDING = 1e-5  # of an interval: its ends are found in float32
_FEWEST_GRID_LINES = 96


def _extent(atom: Atom) -> tuple[float, float]:
    return (atom.low, atom.high) if atom.rounded else (atom.value, atom.value)


def _volume_points(space: Space, rough: bool) -> int:
    """Twice as many for each thing that makes the count less accurate."""
    targets = space.targets
    has_slabs = any(atom.rounded for atom in targets.support.atoms)  # each adds a part to be counted
    doublings = (len(targets.names) > 2) + (len(targets.names) > 3) + has_slabs
    return (_ROUGH_POINTS if rough else _VOLUME_POINTS) << doublings


@dataclass
class DensitySublevel(Sublevel):
    """`cut` is the log of `threshold` over the row's own q."""

    frontier: DensityFrontier
    threshold: Array
    cut: Array

    def log_frontier(self, z: Array) -> Array:
        return self.frontier.log_score(z)

    def center(self) -> Array:
        return self.frontier.center_values

    def log_volumes(self, measures: Sequence[str], rough: bool) -> Array:
        result, n_points = np.empty((len(self.cut), len(measures))), _volume_points(self.frontier.space, rough)
        if self.frontier.law.n_targets <= 2 or (self.cut >= _LOW_CUT).all():
            return density_volume.log_volumes(self.frontier, self.threshold, self.cut, measures, n_points)
        for rows, count in ((self.cut >= _LOW_CUT, n_points), (self.cut < _LOW_CUT, 4 * n_points)):
            if rows.any():
                part = self.frontier.take(rows), self.threshold[rows], self.cut[rows]
                result[rows] = density_volume.log_volumes(*part, measures, count)
        return result

    def bounds(self) -> Array:
        frontier, space = self.frontier, self.frontier.space
        if frontier.law.n_targets == 1:
            found = density_volume.segments(frontier, self.threshold)
            ends, atoms = np.tile([np.inf, -np.inf], (len(frontier), 1, 1)), found.atoms
            margin = _ROUNDING * np.diff(found.ends)[:, 0]
            np.minimum.at(ends[:, 0, 0], found.rows, found.ends[:, 0] - margin)
            np.maximum.at(ends[:, 0, 1], found.rows, found.ends[:, 1] + margin)
        else:
            ends = density_reach.box(frontier, self.threshold)
            atoms = density_reach.atoms_inside(frontier, self.threshold)
        low, high = np.maximum(ends[..., 0], space.free_box[0]), np.minimum(ends[..., 1], space.free_box[1])
        center, support = self.center(), space.targets.support
        # The centre stands in for a target that is never off its atoms.
        low, high = (np.where(low <= high, space.targets.inverse(end), center) for end in (low, high))
        for atom, inside in zip(support.atoms, atoms, strict=True):
            low[inside, atom.target] = np.minimum(low[inside, atom.target], _extent(atom)[0])
            high[inside, atom.target] = np.maximum(high[inside, atom.target], _extent(atom)[1])
        ends = np.stack([np.minimum(low, center), np.maximum(high, center)], axis=-1)
        return np.clip(ends, support.low[:, None], support.high[:, None])

    def reach(self, direction: Array) -> Array:
        return density_reach.reach(self.frontier, self.threshold, direction)

    def proposals(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        law, space = self.frontier.law, self.frontier.space
        dice = Dice.thrown(count, law.n_targets, law.freedom, rng)
        drawn, log_weights = density_volume.weighted_points(self.frontier, _SAFE_SHARE * self.threshold, self.cut, dice)
        points = space.values(drawn)
        for atom, taken in zip(space.targets.support.atoms, drawn.on_atom, strict=True):
            points[..., atom.target][taken] = rng.uniform(*_extent(atom), taken.sum())
        return points, log_weights + space.log_units(drawn, "original").astype(float)

    def intervals(self) -> Array:
        found, targets = density_volume.segments(self.frontier, self.threshold), self.frontier.space.targets
        ends = np.clip(targets.inverse(found.ends[..., None])[..., 0], targets.support.low, targets.support.high)
        for atom, (inside,) in zip(targets.support.atoms, found.atoms, strict=True):
            if inside:  # an interval that runs up to the atom's cell joins it
                reach = 1e-6 * atom.price
                ends = np.where((ends >= atom.low - reach) & (ends <= atom.high + reach), atom.value, ends)
                ends = np.r_[ends, [_extent(atom)]]
        return ends

    def outline(self, n_vertices: int) -> shapely.Geometry:
        """Traced on a grid. An atom's cell has lines on both sides of each edge, so it comes out as a thin strip."""
        targets, count = self.frontier.space.targets, max(n_vertices // 2, _FEWEST_GRID_LINES)
        low, high = targets.forward(self.bounds()[0].T)
        lines = [*targets.inverse(np.linspace(low, high, count)).T]
        for atom in targets.support.atoms:
            hair = 1e-3 * (atom.high - atom.low)
            edges = [atom.low - hair, atom.low + hair, atom.high - hair, atom.high + hair]
            lines[atom.target] = np.r_[lines[atom.target], edges]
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
