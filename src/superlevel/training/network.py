"""A frontier together with the network that tracks its conditional quantiles."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from superlevel.frontiers.anchored import Anchored
from superlevel.frontiers.base import Frontier, Shape
from superlevel.frontiers.paper import PaperFrontier
from superlevel.frontiers.spec import FrontierSpec
from superlevel.frontiers.trunk import TrunkFrontier
from superlevel.support.randomness import Dropout


class SLSNetwork(nn.Module):
    """G and the three-headed q: the window's bottom, tau and the window's top.

    With a trunk frontier, q reads the trunk's last layer; otherwise it reads the features.
    """

    def __init__(
        self,
        spec: FrontierSpec,
        n_inputs: int,
        n_targets: int,
        whitening: Tensor | None,
        custom: type[Frontier] | None = None,
    ) -> None:
        super().__init__()
        self.n_features = n_inputs - (0 if whitening is None else 2 * n_targets)
        if custom is not None:
            frontier = custom(self.n_features, n_targets)
        else:
            frontier = (PaperFrontier if spec.network == "paper" else TrunkFrontier)(self.n_features, n_targets, spec)
        self.frontier = frontier if whitening is None else Anchored(frontier, whitening)
        self.reads_trunk = spec.network == "trunk"
        self.quantiles = nn.Sequential(
            nn.Linear(spec.width if self.reads_trunk else self.n_features, 64),
            nn.ReLU(),
            Dropout(0.0 if self.reads_trunk else 0.3),
            nn.Linear(64, 3),
        )
        for parameter in self.quantiles[-1].parameters():
            nn.init.zeros_(parameter)
        self.start = nn.Parameter(torch.zeros(3))

    def forward(self, x: Tensor) -> tuple[Shape, Tensor]:
        """The frontier's shape, and the (n, 3) quantiles in rising order."""
        shape = self.frontier.describe(x)
        log_quantiles = self.quantiles(shape["hidden"].detach() if self.reads_trunk else x[:, : self.n_features])
        return shape, (log_quantiles + self.start).clamp(-30, 30).exp().sort(dim=1).values + 1e-6


def pinball(predicted: Tensor, observed: Tensor, levels: Sequence[float]) -> Tensor:
    """The sum, over the columns of `predicted`, of the mean pinball loss at that column's level."""
    errors = observed[:, None] - predicted
    means = errors.mean(0)
    return (-errors).relu().mean(0).sum() + sum(level * means[i] for i, level in enumerate(levels))
