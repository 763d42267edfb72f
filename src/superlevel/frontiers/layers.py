"""Layers that hold K independent copies of themselves, computed as one batch."""

import math

import torch
from torch import Tensor, nn

from superlevel.support.randomness import Dropout


class StackedLinear(nn.Module):
    """K linear maps: (K, ..., n_in) to (K, ..., n_out)."""

    def __init__(self, copies: int, n_in: int, n_out: int, zero: bool = False) -> None:
        super().__init__()
        bound = 0.0 if zero else 1 / math.sqrt(n_in)
        self.weight = nn.Parameter(torch.empty(copies, n_in, n_out).uniform_(-bound, bound))
        self.bias = nn.Parameter(torch.empty(copies, 1, n_out).uniform_(-bound, bound))

    def forward(self, x: Tensor) -> Tensor:
        if self.weight.shape[1] == 1:  # an outer product, for which a matrix product is slow
            stretched = (len(x),) + (1,) * (x.ndim - 2) + (-1,)
            return torch.addcmul(self.bias.view(stretched), x, self.weight.view(stretched))
        return torch.baddbmm(self.bias, x.flatten(1, -2), self.weight).unflatten(1, x.shape[1:-1])


def activation(width: int, normalised: bool, dropout: float) -> list[nn.Module]:
    """The paper's LayerNorm, ReLU and dropout, or a plain SiLU."""
    return [nn.LayerNorm(width), nn.ReLU(), Dropout(dropout)] if normalised else [nn.SiLU()]


def stacked_tail(copies: int, width: int, depth: int, n_out: int, normalised: bool, dropout: float) -> nn.Sequential:
    """A network of `depth` hidden layers, less its first linear map. Its output starts at 0."""
    layers = activation(width, normalised, dropout)
    for _ in range(depth - 1):
        layers += [StackedLinear(copies, width, width), *activation(width, normalised, dropout)]
    return nn.Sequential(*layers, StackedLinear(copies, width, n_out, zero=True))
