"""The targets' bounds and point masses, as the mixture meets them in the transformed space."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from superlevel.frontiers.distribution import Points
from superlevel.preprocessing.targets import TargetTransform
from superlevel.support.arrays import Array

_FAR = 1e6  # a point beyond this is outside every bounded region, and its square would overflow
_CLEARANCE = 1e-9  # keeps a point out of a cell after the way to own units and back


@dataclass
class Space:
    """`box` is (2, d): the transformed bounds. `cells` is (2, A): the ends of each point mass's cell."""

    targets: TargetTransform
    box: Array
    cells: Array

    @classmethod
    def of(cls, targets: TargetTransform) -> "Space":
        support = targets.support
        box = targets.forward(np.array([support.low, support.high]))
        cells = [
            targets.maps[point_mass.target].forward(np.array([point_mass.low, point_mass.high]))
            for point_mass in support.point_masses
        ]
        return cls(targets, box, np.reshape(cells, (-1, 2)).T)

    @cached_property
    def mass_target(self) -> Array:
        return np.array([point_mass.target for point_mass in self.targets.support.point_masses], dtype=int)

    @cached_property
    def mass_values(self) -> list[float]:
        maps = self.targets.maps
        return [
            float(maps[point_mass.target].forward(np.array(point_mass.value)))
            for point_mass in self.targets.support.point_masses
        ]

    @cached_property
    def free_box(self) -> Array:
        """`box`, less the cells of point masses that lie on a bound."""
        low, high = self.box.copy()
        for target, (start, end) in zip(self.mass_target, self.cells.T, strict=True):
            if start <= self.box[0, target]:
                low[target] = min(end + _CLEARANCE, high[target])
            elif end >= self.box[1, target]:
                high[target] = max(start - _CLEARANCE, low[target])
        return np.array([low, high])

    def in_cells(self, z: Array) -> Array:
        """(A, n, m) for (d, n, m) values. A point mass of a later target than these is never met."""
        inside = np.zeros((len(self.mass_target), *z.shape[1:]), bool)
        for a, (target, (low, high)) in enumerate(zip(self.mass_target, self.cells.T, strict=True)):
            if target < len(z):
                inside[a] = (z[target] >= low) & (z[target] <= high)
        return inside

    def points(self, z: Array) -> Points:
        """From (n, m, d) transformed targets."""
        z = z.transpose(2, 0, 1)
        return Points(np.ascontiguousarray(z.clip(-_FAR, _FAR)), self.in_cells(z))

    def possible(self, drawn: Points) -> Array:
        """(n, m): false for a draw that left the bounds, or strayed into a point mass's cell."""
        possible = np.ones(drawn.z.shape[1:], bool)
        for j, (z, (low, high)) in enumerate(zip(drawn.z, self.free_box.T.tolist(), strict=True)):
            own = np.flatnonzero(self.mass_target == j)
            if not len(own) and low == -np.inf and high == np.inf:
                continue
            allowed = (z >= low) & (z <= high)
            for start, end in self.cells.T[own].tolist():
                if low < end and start < high:
                    allowed &= (z < start) | (z > end)
            for point_mass in own:
                allowed |= drawn.on_mass[point_mass]
            possible &= allowed
        return possible

    def off_the_cells(self, target: int, owners: Array, ends: Array) -> tuple[Array, Array]:
        """The owners and ends of intervals, without the point masses' cells, which are judged by themselves."""
        for low, high in self.cells.T[self.mass_target == target]:
            ends = np.concatenate([np.minimum(ends, low), np.maximum(ends, high)])
            kept = ends[:, 0] < ends[:, 1]
            owners, ends = np.tile(owners, 2)[kept], ends[kept]
        return owners, ends

    def in_units(self, target: int, z: Array, measure: str) -> Array:
        return z if measure == "transformed" else self.targets.inverse_of(target, z)

    def reflected(self, drawn: Points) -> Points:
        """With the draws that left the bounds mirrored back inside."""
        for z, (low, high) in zip(drawn.z, self.free_box.T.tolist(), strict=True):
            if low > -np.inf:
                np.maximum(z, 2 * low - z, out=z)
            if high < np.inf:
                np.minimum(z, 2 * high - z, out=z)
        return drawn

    def values(self, points: Points) -> Array:
        """(n, m, d), in own units and within the bounds."""
        support = self.targets.support
        y = np.empty(points.z.shape)
        for j, z in enumerate(points.z):  # one target at a time, which keeps numpy's inner loops long
            self.targets.inverse_of(j, z).clip(support.low[j], support.high[j], out=y[j])
        for point_mass, taken in zip(support.point_masses, points.on_mass, strict=True):
            y[point_mass.target][taken] = point_mass.value
        return y.transpose(1, 2, 0)

    def log_stretch(self, z: Array) -> Array:
        """For (d, ...) values: the log of the length that a transformed unit has where regions are to be smallest."""
        if not self.targets.in_own_units:
            return np.zeros_like(z)
        return np.array([one.log_inverse_slope(values) for one, values in zip(self.targets.maps, z, strict=True)])

    @property
    def measure(self) -> str:
        """The one in which regions are to be smallest."""
        return "nominal" if self.targets.in_own_units else "transformed"

    @property
    def is_unbounded(self) -> bool:
        return bool(np.isinf(self.box).all())

    @property
    def is_plain(self) -> bool:
        """Whether an ellipsoid stays a whole ellipsoid in own units."""
        return self.is_unbounded and self.targets.is_affine and not len(self.mass_target)

    def mass_widths(self, measure: str) -> Array:
        if measure == "transformed":
            return np.maximum(self.cells[1] - self.cells[0], 1e-30)
        widths = [
            point_mass.nominal_width if measure == "nominal" else point_mass.high - point_mass.low
            for point_mass in self.targets.support.point_masses
        ]
        return np.maximum(widths, np.finfo(float).tiny)

    def log_units(self, points: Points, measure: str) -> Array:
        """(n, m): the log of the volume that a unit of the free transformed targets stands for.

        `measure` is "transformed", "original" for own units, or "nominal", where a point mass has its nominal width.
        """
        total = np.zeros(points.z.shape[1:], points.z.dtype)
        for j, (one, z) in enumerate(zip(self.targets.maps, points.z, strict=True)):
            logs = np.zeros_like(z) if measure == "transformed" else one.log_inverse_slope(z)
            if measure != "transformed" and self.targets.kind == "log":
                logs = logs + one.inverse(z)
            for a in np.flatnonzero(self.mass_target == j):
                logs = np.where(points.on_mass[a], float(np.log(self.mass_widths(measure)[a])), logs)
            total += logs
        return total
