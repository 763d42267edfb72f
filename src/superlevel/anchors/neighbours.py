"""The kriging equations of `metric.loss_and_gradients`, for queries: many rows' equations are solved side by side."""

import numpy as np
from numba import types

from superlevel.support.arrays import Array
from superlevel.support.compiled import compiled, filled, given

_BLOCK = 64  # rows


@compiled(given(2), given(2), given(2, types.int64), given(3), given(1), filled(2), filled(3))
def _solve(
    places: Array, known: Array, nearest: Array, centred: Array, kernel: Array, towards: Array, solved: Array
) -> None:
    """Fill (k, n) `towards` with the neighbours' covariances to the row, and (1 + d, k, n) `solved`.

    That is the inverse of their own covariances, times `towards` and times (d, k, n) `centred`.
    """
    (n, k), p, width = nearest.shape, places.shape[1], nearest.shape[1] + len(solved)
    nugget, cusp, level = kernel[0], kernel[1], kernel[2]
    points, system, ratio = np.empty((k + 1, p, _BLOCK)), np.empty((k, width, _BLOCK)), np.empty(_BLOCK)
    for first in range(0, n, _BLOCK):
        count = min(_BLOCK, n - first)
        for i in range(count):
            for a in range(k + 1):  # the row itself comes last
                place = known[nearest[first + i, a]] if a < k else places[first + i]
                for axis in range(p):
                    points[a, axis, i] = place[axis]
        for a in range(k):
            for b in range(a, k + 1):
                entry = system[a, b]
                for i in range(count):
                    entry[i] = 0
                for axis in range(p):
                    for i in range(count):
                        gap = points[a, axis, i] - points[b, axis, i]
                        entry[i] += gap * gap
                constant = level + nugget * (a == b)
                for i in range(count):
                    distance = np.sqrt(max(entry[i], 1e-12))
                    entry[i] = constant + (distance + 1 + cusp) * np.exp(-distance)
            for i in range(count):
                towards[a, first + i] = system[a, k, i]
                for j in range(len(centred)):
                    system[a, k + 1 + j, i] = centred[j, a, first + i]
        for a in range(k):  # Gauss's elimination, on the upper half of a symmetric matrix
            for b in range(a + 1, k):
                for i in range(count):
                    ratio[i] = system[a, b, i] / system[a, a, i]
                for c in range(b, width):
                    above, entry = system[a, c], system[b, c]
                    for i in range(count):
                        entry[i] -= ratio[i] * above[i]
        for c in range(k, width):
            for a in range(k - 1, -1, -1):
                entry = system[a, c]
                for b in range(a + 1, k):
                    slope, later = system[a, b], system[b, c]
                    for i in range(count):
                        entry[i] -= slope[i] * later[i]
                for i in range(count):
                    entry[i] /= system[a, a, i]
                    solved[c - k, a, first + i] = entry[i]


def kriged(
    places: Array, known: Array, nearest: Array, values: Array, kernel: Array, noise: Array
) -> tuple[Array, Array, Array]:
    """Mean, variance and local roughness at `places`, each (d, n), from the (n, k) `nearest` of the `known` places.

    `values` are those neighbours', (d, k, n).
    """
    kernel, noise = np.exp(kernel) + (1e-6, 0, 0), np.exp(noise)[..., None]
    average = values.mean(1)
    centred = np.ascontiguousarray(values - average[:, None])
    towards, solved = np.empty(values.shape[1:]), np.empty((1 + len(values), *values.shape[1:]))
    _solve(*map(np.ascontiguousarray, (places, known, nearest)), centred, kernel, towards, solved)
    weights, innovations = solved[0], solved[1:]
    unexplained = np.maximum(1 + kernel.sum() - (weights * towards).sum(0), 1e-7)
    misfit = np.maximum((innovations * centred).mean(1), 0)
    variance = unexplained * (misfit * noise[0] + noise[1]) + 1e-6
    roughness = (np.abs(weights) * np.square(innovations)).sum(1) * np.square(unexplained)
    return average + (weights * centred).sum(1), variance, roughness
