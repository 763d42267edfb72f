"""The network that gives each row its mixture."""

import math

import torch
from torch import Tensor, nn

from superlevel.frontiers.base import Shape
from superlevel.frontiers.layers import StackedLinear
from superlevel.frontiers.mixture.spec import (
    DOF_PACE,
    LEAST_DOF,
    LOG_SCALE_LIMIT,
    LOGIT_LIMIT,
    MOST_DOF,
    OWN_SHARE,
    MixtureSpec,
)
from superlevel.support.randomness import Dropout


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
        self.head = StackedLinear(1, spec.width, (spec.n_components + 1) * sum(spec.sizes), zero=True)
        self.start = nn.Parameter(start.T[None, ..., None].clone())
        self.raw_dof = nn.Parameter(torch.full((1,), -2.0 / DOF_PACE))
        for weight in self.parameters():  # members start alike, so that their components correspond
            weight.data = weight.data.repeat_interleave(spec.members, dim=0).contiguous()

    def forward(self, x: Tensor) -> list[Tensor]:
        """What the components share and what is their own, (members, outputs, 1 or K, n), from (n, features)."""
        hidden = x.expand(self.spec.members, *x.shape)
        for layer in self.layers:
            hidden = nn.functional.silu(torch.baddbmm(layer.bias, hidden, layer.weight))
        raw = torch.baddbmm(self.head.bias.mT, self.head.weight.mT, self.dropout(hidden).mT)
        return raw.unflatten(1, (-1, self.spec.n_components + 1)).split([1, self.spec.n_components], dim=2)

    def input_sizes(self) -> Tensor:
        """The sum over inputs of their weights' length. As a penalty (the group lasso), it silences idle inputs."""
        return (self.layers[0].weight.square().sum(2) + 1e-8).sqrt().sum() / self.spec.members

    def change_of_shape(self, components: Shape) -> Tensor:
        """The sum of the sizes of the components' own outputs.

        As a penalty, it gives all rows one shape, moved and scaled, except where the rows clearly differ.
        """
        return (components["own"].square().mean(3) + 1e-6).sqrt().sum() / self.spec.members

    @property
    def dof(self) -> Tensor:
        """(members,): the degrees of freedom, which all rows and components share."""
        return LEAST_DOF + (MOST_DOF - LEAST_DOF) * (DOF_PACE * self.raw_dof).sigmoid()

    def components(self, x: Tensor) -> Shape:
        """Each is (members, outputs, K, n). `below` lies under the diagonal of a unit triangular factor."""
        shared, own = self(x)
        outputs = torch.add(self.start + shared, own, alpha=OWN_SHARE)
        logit, center, log_scale, below, mass_logit = outputs.split(self.spec.sizes, dim=1)
        if self.spec.scales_as_one:
            _, middle, log_stretch, _, _ = shared.split(self.spec.sizes, dim=1)
            center = torch.addcmul(middle, center - middle, log_stretch.clamp_max(LOG_SCALE_LIMIT).exp())
        return {
            "own": own,
            "log_weight": logit.log_softmax(2),
            "center": center,
            "log_scale": log_scale.clamp(-LOG_SCALE_LIMIT, LOG_SCALE_LIMIT),
            "below": below,
            "mass_logit": mass_logit.clamp_max(LOGIT_LIMIT),
        }

    def losses(self, components: Shape, errors: Tensor, on_mass: Tensor) -> Tensor:
        """(members, n): minus the log-likelihood of (n, d) errors, of which (n, A) are on point masses."""
        spec, log_scale = self.spec, components["log_scale"]
        log_terms, free = components["log_weight"][:, 0], torch.ones_like(errors.T)
        for target, own in masses_by_target(spec):
            logits, taken = components["mass_logit"][:, own], on_mass.T[own, None]
            log_terms = log_terms + (logits * taken).sum(1) - logits.exp().sum(1).log1p()
            free[target] -= taken.sum((0, 1))
        deviations = errors.T[:, None] - components["center"]
        scaled = substituted(deviations, components["below"], free if spec.mass_target else None) * (-log_scale).exp()
        dof, n_free = self.dof[:, None, None], free.sum(0) if spec.mass_target else spec.n_targets
        log_terms = log_terms - (log_scale * free[:, None]).sum(1)
        power = (dof + n_free) / 2
        log_terms = log_terms - power * (scaled.square().sum(1) / dof).log1p()
        log_peak = power.lgamma() - (dof / 2).lgamma() - n_free / 2 * (dof * math.pi).log()
        return -log_terms.logsumexp(1) - log_peak[:, 0]


def masses_by_target(spec: MixtureSpec) -> list[tuple[int, slice]]:
    """Each target that has point masses, and their positions among all."""
    firsts = {target: spec.mass_target.index(target) for target in sorted(set(spec.mass_target))}
    return [(target, slice(first, first + spec.mass_target.count(target))) for target, first in firsts.items()]


def substituted(deviations: Tensor, below: Tensor, free: Tensor | None) -> Tensor:
    """Solve U e = deviations along axis 1, where U has ones on its diagonal and `below` under it, column by column.

    A target that is not `free` sits on a point mass, so its entry of e is 0.
    """
    d = deviations.shape[1]
    rest, solved = deviations, []
    for j, column in enumerate(below.split(list(range(d - 1, -1, -1)), dim=1)):
        first, rest = rest.split([1, d - 1 - j], dim=1)
        solved.append(first if free is None else first * free[j])
        if j + 1 < d:
            rest = torch.addcmul(rest, column, solved[-1], value=-1)
    return torch.cat(solved, 1)
