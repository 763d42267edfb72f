"""The size of a density frontier's regions: intervals for one target, strips for two, weighted points for more."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from superlevel.frontiers.ball import log_unit_ball_volume
from superlevel.frontiers.distribution import BaseSamples, Mixture, Points, even_base_samples
from superlevel.frontiers.mixture.area import log_areas
from superlevel.frontiers.mixture.density import DensityFrontier
from superlevel.support.arrays import Array, log_sum_exp

_GRID = np.linspace(-1, 1, 11)  # across each component
_SECTIONS = np.linspace(0, 1, 16)
_ROUNDS = 2  # a straight line through the last section then finds the crossing to six digits
_LEAST_STRETCH = 0.4
_WIDENING = 1.0  # over the number of targets, since more of them put more draws at the edge anyway
_OWN_WEIGHT = 0.25  # of the draws go by the components' own weights, in case their volumes are misjudged
_MASS_DRAWS = 0.4  # of a point mass's mass: it is thin, so most of the volume lies elsewhere


@dataclass
class Segments:
    """Intervals of one transformed target: each one's row and ends. `point_masses`, (A, n), says which are inside."""

    rows: Array
    ends: Array
    point_masses: Array


def segments(frontier: DensityFrontier, threshold: Array) -> Segments:
    """The level's crossings are bracketed on a grid across every component, and then narrowed."""
    return frontier.kept(_segments, threshold)


def _segments(frontier: DensityFrontier, threshold: Array) -> Segments:
    level, space = frontier.log_level(threshold), frontier.space
    # Inside the region, some component has at least 1 / K of the level.
    room = np.maximum(frontier.log_height + np.log(frontier.distribution.n_components) - level, 0)
    radius = 1.01 * np.sqrt(frontier.dof * np.expm1(room / frontier.power)) * frontier.tilted.diagonal[0]
    grid = frontier.tilted.center[0].T[..., None] + radius.T[..., None] * _GRID
    grid = grid.reshape(len(frontier), len(radius) * len(_GRID))
    if frontier.warm_up is not None:  # the centre is then no component's own
        grid = np.c_[grid, frontier.center.z[0]]
    grid = np.sort(np.clip(grid, *space.free_box[:, 0]), axis=1)
    inside = np.zeros((len(grid), grid.shape[1] + 2), bool)
    inside[:, 1:-1] = _excess(frontier, grid, level) >= 0
    rows, places = np.nonzero(inside[:, 1:] != inside[:, :-1])
    brackets = grid[rows, np.maximum(places - 1, 0)], grid[rows, np.minimum(places, grid.shape[1] - 1)]
    ends = _crossings(frontier.take(rows), level[rows], *brackets).reshape(-1, 2)
    rows, ends = space.off_the_cells(0, rows[::2], ends)
    if not space.mass_values:
        return Segments(rows, ends, np.zeros((0, len(frontier)), bool))
    point_masses = np.broadcast_to(
        np.reshape(space.mass_values, (1, -1, 1)), (len(frontier), len(space.mass_values), 1)
    )
    return Segments(rows, ends, (frontier.log_density(space.points(point_masses)) >= level[:, None]).T)


def _excess(frontier: DensityFrontier, z: Array, level: Array) -> Array:
    off_masses = np.zeros((len(frontier.mass_bonus), *z.shape), bool)
    return frontier.quick_log_density(Points(z[None], off_masses)) - level[:, None]


def _crossings(frontier: DensityFrontier, level: Array, left: Array, right: Array) -> Array:
    rows = np.arange(len(left))
    for _ in range(_ROUNDS):
        grid = left[:, None] + (right - left)[:, None] * _SECTIONS
        excess = _excess(frontier, grid, level)
        after = np.maximum(((excess >= 0) != (excess[:, :1] >= 0)).argmax(1), 1)
        left, right = grid[rows, after - 1], grid[rows, after]
    at_left, at_right = np.abs(excess[rows, after - 1]), np.abs(excess[rows, after])
    return left + (right - left) * at_left / (at_left + at_right + 1e-300)


