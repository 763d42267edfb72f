"""What training leaves: a frontier that can be stored, and what a refiner learns from."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from superlevel.anchors.blend import Anchor
from superlevel.frontiers.base import Frontier, Shape
from superlevel.frontiers.density import DensityFrontier
from superlevel.frontiers.spec import FrontierSpec
from superlevel.support.arrays import Array, batches
from superlevel.support.devices import with_gradients
from superlevel.support.randomness import seeded
from superlevel.training.network import SLSNetwork

_CHUNK = 2048


@dataclass
class Scores:
    """`clues` are the network's inputs and outputs; the last is its log q. `log_score` is log G.

    `independent` rows have no order in time and no subjects, so any of them may be held out from the others.
    """

    clues: Array
    log_score: Array
    independent: bool = False

    @property
    def residuals(self) -> Array:
        """log(G / q)."""
        return self.log_score - self.clues[:, -1]

    def take(self, rows: Array | slice) -> "Scores":
        return replace(self, clues=self.clues[rows], log_score=self.log_score[rows])

    def followed_by(self, other: "Scores") -> "Scores":
        return replace(self, clues=np.r_[self.clues, other.clues], log_score=np.r_[self.log_score, other.log_score])


@dataclass
class TrainedFrontier:
    spec: FrontierSpec
    n_inputs: int
    n_targets: int
    weights: dict[str, Array]
    anchor: Anchor | None
    history: list[dict[str, float]]
    custom: type[Frontier] | None = field(default=None, compare=False)

    @cached_property
    def network(self) -> SLSNetwork:
        """On the CPU in float64, so that an answer depends on neither the device nor the batch."""
        whitening = None if self.anchor is None else torch.eye(self.n_targets)
        with seeded(0), with_gradients():
            network = SLSNetwork(self.spec, self.n_inputs, self.n_targets, whitening, self.custom)
            network.load_state_dict({name: torch.tensor(array) for name, array in self.weights.items()})
            return network.double().eval().requires_grad_(False)

    @property
    def n_pieces(self) -> int:
        return self.network.frontier.n_pieces

    def describe(self, inputs: Array) -> Shape:
        return self.network.frontier.describe(torch.tensor(inputs, dtype=torch.float64))

    def scores(self, inputs: Array, y: Array | None = None) -> Scores:
        """Without `y`, `log_score` is empty."""
        frontier, outputs, log_scores = self.network.frontier, [], [np.zeros(0)]
        for rows in batches(len(inputs), _CHUNK):
            shape, quantiles = self.network(torch.tensor(inputs[rows], dtype=torch.float64))
            low, middle, high = quantiles.log().unbind(1)
            outputs.append(torch.stack([frontier.log_volume(shape, quantiles[:, 1]), high - low, middle], 1))
            if y is not None:
                log_scores.append(log_score(frontier, shape, y[rows, None])[:, 0].numpy())
        clues = np.concatenate([inputs, torch.cat(outputs).numpy()], axis=1, dtype=np.float32)
        return Scores(clues, np.concatenate(log_scores))


def log_score(frontier: Frontier, shape: Shape, points: Array) -> Tensor:
    """log G at (n, m, d) points. A point too far out to compute with is infinitely far."""
    return frontier.score(shape, torch.tensor(points)).clamp_min(1e-12).log().nan_to_num(np.inf, np.inf)


def density_clues(density: DensityFrontier, inputs: Array, tau: float) -> Array:
    """`Scores.clues` for a density frontier: the inputs, the law's log size, and its own log q."""
    law = density.law
    log_size = (law.weight * np.log(law.diagonal).sum(0)).sum(0)
    return np.concatenate([inputs, log_size[:, None], density.log_quantile(tau)[:, None]], axis=1, dtype=np.float32)
