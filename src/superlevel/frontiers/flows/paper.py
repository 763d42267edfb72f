"""The paper's frontiers, with its networks."""

import torch
from torch import Tensor, nn

from superlevel.frontiers.base import Shape
from superlevel.frontiers.flows.flow import Flow
from superlevel.frontiers.flows.precision import PrecisionFactor
from superlevel.frontiers.flows.spec import FrontierSpec
from superlevel.frontiers.flows.union import EllipsoidUnion, stretch, unstretch
from superlevel.frontiers.layers import StackedLinear, stacked_tail


class PaperFrontier(EllipsoidUnion):
    """G_k = |p_k^(-1/d) L_k (T_k(y; x) - mu_k)|^2, with separate networks for each component.

    In a union det L_k = 1, and the weights p_k share out the volume. They stay at 1/K at first.
    """

    def __init__(self, n_features: int, n_targets: int, spec: FrontierSpec) -> None:
        super().__init__(n_features, n_targets, spec.n_pieces)
        k = spec.n_pieces
        self.precision = PrecisionFactor(n_targets, spec.form, spec.unit_determinant or k > 1, softplus=True)
        self.flow = Flow(k, n_targets, spec.flow_layers, spec.flow_width, spec.flow_depth, True, spec.dropout)
        self.flow_context = StackedLinear(k, n_features, self.flow.context_size)

        def network(n_out: int) -> nn.Sequential:
            tail = stacked_tail(k, spec.width, spec.depth, n_out, True, spec.dropout)
            return nn.Sequential(StackedLinear(k, n_features, spec.width), tail)

        self.center_network = network(n_targets)
        self.precision_network = network(self.precision.size)
        self.weight_network = network(1) if k > 1 else None
        self.start = nn.Parameter(torch.randn(k, 1, n_targets) * (k > 1))
        self.frozen_weight_steps = spec.frozen_weight_steps
        self.weights_frozen = False

    def anneal(self, step: int) -> None:
        super().anneal(step)
        self.weights_frozen = step < self.frozen_weight_steps

    def describe(self, x: Tensor) -> Shape:
        x = x.expand(self.n_pieces, *x.shape)
        factor, log_determinant = self.precision(self.precision_network(x))
        log_weight = torch.zeros_like(log_determinant)
        if self.weight_network is not None:
            frozen = self.weights_frozen and self.training
            log_weight = (log_weight if frozen else self.weight_network(x)[..., 0]).log_softmax(0).clamp_min(-20)
            factor = factor * (-log_weight / self.n_targets).exp()[..., None, None]
        return {
            "center": self.center_network(x) + self.start,
            "factor": factor,
            "log_determinant": log_determinant - log_weight,
            "log_weight": log_weight,
            "offset": torch.zeros_like(log_weight),
            "flow": self.flow_context(x),
        }

    def to_latent(self, shape: Shape, y: Tensor) -> Tensor:
        return stretch(shape["factor"], self.flow(y, shape["flow"]) - shape["center"][:, :, None])

    def from_latent(self, shape: Shape, z: Tensor) -> Tensor:
        return self.flow(unstretch(shape["factor"], z) + shape["center"][:, :, None], shape["flow"], inverse=True)
