"""How far a density frontier's regions reach in a direction."""

import numpy as np

from superlevel.frontiers.mixture.climb import farthest
from superlevel.frontiers.mixture.density import DensityFrontier
from superlevel.support.arrays import Array, log_sum_exp

_MARGIN = 0.01  # of the width, for what the climbs leave


def box(frontier: DensityFrontier, threshold: Array) -> Array:
    """(n, d, 2), transformed, for each target off its point masses. The ends are crossed where it is never off them."""
    return frontier.kept(_box, threshold)


def _box(frontier: DensityFrontier, threshold: Array) -> Array:
    d = frontier.distribution.n_targets
    bonus = frontier.best_bonus()
    return np.stack(
        [reach(frontier, threshold, axis, bonus.sum(0) - own) for axis, own in zip(np.eye(d), bonus, strict=True)], 1
    )


def masses_inside(frontier: DensityFrontier, threshold: Array) -> Array:
    """(A, n): false where no point of the region has that point mass."""
    bonus = frontier.best_bonus()
    heights = frontier.log_height + bonus.sum(0) - bonus[frontier.distribution.mass_target] + frontier.mass_bonus
    return log_sum_exp(np.moveaxis(heights, 1, 0)) >= frontier.log_level(threshold)


def reach(frontier: DensityFrontier, threshold: Array, direction: Array, bonus: Array | float = 0.0) -> Array:
    """(n, 2): the least and greatest `direction` . z. `bonus` is added to the components' log heights.

    Each component is flattened onto the plane of `direction` and one other axis, keeping its highest values. The sum of
    those is at least g, so for more than two targets the answer errs on the wide side.
    """
    components, level = frontier.tilted, frontier.log_level(threshold)
    heights = frontier.log_height + bonus - level
    along = np.einsum("i,ijkn->jkn", direction, components.factor)
    middle, scale = np.einsum("i,ikn->kn", direction, components.center), np.sqrt(np.square(along).sum(0))
    if components.n_components == 1:
        radius = np.sqrt(frontier.dof * np.expm1(np.maximum(heights, 0) / frontier.power))
        half = np.where(heights >= 0, radius * scale * (1 + 1e-6), -np.inf)
        return np.concatenate([middle - half, middle + half]).T
    free = [j for j in np.argsort(np.abs(direction), kind="stable")[:-1] if j not in components.mass_target]
    across = components.factor[free[0]] if free else np.zeros_like(along)
    lean = (along * across).sum(0) / scale**2
    # A target with a point mass can't be the other axis. With none left, nothing holds the components apart sideways.
    width = np.sqrt(np.square(across - lean * along).sum(0)) + 1e-12 if free else np.ones_like(scale)
    side = components.center[free[0]] if free else np.zeros_like(scale)
    flat = np.stack([middle.T, scale.T, side.T, width.T, lean.T, heights.T], axis=-1)
    ends = np.empty((len(frontier), 2))
    farthest(np.ascontiguousarray(flat), float(frontier.dof), float(frontier.power), ends)
    low, high = ends.T
    margin = _MARGIN * np.maximum(high - low, 0)
    return np.column_stack([low - margin, high + margin])
