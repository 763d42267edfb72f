"""The density frontier's two inner loops, compiled by numba. numpy would spend most of a query on them.

They work in float32, to about six digits. What decides `contains` is computed in numpy and float64.
They return no arrays, since numba would unpickle their type, and a loaded model is to run no pickle.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit, types

from superlevel.support.arrays import Array


def _compiled(*arguments: Any) -> Callable:
    """Compiled on import, or read from numba's cache, so that no query waits for it. The first time takes seconds."""
    fastmath = {"contract", "arcp", "reassoc", "nsz"}
    return njit(arguments, cache=True, nogil=True, error_model="numpy", fastmath=fastmath)


def _array(n_axes: int, kind: Any = types.float64) -> Any:
    return types.Array(kind, n_axes, "C", readonly=True)


_inlined = njit(inline="always", error_model="numpy")
_NUMBER, _SINGLES = types.float64, _array(3, types.float32)
_F, _I = np.float32, np.int32
_CLIMBS = 12
_HELP = 1.5  # in log height: the most that the others are taken to add where one piece leads
_SETTLED = 4e-3  # of a piece's scale: a climb that gains less has arrived


@_inlined
def _log(x: np.float32) -> np.float32:
    """From the float's exponent and the series for artanh. Unlike the C library's, it runs on vectors."""
    bits = _F(x).view(_I)
    exponent = _I(_I(bits - _I(0x3F3504F3)) >> _I(23))  # leaves a mantissa between 1 / sqrt(2) and sqrt(2)
    mantissa = _I(bits - _I(exponent << _I(23))).view(_F)
    s = (mantissa - _F(1)) / (mantissa + _F(1))
    square = s * s
    return _F(exponent) * _F(0.69314718) + s * (_F(2) + square * (_F(2 / 3) + square * (_F(0.4) + square * _F(2 / 7))))


@_inlined
def _exp(x: np.float32) -> np.float32:
    """For x <= 0, as a power of 2 times Taylor's series."""
    x = max(x, _F(-80))
    twos = _I(x * _F(1.44269504) - _F(0.5))
    r = x - _F(twos) * _F(0.69314718)
    series = _F(1 / 6) + r * (_F(1 / 24) + r * (_F(1 / 120) + r * _F(1 / 720)))
    return (_F(1) + r * (_F(1) + r * (_F(0.5) + r * series))) * _I(_I(twos + _I(127)) << _I(23)).view(_F)


@_compiled(
    _array(3),
    _SINGLES,
    _SINGLES,
    _array(3),
    _array(4),
    _array(2),
    _array(3),
    _NUMBER,
    _array(2, types.float32),
    types.float32[:, ::1],
)
def log_student_sums(
    z: Array, free: Array, bonus_of: Array, center: Array, factor: Array, log_height: Array, bonus: Array,
    freedom: float, power: Array, sums: Array,
) -> None:  # fmt: skip
    """Fill (n, m) `sums` with the log of the sum over pieces of height (1 + |r|^2 / freedom)^-power.

    r is as in `Mixture`. `z` and `free`, which is 0 for a target on an atom, are (d, n, m). `bonus_of`, (A, n, m), is
    1 where an atom's `bonus` is added to the log height. `power` is (n, m).
    """
    (d, n, m), k = z.shape, log_height.shape[0]
    terms = np.empty((k, m), _F)
    noise, top, total, inverse_freedom = np.empty((d, m), _F), np.empty(m, _F), np.empty(m, _F), _F(1 / freedom)
    for row in range(n):
        for piece in range(k):
            total[:] = 0
            for j in range(d):
                middle, inverse_scale = center[j, piece, row], _F(1 / factor[j, j, piece, row])
                for i in range(m):
                    noise[j, i] = _F(z[j, row, i] - middle)
                for earlier in range(j):
                    slope = _F(factor[j, earlier, piece, row])
                    for i in range(m):
                        noise[j, i] -= slope * noise[earlier, i]
                for i in range(m):
                    noise[j, i] *= inverse_scale * free[j, row, i]
                    total[i] += noise[j, i] * noise[j, i]
            height = _F(log_height[piece, row])
            for i in range(m):
                terms[piece, i] = height - power[row, i] * _log(_F(1) + total[i] * inverse_freedom)
            for atom in range(bonus.shape[0]):
                extra = _F(bonus[atom, piece, row])
                for i in range(m):
                    terms[piece, i] += extra * bonus_of[atom, row, i]
            for i in range(m):
                top[i] = terms[piece, i] if piece == 0 else max(top[i], terms[piece, i])
        total[:] = 0
        for piece in range(k):
            for i in range(m):
                total[i] += _exp(terms[piece, i] - top[i])
        for i in range(m):
            sums[row, i] = top[i] + _log(total[i])


