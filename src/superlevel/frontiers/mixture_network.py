"""The network that gives each row its mixture."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from superlevel.frontiers.layers import StackedLinear
from superlevel.support.arrays import Array
from superlevel.support.randomness import Dropout

LOG_SCALE_LIMIT = 7.0  # keeps a piece from collapsing onto tied values
LEAST_FREEDOM = 2.0
MOST_FREEDOM = 60.0
FREEDOM_PACE = 6.0  # the degrees of freedom have far to go, and few steps to get there
OWN_SHARE = 0.5  # what all pieces share is learnt from every row, so it may move faster than a piece's own part
LOGIT_LIMIT = 20.0


@dataclass
class MixtureSpec:
    """`members` are copies of the network. With several, each leaves out one fold, and their outputs are averaged."""

    n_features: int
    n_targets: int
    n_pieces: int
    atom_target: list[int]
    members: int = 1
    width: int = 64
    depth: int = 2
    dropout: float = 0.0

    @property
    def sizes(self) -> list[int]:
        """A piece's outputs: its logit, centre, log scales, correlations and atoms' logits."""
        d = self.n_targets
        return [1, d, d, d * (d - 1) // 2, len(self.atom_target)]


class MixtureNetwork(nn.Module):
    """It works on the anchor's whitened errors. Every weight has the members as its first axis."""

    def __init__(self, spec: MixtureSpec, start: Tensor) -> None:
        """`start` is (K, outputs): the mixture that every row has before training."""
        super().__init__()
        self.spec = spec
        widths = [spec.n_features] + [spec.width] * spec.depth
        self.layers = [StackedLinear(1, *pair) for pair in zip(widths, widths[1:], strict=False)]
        self.trunk = nn.ModuleList(self.layers)
        self.dropout = Dropout(spec.dropout)
        self.head = StackedLinear(1, spec.width, (spec.n_pieces + 1) * sum(spec.sizes), zero=True)
        self.start = nn.Parameter(start.T[None, ..., None].clone())
        self.raw_freedom = nn.Parameter(torch.full((1,), -2.0 / FREEDOM_PACE))
        for weight in self.parameters():  # members start alike, so that their pieces correspond
            weight.data = weight.data.repeat_interleave(spec.members, dim=0).contiguous()

    def forward(self, x: Tensor) -> Tensor:
        """(members, outputs, K, n), from (n, features)."""
        hidden = x.expand(self.spec.members, *x.shape)
        for layer in self.layers:
            hidden = nn.functional.silu(torch.baddbmm(layer.bias, hidden, layer.weight))
        raw = torch.baddbmm(self.head.bias.mT, self.head.weight.mT, self.dropout(hidden).mT)
        shared, own = raw.unflatten(1, (-1, self.spec.n_pieces + 1)).split([1, self.spec.n_pieces], dim=2)
        return torch.add(self.start + shared, own, alpha=OWN_SHARE)

    def input_sizes(self) -> Tensor:
        """The sum over inputs of their weights' length. As a penalty (the group lasso), it silences idle inputs."""
        return (self.layers[0].weight.square().sum(2) + 1e-8).sqrt().sum() / self.spec.members

    def losses(self, x: Tensor, errors: Tensor, on_atom: Tensor) -> Tensor:
        """(members, n): minus the log-likelihood of (n, d) errors, of which (n, A) are on atoms."""
        spec, d = self.spec, self.spec.n_targets
        logit, center, log_scale, below, atom_logit = self(x).split(spec.sizes, dim=1)
        log_scale = log_scale.clamp(-LOG_SCALE_LIMIT, LOG_SCALE_LIMIT)
        innovations, free = list((errors.T[:, None] - center).unbind(1)), errors.new_ones(d, len(x))
        log_terms = logit[:, 0].log_softmax(1)
        for target in sorted(set(spec.atom_target)):
            first, count = spec.atom_target.index(target), spec.atom_target.count(target)
            logits, taken = atom_logit[:, first : first + count], on_atom.T[first : first + count, None]
            log_terms = log_terms + (logits * taken).sum(1) - logits.clamp_max(LOGIT_LIMIT).exp().sum(1).log1p()
            free[target] -= taken.sum((0, 1))
        scaled = _substituted(innovations, below, free if spec.atom_target else None) * (-log_scale).exp()
        freedom = (LEAST_FREEDOM + (MOST_FREEDOM - LEAST_FREEDOM) * (FREEDOM_PACE * self.raw_freedom).sigmoid())[
            :, None, None
        ]
        n_free = free.sum(0) if spec.atom_target else d
        log_terms = log_terms - (log_scale * free[:, None]).sum(1)
        power = (freedom + n_free) / 2
        log_terms = log_terms - power * (scaled.square().sum(1) / freedom).log1p()
        log_peak = power.lgamma() - (freedom / 2).lgamma() - n_free / 2 * (freedom * math.pi).log()
        return -log_terms.logsumexp(1) - log_peak[:, 0]


def _substituted(deviations: list[Tensor], below: Tensor, free: Tensor | None) -> Tensor:
    """Solve U e = deviations, where U has ones on its diagonal and `below` under it, column by column."""
    d = len(deviations)
    rest, solved = torch.stack(deviations, 1), []
    for j, column in enumerate(below.split(list(range(d - 1, -1, -1)), dim=1)):
        first, rest = rest.split([1, d - 1 - j], dim=1)
        solved.append(first if free is None else first * free[j])
        if j + 1 < d:
            rest = torch.addcmul(rest, column, solved[-1], value=-1)
    return torch.cat(solved, 1)


def first_outputs(weight: Array, center: Array, covariance: Array, atom_shares: Array) -> Tensor:
    """The outputs that stand for (K,) weights, (K, d) centres, (K, d, d) covariances and (A,) odds of the atoms."""
    factor = np.linalg.cholesky(covariance)
    scale = np.einsum("kjj->kj", factor)
    columns, rows = np.triu_indices(center.shape[1], 1)
    below = (factor / scale[:, None])[:, rows, columns]
    atom_logits = np.broadcast_to(np.log(atom_shares), (len(weight), len(atom_shares)))
    return torch.tensor(np.c_[np.log(weight), center, np.log(scale), below, atom_logits], dtype=torch.float32)
