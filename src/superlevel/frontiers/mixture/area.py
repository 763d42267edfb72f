"""The area of a density frontier's regions for two targets, as a sum of thin strips.

The first target is cut into strips. Along each strip's middle line, the second target's intervals are found on a grid.
For the same work, this is several times as accurate as counting drawn points. L counts lines, and G a line's points.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from superlevel.frontiers.distribution import Points
from superlevel.frontiers.mixture.density import DensityFrontier
from superlevel.frontiers.mixture.reach import box
from superlevel.frontiers.space import Space
from superlevel.support.arrays import Array, log_sum_exp

_FINENESS = 0.75  # of the root of the points asked for, in strips and along each. The components add their own
_FARTHEST = 1e300


def log_areas(frontier: DensityFrontier, threshold: Array, measures: Sequence[str], n_points: int) -> Array:
    """(n, measures), from about `n_points` a row. It is minus infinity where no strip met the region."""
    reach, count = box(frontier, threshold)[:, 0], round(_FINENESS * math.sqrt(n_points))
    parts = [
        _log_areas(frontier.take(rows), threshold[rows], reach[rows], measures, count)
        for rows in frontier.in_cache(n_points)
    ]
    return np.concatenate(parts)


def _log_areas(frontier: DensityFrontier, threshold: Array, reach: Array, measures: Sequence[str], count: int) -> Array:
    space, level = frontier.space, frontier.log_level(threshold)
    edges = _strip_edges(frontier, level, reach, count)
    lines = _lines(space, edges)
    n, n_lines = lines.z.shape[1:]
    owners, ends = _intervals(frontier, level, lines, count)
    point_masses = np.flatnonzero(space.mass_target == 1).tolist()
    masses_inside = [
        frontier.quick_log_density(_on_mass(space, lines, point_mass)) >= level[:, None] for point_mass in point_masses
    ]
    log_areas = np.empty((n, len(measures)))
    for j, measure in enumerate(measures):
        mass_widths = space.mass_widths(measure)
        widths = _gaps(space, 0, edges, measure) * ~lines.on_mass[:, :, : edges.shape[1] - 1].any(0)
        widths = np.c_[widths, np.tile(mass_widths[space.mass_target == 0], (n, 1))]
        lengths = np.bincount(owners, _gaps(space, 1, ends, measure)[:, 0], n * n_lines).reshape(n, n_lines)
        lengths = lengths + sum(
            width * inside for width, inside in zip(mass_widths[point_masses], masses_inside, strict=True)
        )
        with np.errstate(divide="ignore"):
            log_areas[:, j] = log_sum_exp((np.log(np.maximum(widths, 0)) + np.log(np.maximum(lengths, 0))).T)
    return log_areas


def _gaps(space: Space, target: int, z: Array, measure: str) -> Array:
    """Between neighbouring values of `z`. Far out on a compressed tail, own units overflow."""
    return np.diff(space.in_units(target, z, measure).clip(-_FARTHEST, _FARTHEST))


def _radii(frontier: DensityFrontier, room: Array) -> Array:
    """In scales: where a component has fallen by `room` in log height."""
    return np.sqrt(frontier.dof * np.expm1(np.maximum(room, 0) / frontier.power))


def _strip_edges(frontier: DensityFrontier, level: Array, reach: Array, count: int) -> Array:
    """(n, strips + 1), in order. Each component adds its own ends, so that a small island gets a strip."""
    space, components = frontier.space, frontier.tilted
    low, high = reach.clip(*space.free_box[:, 0]).T[..., None]
    low, high = np.where(low < high, [low, high], frontier.center.z[0])
    half = _radii(frontier, frontier.log_height - level) * components.factor[0, 0]
    cells = np.tile(space.cells[:, space.mass_target == 0].ravel(), (len(level), 1))
    steps = (1 - np.cos(np.linspace(0, np.pi, count + 1))) / 2  # closer at the ends, where the outline turns fastest
    edges = [low + (high - low) * steps, (components.center[0] - half).T, (components.center[0] + half).T, cells]
    return np.sort(np.concatenate(edges, axis=1).clip(low, high), axis=1)


def _lines(space: Space, edges: Array) -> Points:
    """The first target alone: each strip's middle, and then each of its point masses."""
    values = [value for value, target in zip(space.mass_values, space.mass_target, strict=True) if target == 0]
    z = np.c_[(edges[:, 1:] + edges[:, :-1]) / 2, np.tile(values, (len(edges), 1))][None]
    return Points(z, space.in_cells(z))


