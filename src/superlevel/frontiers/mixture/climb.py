"""The compiled search for the ends of a density frontier's region in a plane."""

import numpy as np
from numba import types

from superlevel.support.arrays import Array
from superlevel.support.compiled import compiled, filled, given, quick_exp, quick_log

_NUMBER, _F = types.float64, np.float32
_CLIMBS = 12
_HELP = 1.5  # in log height: the most that the others are taken to add where one component leads
_SETTLED = 4e-3  # of a component's scale: a climb that gains less has arrived


@compiled(given(2), *[_NUMBER] * 6)
def _next_edge(
    parts: Array, top: float, t: float, s: float, way: float, dof: float, power: float
) -> tuple[float, float, bool]:
    """The farthest point of the tangent's ellipse at (t, s). If that is empty, its centre, which lies higher.

    `parts` is one row's components as (6, K), with each scale's inverse square in its place. `top` is the highest's.
    """
    total = tt = ts = ss = slope_t = slope_s = 0.0
    for component in range(parts.shape[1]):
        sharp, narrow, lean = parts[1, component], parts[3, component], parts[4, component]
        forward = t - parts[0, component]
        sideways = s - parts[2, component] - lean * forward
        spread = 1 + (sharp * forward**2 + narrow * sideways**2) / dof
        value = float(quick_exp(_F(parts[5, component] - top - power * quick_log(_F(spread)))))
        share = value / spread
        total += value
        tt += share * (sharp + narrow * lean**2)
        ts -= share * narrow * lean
        ss += share * narrow
        slope_t += share * (sharp * forward - lean * narrow * sideways)
        slope_s += share * narrow * sideways
    determinant = max(tt * ss - ts**2, 1e-12 * tt * ss)
    to_t, to_s = (ts * slope_s - ss * slope_t) / determinant, (ts * slope_t - tt * slope_s) / determinant
    room = (top + np.log(total)) * total * dof / power - slope_t * to_t - slope_s * to_s
    step = way * np.sqrt(max(room, 0.0) / (determinant * ss))
    return t + to_t + step * ss, s + to_s - step * ts, room >= 0


@compiled(given(3), _NUMBER, _NUMBER, filled(2))
def farthest(components: Array, dof: float, power: float, ends: Array) -> None:
    """Fill (n, 2) `ends` with the least and greatest t where a sum of Student components in the plane (t, s) reaches 1.

    `components` is (n, K, 6): each one's t and its scale, its s and its scale at fixed t, the slope of s on t, and
    its log height. From every component's own edge it climbs through ellipses that lie inside the region: the log of
    the sum is convex in the components' squared distances, so its tangent gives such an ellipse.
    """
    n, k = components.shape[:2]
    ends[:] = -np.inf
    parts, radius, hope = np.empty((6, k)), np.empty(k), np.empty(k)
    for row in range(n):
        middle, scale, side, _, lean, height = components[row].T
        top = height.max()
        for i in range(k):
            for part in range(6):
                parts[part, i] = components[row, i, part]
            parts[1, i], parts[3, i] = 1 / parts[1, i] ** 2, 1 / parts[3, i] ** 2
            radius[i] = np.sqrt(dof * np.expm1(max(height[i], 0.0) / power))
            hope[i] = np.sqrt(dof * np.expm1(max(height[i] + _HELP, 0.0) / power))
        for end, way in enumerate((-1.0, 1.0)):
            for start in np.argsort(-(way * middle + radius * scale)):
                # In every part of the region, some component has at least 1 / K.
                if height[start] < -np.log(k) or way * middle[start] + hope[start] * scale[start] <= ends[row, end]:
                    continue
                t = middle[start] + way * radius[start] * scale[start]
                s = side[start] + lean[start] * (t - middle[start])
                for _climb in range(_CLIMBS):
                    before = t
                    t, s, inside = _next_edge(parts, top, t, s, way, dof, power)
                    if inside:
                        ends[row, end] = max(ends[row, end], way * t)
                    if abs(t - before) < _SETTLED * scale[start]:
                        break
        ends[row, 0] *= -1
