"""Answering queries from a trained `MixtureNetwork`'s weights, without torch."""

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from scipy.special import expit

from superlevel.frontiers.distribution import Mixture
from superlevel.frontiers.mixture.spec import (
    DOF_PACE,
    LEAST_DOF,
    LOG_SCALE_LIMIT,
    LOGIT_LIMIT,
    MOST_DOF,
    OWN_SHARE,
    MixtureSpec,
)
from superlevel.support.arrays import Array, batches
from superlevel.support.compiled import compiled, filled, given, quick_exp

_ROWS_IN_CACHE = 256


@dataclass
class PlainNetwork:
    """A trained network in numpy and float64, which answers far quicker. Each layer is a (weight, bias) pair.

    The `head` already holds what the components share, and where they started. Where the mixture scales as one, its
    last outputs are the shared centre and log scale by themselves.
    """

    spec: MixtureSpec
    trunk: list[tuple[Array, Array]]
    head: tuple[Array, Array]
    dof: float

    @classmethod
    def of(cls, spec: MixtureSpec, weights: dict[str, Array]) -> "PlainNetwork":
        exact = {name: array.astype(float) for name, array in weights.items()}

        def by_component(array: Array) -> Array:
            array = array.reshape(*array.shape[:2], -1, spec.n_components + 1)
            return (array[..., :1] + OWN_SHARE * array[..., 1:]).reshape(*array.shape[:2], -1)

        def shared(array: Array) -> Array:
            n_placing = 2 * spec.n_targets * spec.scales_as_one
            return array.reshape(*array.shape[:2], -1, spec.n_components + 1)[:, :, 1 : 1 + n_placing, 0]

        bias = by_component(exact["head.bias"]) + exact["start"].reshape(spec.members, 1, -1)
        share = expit(DOF_PACE * exact["raw_dof"].mean())
        return cls(
            spec=spec,
            trunk=[(exact[f"trunk.{i}.weight"], exact[f"trunk.{i}.bias"]) for i in range(spec.depth)],
            head=(
                np.concatenate([by_component(exact["head.weight"]), shared(exact["head.weight"])], axis=2),
                np.concatenate([bias, shared(exact["head.bias"])], axis=2),
            ),
            dof=float(LEAST_DOF + (MOST_DOF - LEAST_DOF) * share),
        )

    def mixture(self, x: Array, members: Array | None = None) -> Mixture:
        """For the whitened errors. `members` names the one that answers for each row; by default all are averaged."""
        spec = self.spec
        raw: Array = np.empty((self.head[1].shape[2], len(x)))
        for rows in batches(len(x), _ROWS_IN_CACHE // spec.members):
            outputs = self._outputs(x[rows])
            raw[:, rows] = (
                outputs.mean(0) if members is None else outputs[members[rows], np.arange(outputs.shape[1])]
            ).T
        raw, shared = np.split(raw, [sum(spec.sizes) * spec.n_components])
        raw = raw.reshape(sum(spec.sizes), spec.n_components, len(x))
        if spec.scales_as_one:
            center, (middle, log_stretch) = raw[1 : 1 + spec.n_targets], np.split(shared[:, None], 2)
            center[:] = middle + (center - middle) * np.exp(np.minimum(log_stretch, LOG_SCALE_LIMIT))
        return _mixture_of(spec, raw, self.dof)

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


def _mixture_of(spec: MixtureSpec, raw: Array, dof: float) -> Mixture:
    """From (outputs, K, n) raw values."""
    d, ends = spec.n_targets, [0, *accumulate(spec.sizes)]
    logit, center, log_scale, below, mass_logit = (raw[start:end] for start, end in pairwise(ends))
    factor, scale = np.zeros((d, *center.shape)), np.exp(log_scale.clip(-LOG_SCALE_LIMIT, LOG_SCALE_LIMIT))
    for j in range(d):
        factor[j, j] = scale[j]
        factor[j + 1 :, j], below = below[: d - 1 - j] * scale[j], below[d - 1 - j :]
    mass_target, mass_probability = np.array(spec.mass_target, dtype=int), mass_logit
    if spec.mass_target:
        odds = np.exp(mass_logit.clip(-LOGIT_LIMIT, LOGIT_LIMIT))
        mass_probability = odds / (1 + np.einsum("ab,bkn->akn", mass_target[:, None] == mass_target, odds))
    weight = np.exp(logit[0] - logit[0].max(0))
    return Mixture(
        weight=np.maximum(weight / weight.sum(0), 1e-30),
        center=center,
        factor=factor,
        mass_probability=mass_probability,
        mass_target=mass_target,
        dof=dof,
    )
