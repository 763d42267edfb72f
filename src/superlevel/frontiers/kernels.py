"""A mixture's compiled inner loops: drawing from it, and summing its components at many points.

They work in float32, to about six digits. What decides `contains` is computed in numpy and float64.
Arguments are named and shaped as in `Mixture`, `Points` and `BaseSamples`.

Some refiners of format 2 split on these sums' last digit, so another order of the arithmetic changes their answers.
"""

import numpy as np
from numba import types

from superlevel.support.arrays import Array
from superlevel.support.compiled import compiled, filled, given, quick_exp, quick_log

_F = np.float32
_U = np.uint64  # an index that can't be negative needs no test for counting from the end
_BLOCK = 512  # points, whose terms stay in the processor's nearest cache
_SINGLE, _FLAG, _TARGETS = types.float32, types.boolean, given(1, types.int64)


@compiled(
    given(2), given(3), given(4), given(3), _TARGETS, given(2), given(3, _SINGLE), given(3), filled(3, _SINGLE),
    filled(3, _FLAG),
)  # fmt: skip
def draw_points(
    weight: Array, center: Array, factor: Array, mass_probability: Array, mass_target: Array,
    component_uniforms: Array, noise: Array, mass_uniforms: Array, z: Array, on_mass: Array,
) -> None:  # fmt: skip
    """Fill `z` and `on_mass`. Each component takes a run of the base samples as long as its weight.

    The base samples have an axis of rows, whose length is 1 if all rows share them.
    """
    (d, n, m), k = z.shape, len(weight)
    own = np.empty((d, m), _F)  # the noise, which is 0 on a point mass
    for row in range(n):
        line, end, share = min(row, len(component_uniforms) - 1), 0, 0.0
        for component in range(k):
            share += weight[component, row]
            start, end = end, m if component == k - 1 else np.searchsorted(component_uniforms[line], share)
            count = end - start
            for j in range(d):
                source, kept, below = noise[j, line, start:], own[j], 0.0
                for i in range(count):
                    kept[i] = source[i]
                for mass in range(len(mass_target)):
                    if mass_target[mass] == j:
                        uniforms, taken = mass_uniforms[j, line, start:], on_mass[mass, row, start:]
                        above = below + mass_probability[mass, component, row]
                        for i in range(count):
                            hit = (uniforms[i] >= below) & (uniforms[i] < above)
                            taken[i] = hit
                            kept[i] *= _F(not hit)
                        below = above
                values, middle = z[j, row, start:], _F(center[j, component, row])
                for i in range(count):
                    values[i] = middle
                for earlier in range(j + 1):
                    slope = _F(factor[j, earlier, component, row])
                    for i in range(count):
                        values[i] += slope * own[earlier, i]


@compiled(
    given(3, _SINGLE), given(3, _FLAG), _TARGETS, given(3), given(4), given(2), given(3), *[types.float64] * 3,
    filled(2, _SINGLE),
)  # fmt: skip
def log_student_sums(
    z: Array, on_mass: Array, mass_target: Array, center: Array, factor: Array, log_height: Array, bonus: Array,
    dof: float, power: float, mass_power: float, sums: Array,
) -> None:  # fmt: skip
    """Fill (n, m) `sums` with the log of the sum over components of height (1 + |r|^2 / dof)^-power.

    Each point mass that a point is on adds its `bonus` to the log height, and takes `mass_power` off the power.
    """
    (d, n, m), k, n_masses = z.shape, len(log_height), len(mass_target)
    terms, noise, taken = np.empty((k, _BLOCK), _F), np.empty((d, _BLOCK), _F), np.empty((n_masses, _BLOCK), _F)
    free, powers, top, total = np.empty_like(noise), np.empty(_BLOCK, _F), np.empty(_BLOCK, _F), np.empty(_BLOCK, _F)
    rest, inverse_dof = np.empty(_BLOCK, _F), _F(1 / dof)
    for row in range(n):
        for first in range(0, m, _BLOCK):
            count, start = min(_BLOCK, m - first), _U(first)
            for i in range(count):
                powers[i], top[i] = power, -np.inf
            for j in range(d):
                for i in range(count):
                    free[j, i] = 1
            for mass in range(n_masses):
                target = mass_target[mass]
                for i in range(count):
                    taken[mass, i] = on_mass[mass, row, start + _U(i)]
                    free[target, i] -= taken[mass, i]
                    powers[i] -= _F(mass_power) * taken[mass, i]
            for component in range(k):
                middle, inverse_scale = _F(center[0, component, row]), _F(1 / factor[0, 0, component, row])
                for i in range(count):
                    r = (z[0, row, start + _U(i)] - middle) * inverse_scale * free[0, i]
                    noise[0, i], total[i] = r, r * r
                for j in range(1, d):
                    middle = _F(center[j, component, row])
                    for i in range(count):
                        rest[i] = z[j, row, start + _U(i)] - middle
                    for earlier in range(j):
                        slope = _F(factor[j, earlier, component, row])
                        for i in range(count):
                            rest[i] -= slope * noise[earlier, i]
                    inverse_scale = _F(1 / factor[j, j, component, row])
                    for i in range(count):
                        r = rest[i] * inverse_scale * free[j, i]
                        noise[j, i] = r
                        total[i] += r * r
                height = _F(log_height[component, row])
                for i in range(count):
                    terms[component, i] = height - powers[i] * quick_log(_F(1) + total[i] * inverse_dof)
                for mass in range(n_masses):
                    extra = _F(bonus[mass, component, row])
                    for i in range(count):
                        terms[component, i] += extra * taken[mass, i]
                for i in range(count):
                    top[i] = max(top[i], terms[component, i])
            for i in range(count):
                total[i] = 0
            for component in range(k):
                for i in range(count):
                    total[i] += quick_exp(terms[component, i] - top[i])
            for i in range(count):
                sums[row, start + _U(i)] = top[i] + quick_log(total[i])
