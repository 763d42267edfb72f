"""A mixture's compiled inner loops: drawing from it, and summing its pieces at many points.

They work in float32, to about six digits. What decides `contains` is computed in numpy and float64.
Arguments are named and shaped as in `Mixture`, `Points` and `Dice`.
"""

import numpy as np
from numba import types

from superlevel.support.arrays import Array
from superlevel.support.compiled import compiled, filled, given, quick_exp, quick_log

_F = np.float32
_BLOCK = 256  # points, whose terms stay in the processor's nearest cache
_SINGLE, _FLAG, _TARGETS = types.float32, types.boolean, given(1, types.int64)


@compiled(
    given(2), given(3), given(4), given(3), _TARGETS, given(2), given(3, _SINGLE), given(3), filled(3, _SINGLE),
    filled(3, _FLAG),
)  # fmt: skip
def draw_points(
    weight: Array, center: Array, factor: Array, atom_mass: Array, atom_target: Array, piece_dice: Array, noise: Array,
    atom_dice: Array, z: Array, on_atom: Array,
) -> None:  # fmt: skip
    """Fill `z` and `on_atom`. Each piece takes a run of the dice as long as its weight.

    The dice have an axis of rows, whose length is 1 if all rows share them.
    """
    (d, n, m), k = z.shape, len(weight)
    own = np.empty((d, m), _F)  # the noise, which is 0 on an atom
    for row in range(n):
        line, end, share = min(row, len(piece_dice) - 1), 0, 0.0
        for piece in range(k):
            share += weight[piece, row]
            start, end = end, m if piece == k - 1 else np.searchsorted(piece_dice[line], share)
            count = end - start
            for j in range(d):
                source, kept, below = noise[j, line, start:], own[j], 0.0
                for i in range(count):
                    kept[i] = source[i]
                for atom in range(len(atom_target)):
                    if atom_target[atom] == j:
                        dice, taken = atom_dice[j, line, start:], on_atom[atom, row, start:]
                        above = below + atom_mass[atom, piece, row]
                        for i in range(count):
                            hit = (dice[i] >= below) & (dice[i] < above)
                            taken[i] = hit
                            kept[i] *= _F(not hit)
                        below = above
                values, middle = z[j, row, start:], _F(center[j, piece, row])
                for i in range(count):
                    values[i] = middle
                for earlier in range(j + 1):
                    slope = _F(factor[j, earlier, piece, row])
                    for i in range(count):
                        values[i] += slope * own[earlier, i]


@compiled(
    given(3, _SINGLE), given(3, _FLAG), _TARGETS, given(3), given(4), given(2), given(3), *[types.float64] * 3,
    filled(2, _SINGLE),
)  # fmt: skip
def log_student_sums(
    z: Array, on_atom: Array, atom_target: Array, center: Array, factor: Array, log_height: Array, bonus: Array,
    freedom: float, power: float, atom_power: float, sums: Array,
) -> None:  # fmt: skip
    """Fill (n, m) `sums` with the log of the sum over pieces of height (1 + |r|^2 / freedom)^-power.

    Each atom that a point is on adds its `bonus` to the log height, and takes `atom_power` off the power.
    """
    (d, n, m), k, n_atoms = z.shape, len(log_height), len(atom_target)
    terms, noise, taken = np.empty((k, _BLOCK), _F), np.empty((d, _BLOCK), _F), np.empty((n_atoms, _BLOCK), _F)
    free, powers, top, total = np.empty_like(noise), np.empty(_BLOCK, _F), np.empty(_BLOCK, _F), np.empty(_BLOCK, _F)
    rest, inverse_freedom = np.empty(_BLOCK, _F), _F(1 / freedom)
    for row in range(n):
        for first in range(0, m, _BLOCK):
            count = min(_BLOCK, m - first)
            for i in range(count):
                powers[i], top[i], total[i] = power, 0, 0
            for j in range(d):
                for i in range(count):
                    free[j, i] = 1
            for atom in range(n_atoms):
                flags, own = on_atom[atom, row, first:], free[atom_target[atom]]
                for i in range(count):
                    taken[atom, i] = flags[i]
                    own[i] -= taken[atom, i]
                    powers[i] -= _F(atom_power) * taken[atom, i]
            for piece in range(k):
                for j in range(d):
                    values, middle = z[j, row, first:], _F(center[j, piece, row])
                    for i in range(count):
                        rest[i] = values[i] - middle
                    for earlier in range(j):
                        slope = _F(factor[j, earlier, piece, row])
                        for i in range(count):
                            rest[i] -= slope * noise[earlier, i]
                    inverse_scale = _F(1 / factor[j, j, piece, row])
                    for i in range(count):
                        r = rest[i] * inverse_scale * free[j, i]
                        noise[j, i] = r
                        total[i] += r * r
                height = _F(log_height[piece, row])
                for i in range(count):
                    terms[piece, i] = height - powers[i] * quick_log(_F(1) + total[i] * inverse_freedom)
                    total[i] = 0
                for atom in range(n_atoms):
                    extra = _F(bonus[atom, piece, row])
                    for i in range(count):
                        terms[piece, i] += extra * taken[atom, i]
                for i in range(count):
                    top[i] += max(terms[piece, i] - top[i], _F(0)) if piece else terms[piece, i]
            for piece in range(k):
                for i in range(count):
                    total[i] += quick_exp(terms[piece, i] - top[i])
            own_sums = sums[row, first:]
            for i in range(count):
                own_sums[i] = top[i] + quick_log(total[i])