@_compiled(_array(2), *[_NUMBER] * 5)
def _next_edge(
    pieces: Array, t: float, s: float, way: float, freedom: float, power: float
) -> tuple[float, float, bool]:
    """The farthest point of the tangent's ellipse at (t, s). If that is empty, its centre, which lies higher."""
    total = tt = ts = ss = slope_t = slope_s = 0.0
    top = -np.inf
    for piece in range(len(pieces)):
        top = max(top, pieces[piece, 5])
    for piece in range(len(pieces)):
        sharp, narrow, lean = 1 / pieces[piece, 1] ** 2, 1 / pieces[piece, 3] ** 2, pieces[piece, 4]
        forward = t - pieces[piece, 0]
        sideways = s - pieces[piece, 2] - lean * forward
        spread = 1 + (sharp * forward**2 + narrow * sideways**2) / freedom
        value = float(_exp(_F(pieces[piece, 5] - top - power * _log(_F(spread)))))
        share = value / spread
        total += value
        tt += share * (sharp + narrow * lean**2)
        ts -= share * narrow * lean
        ss += share * narrow
        slope_t += share * (sharp * forward - lean * narrow * sideways)
        slope_s += share * narrow * sideways
    determinant = max(tt * ss - ts**2, 1e-12 * tt * ss)
    to_t, to_s = (ts * slope_s - ss * slope_t) / determinant, (ts * slope_t - tt * slope_s) / determinant
    room = (top + np.log(total)) * total * freedom / power - slope_t * to_t - slope_s * to_s
    step = way * np.sqrt(max(room, 0.0) / (determinant * ss))
    return t + to_t + step * ss, s + to_s - step * ts, room >= 0


@_compiled(_array(3), _NUMBER, _NUMBER, types.float64[:, ::1])
def farthest(pieces: Array, freedom: float, power: float, ends: Array) -> None:
    """Fill (n, 2) `ends` with the least and greatest t where a sum of Student pieces in the plane (t, s) reaches 1.

    `pieces` is (n, K, 6): each one's t and its scale, its s and its scale at fixed t, the slope of s on t, and its log
    height. From every piece's own edge it climbs through ellipses that lie inside the region: the log of the sum is
    convex in the pieces' squared distances, so its tangent gives such an ellipse.
    """
    n, k = pieces.shape[:2]
    ends[:] = -np.inf
    for row in range(n):
        middle, scale, side, _, lean, height = pieces[row].T
        radius = np.sqrt(freedom * np.expm1(np.maximum(height, 0.0) / power))
        hope = np.sqrt(freedom * np.expm1(np.maximum(height + _HELP, 0.0) / power))
        for end, way in enumerate((-1.0, 1.0)):
            for start in np.argsort(-(way * middle + radius * scale)):
                # In every part of the region, some piece has at least 1 / K.
                if height[start] < -np.log(k) or way * middle[start] + hope[start] * scale[start] <= ends[row, end]:
                    continue
                t = middle[start] + way * radius[start] * scale[start]
                s = side[start] + lean[start] * (t - middle[start])
                for _climb in range(_CLIMBS):
                    before = t
                    t, s, inside = _next_edge(pieces[row], t, s, way, freedom, power)
                    if inside:
                        ends[row, end] = max(ends[row, end], way * t)
                    if abs(t - before) < _SETTLED * scale[start]:
                        break
        ends[row, 0] *= -1