def weighted_points(
    frontier: DensityFrontier, threshold: Array, log_ratio: Array, base: BaseSamples
) -> tuple[Points, Array]:
    """Draws from the components, and the log of the transformed volume that each stands for in its free targets.

    That is minus infinity outside the region. The components are magnified, so that many draws fall near its edge.
    """
    components, d = _weighted_by_volume(frontier, threshold), frontier.distribution.n_targets
    if frontier.warm_up is not None:  # the window's components may be far wider or narrower than their region
        components = components.mixed_with(
            replace(frontier.warm_up, mass_probability=_MASS_DRAWS * frontier.warm_up.mass_probability)
        )
    stretch = np.maximum(np.exp(np.minimum(log_ratio, 20) / 2), _LEAST_STRETCH)
    components = replace(components, factor=components.factor * (1 + _WIDENING / d) * stretch)
    drawn = components.draw(base)
    inside = frontier.quick_log_density(drawn) >= frontier.log_level(threshold)[:, None].astype(np.float32)
    log_weights = -np.float32(np.log(base.component.shape[1])) - components.log_density(drawn)
    return drawn, np.where(inside & frontier.space.possible(drawn), log_weights, -np.inf)


def _weighted_by_volume(frontier: DensityFrontier, threshold: Array) -> Mixture:
    """The tilted components, each weighing about what it adds to the region's volume: a low, wide one adds the most."""
    components = frontier.tilted
    above = frontier.log_height - frontier.log_level(threshold)
    log_shares = np.log(components.weight) - np.abs(above) + components.n_targets / 2 * np.log1p(np.maximum(above, 0))
    weight = (1 - _OWN_WEIGHT) * softmax(log_shares, axis=0) + _OWN_WEIGHT * components.weight
    return replace(components, weight=weight, mass_probability=_MASS_DRAWS * components.mass_probability)


def log_volumes(
    frontier: DensityFrontier, threshold: Array, log_ratio: Array, measures: Sequence[str], n_points: int
) -> Array:
    """(n, measures). See `Space.log_units` for the measures."""
    distribution, space = frontier.distribution, frontier.space
    if distribution.n_targets == 1:
        found = segments(frontier, threshold)
        return np.column_stack([_log_lengths(frontier, found, measure) for measure in measures])
    if distribution.n_components == 1 and space.is_plain:
        exact = _log_ellipsoid_volumes(frontier, threshold)
        return np.column_stack([exact + space.log_units(frontier.center, measure)[:, 0] for measure in measures])
    if distribution.n_targets == 2:
        result = log_areas(frontier, threshold, measures, n_points)
    else:
        result = _counted_log_volumes(frontier, threshold, log_ratio, measures, n_points)
    if (missed := np.isneginf(result[:, 0])).any():  # so small that no point fell inside: nearly one ellipsoid
        tiny = frontier.take(missed)
        guess = _log_ellipsoid_volumes(tiny, np.minimum(threshold[missed], 0.1))
        result[missed] = np.column_stack([guess + space.log_units(tiny.center, one)[:, 0] for one in measures])
    return result


def _counted_log_volumes(
    frontier: DensityFrontier, threshold: Array, log_ratio: Array, measures: Sequence[str], n_points: int
) -> Array:
    distribution = frontier.distribution
    base, result = (
        even_base_samples(n_points, distribution.n_targets, distribution.dof),
        np.empty((len(frontier), len(measures))),
    )
    for rows in frontier.in_cache(n_points):
        drawn, log_weights = weighted_points(frontier.take(rows), threshold[rows], log_ratio[rows], base)
        for j, measure in enumerate(measures):
            result[rows, j] = log_sum_exp((log_weights + frontier.space.log_units(drawn, measure)).T)
    return result


def _log_ellipsoid_volumes(frontier: DensityFrontier, threshold: Array) -> Array:
    """Of the highest component alone."""
    d = frontier.distribution.n_targets
    highest = frontier.log_height.argmax(0), np.arange(len(frontier))
    log_determinants = np.log(frontier.tilted.diagonal).sum(0)[highest]
    return log_unit_ball_volume(d) + d / 2 * np.log(threshold) + log_determinants


def _log_lengths(frontier: DensityFrontier, found: Segments, measure: str) -> Array:
    ends = frontier.space.in_units(0, found.ends, measure)
    lengths = np.bincount(found.rows, ends[:, 1] - ends[:, 0], len(frontier))
    lengths = lengths + frontier.space.mass_widths(measure) @ found.point_masses
    return np.log(np.maximum(lengths, np.finfo(float).tiny))
