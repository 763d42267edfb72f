"""How far a density frontier's regions reach in a direction."""

import numpy as np

from superlevel.frontiers.density import DensityFrontier
from superlevel.support.arrays import Array, batches, log_sum_exp

_CLIMBS = 6
_MARGIN = 0.01  # of the width, for what the climbs leave
_VALUES_IN_CACHE = 2**16


def box(frontier: DensityFrontier, threshold: Array) -> Array:
    """(n, d, 2), transformed, for each target off its atoms. The ends are crossed where it is never off them."""
    d = frontier.law.n_targets
    bonus = frontier.best_bonus()
    return np.stack(
        [reach(frontier, threshold, axis, bonus.sum(0) - own) for axis, own in zip(np.eye(d), bonus, strict=True)], 1
    )


def atoms_inside(frontier: DensityFrontier, threshold: Array) -> Array:
    """(A, n): false where no point of the region has that atom."""
    bonus = frontier.best_bonus()
    heights = frontier.log_height + bonus.sum(0) - bonus[frontier.law.atom_target] + frontier.atom_bonus
    return log_sum_exp(np.moveaxis(heights, 1, 0)) >= frontier.log_level(threshold)


def reach(frontier: DensityFrontier, threshold: Array, direction: Array, bonus: Array | float = 0.0) -> Array:
    """(n, 2): the least and greatest `direction` . z. `bonus` is added to the pieces' log heights.

    Each piece is flattened onto the plane of `direction` and one other axis, keeping its highest values. The sum of
    those is at least g, so for more than two targets the answer errs on the wide side.
    """
    pieces, level = frontier.tilted, frontier.log_level(threshold)
    heights = frontier.log_height + bonus - level
    along = np.einsum("i,ijkn->jkn", direction, pieces.factor)
    middle, scale = np.einsum("i,ikn->kn", direction, pieces.center), np.sqrt(np.square(along).sum(0))
    radius = np.sqrt(frontier.freedom * np.expm1(np.maximum(heights, 0) / frontier.power))
    if pieces.n_pieces == 1:
        half = np.where(heights >= 0, radius * scale * (1 + 1e-6), -np.inf)
        return np.concatenate([middle - half, middle + half]).T
    free = [j for j in np.argsort(np.abs(direction), kind="stable")[:-1] if j not in pieces.atom_target]
    across = pieces.factor[free[0]] if free else np.zeros_like(along)
    lean = (along * across).sum(0) / scale**2
    # A target with an atom can't be the other axis. With none left, nothing holds the pieces apart sideways.
    width = np.sqrt(np.square(across - lean * along).sum(0)) + 1e-12 if free else np.ones_like(scale)
    side = pieces.center[free[0]] if free else np.zeros_like(scale)
    origin, unit = (middle * pieces.weight).sum(0), (scale * pieces.weight).sum(0)
    side_unit = (width * pieces.weight).sum(0)
    flat = [(middle - origin) / unit, scale / unit, (side - side[0]) / side_unit, width / side_unit]
    flat = np.stack([*flat, lean * unit / side_unit, heights, radius]).astype(np.float32)
    ends = [
        _climb(flat[..., rows], frontier.freedom, frontier.power)
        for rows in batches(len(frontier), _VALUES_IN_CACHE // (2 * pieces.n_pieces**2))
    ]
    low, high = np.concatenate(ends, axis=1) * unit + origin
    margin = _MARGIN * np.maximum(high - low, 0)
    return np.column_stack([low - margin, high + margin])


def _climb(flat: Array, freedom: float, power: float) -> Array:
    """(2, n). From every piece's own edge, climb through ellipses that lie inside the region.

    log g is convex in the pieces' squared distances, so its tangent gives such an ellipse. Axes are
    (way, start, piece, row), and a point is (t, s), with t along the direction.
    """
    middle, scale, side, width, lean, heights, radius = flat
    way = np.array([-1, 1], np.float32)[:, None, None]
    t = middle + way * radius * scale
    s = side + lean * (t - middle)
    sharp, narrow = scale**-2, width**-2
    curvatures = sharp + narrow * lean**2, -narrow * lean, narrow
    best = np.full(t.shape, -np.inf, np.float32)
    for _ in range(_CLIMBS):
        forward = t[:, :, None] - middle
        sideways = s[:, :, None] - side - lean * forward
        pull_s = narrow * sideways
        pull_t = sharp * forward
        spread = 1 + (pull_t * forward + pull_s * sideways) / freedom
        pull_t -= lean * pull_s
        terms = heights - power * np.log(spread)
        top = terms.max(2)
        shares = np.exp(terms - top[:, :, None])
        total = shares.sum(2)
        shares /= spread
        tt, ts, ss, slope_t, slope_s = ((shares * part).sum(2).astype(float) for part in (*curvatures, pull_t, pull_s))
        determinant = np.maximum(tt * ss - ts**2, 1e-7 * tt * ss)
        to_t, to_s = (ts * slope_s - ss * slope_t) / determinant, (ts * slope_t - tt * slope_s) / determinant
        room = (top + np.log(total)) * total * freedom / power - slope_t * to_t - slope_s * to_s
        step = way * np.sqrt(np.maximum(room, 0) / (determinant * ss))
        t, s = (t + to_t + step * ss).astype(np.float32), (s + to_s - step * ts).astype(np.float32)
        best = np.where(room >= 0, np.maximum(best, way * t), best)
    return best.max(1) * way[:, 0]
