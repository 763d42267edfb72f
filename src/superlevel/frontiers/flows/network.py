"""A frontier together with the network that tracks its conditional quantiles."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from superlevel.frontiers.base import Frontier, Shape
from superlevel.frontiers.flows.anchored import Anchored
from superlevel.frontiers.flows.paper import PaperFrontier
from superlevel.frontiers.flows.spec import FrontierSpec
from superlevel.frontiers.flows.trunk import TrunkFrontier
from superlevel.frontiers.flows.volume import true_log_volume
from superlevel.frontiers.objectives import objective_values
from superlevel.frontiers.recipe import Objective, Recipe
from superlevel.frontiers.trainable import Batch, Levels, ParameterGroup, Trainable, Validation
from superlevel.support.arrays import Array, batches
from superlevel.support.devices import with_gradients
from superlevel.support.randomness import Dropout, seeded

_QUANTILES = "conditional quantiles"  # their key in the shape
_FAST_QUANTILE_RATE = 3  # q must keep up with a frontier that moves quickly
_POINTS_PER_PIECE = 8  # for a union's validation volume. The counting error averages out over the rows
_START_ROWS = 2048


class SLSNetwork(Trainable):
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

    def describe(self, batch: Batch) -> Shape:
        shape, quantiles = self(batch["x"])
        return shape | {_QUANTILES: quantiles}

    def features(self, batch: Batch) -> Tensor:
        return batch["x"][:, : self.n_features]

    def quantiles_in(self, shape: Shape) -> Tensor:
        return shape[_QUANTILES]

    def in_window(self, shape: Shape, score: Tensor, levels: Levels) -> Tensor:
        low, _, high = self.quantiles_in(shape).unbind(1)
        return (low <= score) & (score <= high)

    def side_loss(self, shape: Shape, score: Tensor, levels: Levels, recipe: Recipe) -> Tensor:
        quantiles, observed = self.quantiles_in(shape), score.detach()
        if recipe.fast_quantiles:  # quantiles commute with the logarithm, which evens out the rows' weights
            quantiles, observed = quantiles.log(), (observed + 1e-6).log()
        return pinball(quantiles, observed, levels)

    def parameter_groups(self, recipe: Recipe) -> list[ParameterGroup]:
        quantile_rate = _FAST_QUANTILE_RATE if recipe.fast_quantiles else 1
        return [
            ParameterGroup(list(self.frontier.parameters())),
            ParameterGroup([*self.quantiles.parameters(), self.start], quantile_rate),
        ]

    @torch.no_grad()
    def start_quantiles(self, rows: Batch, levels: Levels) -> None:
        """Start q at the marginal quantiles of the untrained frontier."""
        frontier, x, y = self.eval().frontier, rows["x"][:_START_ROWS], rows["y"][:_START_ROWS]
        scores = frontier.score(frontier.describe(x), y[:, None])[:, 0].sort().values
        places = [int(level * len(scores)) for level in levels]
        self.start.copy_((scores[places] + 1e-6).log())

    @torch.no_grad()
    def validate(self, rows: Batch, tau: float, objective: Objective) -> Validation:
        """The criterion is the log of the volume, or else the user's own objective, at the rescaled q."""
        frontier, x, y = self.eval().frontier, rows["x"], rows["y"]
        d = y.shape[1]
        parts = [(some, *self.forward(x[some])) for some in batches(len(x), 512)]
        losses, scores = zip(*(frontier.student_loss(shape, y[some]) for some, shape, _ in parts), strict=True)
        ratios = torch.cat(scores) / torch.cat([quantiles[:, 1] for _, _, quantiles in parts])
        rescale = ratios.sort().values[min(math.ceil(tau * len(ratios)), len(ratios)) - 1]
        sizes, own = [], []
        for some, shape, quantiles in parts:
            threshold = rescale * quantiles[:, 1]
            sizes.append((true_log_volume(frontier, shape, threshold, _POINTS_PER_PIECE) / d).exp())
            if callable(objective):
                own.append(objective_values(objective, frontier, shape, threshold, self.features(rows)[some]))
        volume = torch.cat(sizes).mean()
        criterion = torch.cat(own).mean() if own else volume.log()
        coverage = (ratios <= 1).float().mean()
        return Validation(*torch.stack([volume, coverage, criterion, torch.cat(losses).mean() / d]).tolist())

    def shape_of(self, inputs: Array) -> Shape:
        """For a restored network."""
        return self.frontier.describe(torch.tensor(inputs, dtype=torch.float64))

    def quantile_features(self, inputs: Array) -> Array:
        """For a restored network, (n, 3): the log-volume at q, the window's width in log score, and log q."""
        shape, quantiles = self(torch.tensor(inputs, dtype=torch.float64))
        low, middle, high = quantiles.log().unbind(1)
        return torch.stack([self.frontier.log_volume(shape, quantiles[:, 1]), high - low, middle], 1).numpy()


def restored_network(
    spec: FrontierSpec,
    n_inputs: int,
    n_targets: int,
    anchored: bool,
    custom: type[Frontier] | None,
    weights: dict[str, Array],
) -> SLSNetwork:
    """On the CPU in float64, so that an answer depends on neither the device nor the batch."""
    with seeded(0), with_gradients():
        network = SLSNetwork(spec, n_inputs, n_targets, torch.eye(n_targets) if anchored else None, custom)
        network.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
        return network.double().eval().requires_grad_(False)


def pinball(predicted: Tensor, observed: Tensor, levels: Sequence[float]) -> Tensor:
    """The sum, over the columns of `predicted`, of the mean pinball loss at that column's level."""
    errors = observed[:, None] - predicted
    means = errors.mean(0)
    return (-errors).relu().mean(0).sum() + sum(level * means[i] for i, level in enumerate(levels))