def _on_mass(space: Space, lines: Points, point_mass: int) -> Points:
    on_mass = lines.on_mass.copy()
    on_mass[point_mass] = True
    return Points(np.concatenate([lines.z, np.full_like(lines.z, space.mass_values[point_mass])]), on_mass)


def _intervals(frontier: DensityFrontier, level: Array, lines: Points, count: int) -> tuple[Array, Array]:
    """Each interval's line, counted over all rows, and its two ends."""
    # Measured from the centre, a narrow region keeps its digits in float32.
    origin, (n, n_lines) = frontier.center.z, lines.z.shape[1:]
    components = replace(frontier.tilted, center=frontier.tilted.center - origin.transpose(0, 2, 1))
    centered = replace(frontier, tilted=components)
    lines = Points((lines.z - origin[:1]).astype(np.float32), lines.on_mass)
    low, high = (frontier.space.free_box[:, 1, None, None] - origin[1]).astype(np.float32)

    n_points = count + components.n_components
    z = np.empty((2, n, n_lines, n_points), np.float32)
    z[0] = lines.z[0, ..., None]
    _fill_grid(z[1], centered, level, lines, low, high)
    log_density = centered.quick_log_density(Points(z.reshape(2, n, -1), lines.on_mass.repeat(n_points, axis=2)))
    inside = np.zeros((n * n_lines, n_points + 1), bool)  # each line ends outside, so no interval joins the next
    inside[:, :-1] = (log_density >= level[:, None].astype(np.float32)).reshape(-1, n_points)
    owners, places = np.divmod(np.flatnonzero(np.diff(inside.ravel(), prepend=False)), n_points + 1)
    around = owners * n_points + np.array([np.maximum(places - 1, 0), np.minimum(places, n_points - 1)])

    # The distance from a component's centre is nearly linear between two points, and the log density is not.
    rows = owners // n_lines
    before, after = np.abs(_radii(frontier, -log_density.take(around)) - _radii(frontier, -level)[rows])
    left, right = z[1].take(around)
    ends = origin[1, rows, 0] + left + (right - left) * before / (before + after + 1e-300)
    return frontier.space.off_the_cells(1, owners[::2], ends.clip(*frontier.space.free_box[:, 1]).reshape(-1, 2))


def _fill_grid(grid: Array, frontier: DensityFrontier, level: Array, lines: Points, low: Array, high: Array) -> None:
    """(n, L, G) values of the second target, in order: evenly across what can be inside, and each component's top."""
    components, count = frontier.tilted, grid.shape[-1] - frontier.tilted.n_components
    center, factor = (values[..., None].astype(np.float32) for values in (components.center[1], components.factor[1]))
    noise = components.noise_at(lines)[0]
    tops = center + factor[0] * noise
    # Inside the region, some component has at least 1 / K of the level.
    room = (frontier.log_height - level + np.log(components.n_components))[..., None]
    for bonus, taken in zip(frontier.mass_bonus, lines.on_mass, strict=True):
        room = room + bonus[..., None] * taken
    with np.errstate(invalid="ignore"):  # NaN where a component doesn't reach the line
        half = np.sqrt(np.square(1.01 * _radii(frontier, room), dtype=np.float32) - np.square(noise)) * factor[1]
    first = np.fmin(np.fmin.reduce(tops - half), tops.max(0))
    last = np.fmax(np.fmax.reduce(tops + half), first)
    first, last = first.clip(low, high), last.clip(low, high)
    steps = np.linspace(0, 1, count, dtype=np.float32)
    grid[..., :count] = np.stack([first, last], axis=-1) @ np.array([1 - steps, steps])
    grid[..., count:] = np.minimum(np.maximum(tops, first), last).transpose(1, 2, 0)
    grid.sort()
