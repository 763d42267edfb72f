"""Compiling inner loops with numba, where numpy would spend most of a query on them.

A compiled function fills arrays that it is given and returns none, since numba would unpickle their type, and a loaded
model is to run no pickle. Its innermost loops go over points or rows, so that they run on vectors. They
always write, as in `a += change`, because a write under a condition is several times slower.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit, types

# What each hand-written piece buys. The figures are the CPU time of a whole query with the library's version in its
# place, over the time with ours, as a geometric mean on the five tables of `make bench`. Under 1.05, a piece must go.
#
#                                 in its place     centre, bounds and volume   contains
#   `quick_exp` and `quick_log`   the C library    1.8                         1.4
#   `anchors.neighbours`          numpy's solver   1.3                         1.4
#   `anchors.forest`              LightGBM         1.07                        1.2
#
# On the two tables whose anchors have trees, the last line is 1.2 and 1.5.

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "arcp", "reassoc", "nsz"}}
_F, _I = np.float32, np.int32

inlined = njit(inline="always", error_model="numpy")


def compiled(*arguments: Any) -> Callable:
    """Compiled on import, or read from numba's cache, so that no query waits for it. The first time takes seconds."""

    def decorate(function: Callable) -> Callable:
        try:
            return njit(arguments, cache=True, **_OPTIONS)(function)
        except (RuntimeError, OSError):  # there is no folder for the cache, or it is full or read-only
            return njit(arguments, **_OPTIONS)(function)

    return decorate


def given(n_axes: int, kind: Any = types.float64) -> Any:
    """The type of an array that is read."""
    return types.Array(kind, n_axes, "C", readonly=True)


def filled(n_axes: int, kind: Any = types.float64) -> Any:
    """The type of an array that is written."""
    return types.Array(kind, n_axes, "C")


@inlined
def quick_log(x: np.float32) -> np.float32:
    """From the float's exponent and the series for artanh. Unlike the C library's, it runs on vectors."""
    bits = _F(x).view(_I)
    exponent = _I(_I(bits - _I(0x3F3504F3)) >> _I(23))  # leaves a mantissa between 1 / sqrt(2) and sqrt(2)
    mantissa = _I(bits - _I(exponent << _I(23))).view(_F)
    s = (mantissa - _F(1)) / (mantissa + _F(1))
    square = s * s
    return _F(exponent) * _F(0.69314718) + s * (_F(2) + square * (_F(2 / 3) + square * (_F(0.4) + square * _F(2 / 7))))


@inlined
def quick_exp(x: np.float32) -> np.float32:
    """For x <= 0, as a power of 2 times Taylor's series."""
    x = max(x, _F(-80))
    twos = _I(x * _F(1.44269504) - _F(0.5))
    r = x - _F(twos) * _F(0.69314718)
    series = _F(1 / 6) + r * (_F(1 / 24) + r * (_F(1 / 120) + r * _F(1 / 720)))
    return (_F(1) + r * (_F(1) + r * (_F(0.5) + r * series))) * _I(_I(twos + _I(127)) << _I(23)).view(_F)
