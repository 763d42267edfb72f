"""The compiled search for the ends of a density frontier's region in a plane."""

import numpy as np
from numba import types

from superlevel.support.arrays import Array
from superlevel.support.compiled import compiled, filled, given, quick_exp, quick_log

_NUMBER, _F = types.float64, np.float32
_CLIMBS = 12
_HELP = 1.5  # in log height: the most that the others are taken to add where one component leads
_SETTLED = 4e-3  # of a component's scale: a climb that gains less has arrived


@compiled(given(2), *[_NUMBER] * 5)
def _next_edge(
    components: Array, t: float, s: float, way: float, dof: float, power: float
) -> tuple[float, float, bool]:
    """The farthest point of the tangent's ellipse at (t, s). If that is empty, its centre, which lies higher."""
    total = tt = ts = ss = slope_t = slope_s = 0.0
    top = -np.inf
    for component in range(len(components)):
        top = max(top, components[component, 5])
    for component in range(len(components)):
        sharp, narrow, lean = (
            1 / components[component, 1] ** 2,
            1 / components[component, 3] ** 2,
            components[component, 4],
        )
        forward = t - components[component, 0]
        sideways = s - components[component, 2] - lean * forward
        spread = 1 + (sharp * forward**2 + narrow * sideways**2) / dof
        value = float(quick_exp(_F(components[component, 5] - top - power * quick_log(_F(spread)))))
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
    for row in range(n):
        middle, scale, side, _, lean, height = components[row].T
        radius = np.sqrt(dof * np.expm1(np.maximum(height, 0.0) / power))
        hope = np.sqrt(dof * np.expm1(np.maximum(height + _HELP, 0.0) / power))
        for end, way in enumerate((-1.0, 1.0)):
            for start in np.argsort(-(way * middle + radius * scale)):
                # In every part of the region, some component has at least 1 / K.
                if height[start] < -np.log(k) or way * middle[start] + hope[start] * scale[start] <= ends[row, end]:
                    continue
                t = middle[start] + way * radius[start] * scale[start]
                s = side[start] + lean[start] * (t - middle[start])
                for _climb in range(_CLIMBS):
                    before = t
                    t, s, inside = _next_edge(components[row], t, s, way, dof, power)
                    if inside:
                        ends[row, end] = max(ends[row, end], way * t)
                    if abs(t - before) < _SETTLED * scale[start]:
                        break
        ends[row, 0] *= -1
