"""A conditional flow whose Jacobian determinant is exactly 1."""

import torch
from torch import Tensor, nn

from superlevel.frontiers.layers import StackedLinear, stacked_tail


class Flow(nn.Module):
    """Additive couplings z2 = y2 + F(y1, x), which swap halves from layer to layer.

    `as_in_paper` also subtracts F(0, x), and gives F LayerNorm and dropout.

    Points are (K, n, m, d). The features enter as `context`, (K, n, context_size): the bias of each
    F's first layer. One target can't be split, so there the flow is the identity.
    """

    def __init__(
        self, copies: int, n_targets: int, n_layers: int, width: int, depth: int, as_in_paper: bool, dropout: float
    ) -> None:
        super().__init__()
        self.halves = [n_targets // 2, n_targets - n_targets // 2]
        self.width, self.as_in_paper = width, as_in_paper
        layers = range(n_layers if n_targets > 1 else 0)
        self.context_size = len(layers) * width
        self.entries = nn.ModuleList(StackedLinear(copies, self.halves[i % 2], width) for i in layers)
        self.tails = nn.ModuleList(
            stacked_tail(copies, width, depth, self.halves[1 - i % 2], as_in_paper, dropout) for i in layers
        )

    def forward(self, points: Tensor, context: Tensor, inverse: bool = False) -> Tensor:
        if not self.context_size:
            return points
        halves = list(points.split(self.halves, dim=-1))
        biases = context[:, :, None].split(self.width, dim=-1)
        order = range(len(self.entries))
        for i in reversed(order) if inverse else order:
            fixed = nn.functional.pad(halves[i % 2], (0, 0, 1, 0)) if self.as_in_paper else halves[i % 2]
            shift = self.tails[i](self.entries[i](fixed).add_(biases[i]))
            if self.as_in_paper:
                shift = shift[:, :, 1:] - shift[:, :, :1]
            halves[1 - i % 2] = halves[1 - i % 2].add(shift, alpha=-1 if inverse else 1)
        return torch.cat(halves, dim=-1)
