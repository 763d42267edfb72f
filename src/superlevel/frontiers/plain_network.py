"""Answering queries from a trained `MixtureNetwork`'s weights, without torch."""

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from scipy.special import expit

from superlevel.frontiers.mixture import Mixture
from superlevel.frontiers.mixture_network import (
    FREEDOM_PACE,
    LEAST_FREEDOM,
    LOG_SCALE_LIMIT,
    LOGIT_LIMIT,
    MOST_FREEDOM,
    OWN_SHARE,
    MixtureSpec,
)
from superlevel.support.arrays import Array, batches
from superlevel.support.compiled import compiled, filled, given, quick_exp

_ROWS_IN_CACHE = 256


@dataclass
class PlainNetwork:
    """A trained network in numpy and float64, which answers far quicker. Each layer is a (weight, bias) pair.

    The `head` already holds what the pieces share, and where they started.
    """

    spec: MixtureSpec
    trunk: list[tuple[Array, Array]]
    head: tuple[Array, Array]
    freedom: float

    @classmethod
    def of(cls, spec: MixtureSpec, weights: dict[str, Array]) -> "PlainNetwork":
        exact = {name: array.astype(float) for name, array in weights.items()}

        def by_piece(array: Array) -> Array:
            array = array.reshape(*array.shape[:2], -1, spec.n_pieces + 1)
            return (array[..., :1] + OWN_SHARE * array[..., 1:]).reshape(*array.shape[:2], -1)

        share = expit(FREEDOM_PACE * exact["raw_freedom"].mean())
        return cls(
            spec=spec,
            trunk=[(exact[f"trunk.{i}.weight"], exact[f"trunk.{i}.bias"]) for i in range(spec.depth)],
            head=(
                by_piece(exact["head.weight"]),
                by_piece(exact["head.bias"]) + exact["start"].reshape(spec.members, 1, -1),
            ),
            freedom=float(LEAST_FREEDOM + (MOST_FREEDOM - LEAST_FREEDOM) * share),
        )

    def mixture(self, x: Array, members: Array | None = None) -> Mixture:
        """For the whitened errors. `members` names the one that answers for each row; by default all are averaged."""
        spec = self.spec
        raw = np.empty((sum(spec.sizes) * spec.n_pieces, len(x)))
        for rows in batches(len(x), _ROWS_IN_CACHE // spec.members):
            outputs = self._outputs(x[rows])
            raw[:, rows] = (
                outputs.mean(0) if members is None else outputs[members[rows], np.arange(outputs.shape[1])]
            ).T
        return _mixture_of(spec, raw.reshape(sum(spec.sizes), spec.n_pieces, len(x)), self.freedom)

    def _outputs(self, x: Array) -> Array:
        hidden = x.astype(float)
        for weight, bias in self.trunk:
            hidden = hidden @ weight
            _activate(hidden, bias)
        return hidden @ self.head[0] + self.head[1]


@compiled(filled(3), given(3))
def _activate(hidden: Array, bias: Array) -> None:
    """Add the bias and apply SiLU, in place."""
    for member in range(len(hidden)):
        for row in range(hidden.shape[1]):
            for i in range(hidden.shape[2]):
                value = hidden[member, row, i] + bias[member, 0, i]
                decay = quick_exp(-abs(np.float32(value)))
                hidden[member, row, i] = value * ((np.float32(1) if value > 0 else decay) / (np.float32(1) + decay))


def _mixture_of(spec: MixtureSpec, raw: Array, freedom: float) -> Mixture:
    """From (outputs, K, n) raw values."""
    d, ends = spec.n_targets, [0, *accumulate(spec.sizes)]
    logit, center, log_scale, below, atom_logit = (raw[start:end] for start, end in pairwise(ends))
    factor, scale = np.zeros((d, *center.shape)), np.exp(log_scale.clip(-LOG_SCALE_LIMIT, LOG_SCALE_LIMIT))
    for j in range(d):
        factor[j, j] = scale[j]
        factor[j + 1 :, j], below = below[: d - 1 - j] * scale[j], below[d - 1 - j :]
    atom_target, atom_mass = np.array(spec.atom_target, dtype=int), atom_logit
    if spec.atom_target:
        odds = np.exp(atom_logit.clip(-LOGIT_LIMIT, LOGIT_LIMIT))
        atom_mass = odds / (1 + np.einsum("ab,bkn->akn", atom_target[:, None] == atom_target, odds))
    weight = np.exp(logit[0] - logit[0].max(0))
    return Mixture(
        weight=np.maximum(weight / weight.sum(0), 1e-30),
        center=center,
        factor=factor,
        atom_mass=atom_mass,
        atom_target=atom_target,
        freedom=freedom,
    )
