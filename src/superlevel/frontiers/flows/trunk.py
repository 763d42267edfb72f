"""The tuned frontier: one network gives every component."""

import torch
from torch import Tensor, nn

from superlevel.frontiers.base import Shape
from superlevel.frontiers.flows.flow import Flow
from superlevel.frontiers.flows.precision import PrecisionFactor
from superlevel.frontiers.flows.spec import FrontierSpec
from superlevel.frontiers.flows.union import EllipsoidUnion, stretch, unstretch
from superlevel.support.randomness import Dropout


class TrunkFrontier(EllipsoidUnion):
    """G_k = |T_k(L_k (y - mu_k); x)|^2 + c_k. The flow comes after whitening, so it works at unit scale.

    c_k is twice the gap from the highest component's log peak density down to k's own, so a weak component
    appears only at high levels.
    """

    sharpening = 0.1  # a minimum that is still soft in the window rewards components for overlapping

    def __init__(self, n_features: int, n_targets: int, spec: FrontierSpec) -> None:
        super().__init__(n_features, n_targets, spec.n_pieces)
        k = spec.n_pieces
        self.precision = PrecisionFactor(n_targets, spec.form, spec.unit_determinant, softplus=False)
        self.flow = Flow(k, n_targets, spec.flow_layers, spec.flow_width, spec.flow_depth, False, 0.0)
        self.trunk = nn.Sequential()
        for n_in in [n_features] + [spec.width] * (spec.depth - 1):
            self.trunk.extend([nn.Linear(n_in, spec.width), nn.SiLU()])
        self.dropout = Dropout(spec.dropout)
        self.sizes = [n_targets, self.precision.size, 1, self.flow.context_size]
        self.head = nn.Linear(spec.width, k * sum(self.sizes), bias=False)
        nn.init.zeros_(self.head.weight)
        start = torch.zeros(k, 1, sum(self.sizes))
        start[1:, :, :n_targets].normal_(std=min(1.0, (2 / n_targets) ** 0.5))
        self.start = nn.Parameter(start)

    def describe(self, x: Tensor) -> Shape:
        hidden = self.trunk(x)
        raw = self.head(self.dropout(hidden)).unflatten(1, (self.n_pieces, -1)).transpose(0, 1) + self.start
        center, raw_factor, logit, flow = raw.split(self.sizes, dim=-1)
        factor, log_determinant = self.precision(raw_factor)
        log_weight = logit[..., 0].log_softmax(0)
        log_peak = log_weight + log_determinant
        return {
            "center": center,
            "factor": factor,
            "log_determinant": log_determinant,
            "log_weight": log_weight,
            "offset": 2 * (log_peak.amax(0) - log_peak),
            "flow": flow,
            "hidden": hidden,
        }

    def to_latent(self, shape: Shape, y: Tensor) -> Tensor:
        return self.flow(stretch(shape["factor"], y - shape["center"][:, :, None]), shape["flow"])

    def from_latent(self, shape: Shape, z: Tensor) -> Tensor:
        return unstretch(shape["factor"], self.flow(z, shape["flow"], inverse=True)) + shape["center"][:, :, None]
