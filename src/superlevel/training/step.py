"""One step of Algorithm 1. Nothing here reads a value back from the device."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from superlevel.training.learner import Learner
from superlevel.training.network import SLSNetwork, pinball
from superlevel.training.objectives import objective_values
from superlevel.training.recipe import Recipe
from superlevel.training.validation import Validation, validate
from superlevel.training.window import window_levels

_NIMBLE_RATE = 3


class Stepper(Learner):
    """Trains a frontier and its quantile network."""

    network: SLSNetwork

    def __init__(self, network: SLSNetwork, recipe: Recipe, tau: float) -> None:
        self.tau = tau
        self.frontier_weights = list(network.frontier.parameters())
        self.quantile_weights = [*network.quantiles.parameters(), network.start]
        super().__init__(network, recipe, [self.frontier_weights, self.quantile_weights])

    def parameter_groups(self) -> list[dict[str, Any]]:
        quantile_rate = self.recipe.rate * (_NIMBLE_RATE if self.recipe.nimble_quantiles else 1)
        return [{"params": self.frontier_weights}, {"params": self.quantile_weights, "lr": quantile_rate}]

    @torch.no_grad()
    def start_quantiles(self, x: Tensor, y: Tensor) -> None:
        """Start q at the marginal quantiles of the untrained frontier."""
        frontier = self.network.eval().frontier
        scores = frontier.score(frontier.describe(x[:2048]), y[:2048, None])[:, 0].sort().values
        places = [int(level * len(scores)) for level in self.levels(0, False)]
        self.network.start.copy_((scores[places] + 1e-6).log())

    def validate(self, stop: Sequence[Tensor]) -> Validation:
        return validate(self.network, stop[0], stop[1], self.tau, self.recipe.objective)

    def levels(self, step: int, windowed: bool) -> tuple[float, float, float]:
        return window_levels(self.tau, self.recipe.lower, self.recipe.upper, step if windowed else 0)

    def in_window(self, score: Tensor, quantiles: Tensor) -> Tensor:
        return (quantiles[:, 0] <= score) & (score <= quantiles[:, 2])

    def step(self, batch: Sequence[Tensor], step: int, windowed: bool, caution: float = 1.0) -> Tensor:
        """Update G and q on one batch, and return G's loss. `step` counts from the phase's start.

        In the window, the loss is that of Equation 7.
        """
        (x, y), recipe, frontier = batch, self.recipe, self.network.frontier
        frontier.anneal(step + windowed * recipe.warm_up.steps)
        shape, quantiles = self.network(x)
        if recipe.student_warm_up and not windowed:
            loss, score = frontier.student_loss(shape, y)
            loss = loss.mean()
        else:
            score = frontier.score(shape, y[:, None])[:, 0]
            values = objective_values(recipe.objective, frontier, shape, score, x[:, : self.network.n_features])
            if windowed:
                inside = self.in_window(score, quantiles)
                loss = torch.where(inside, values, 0).sum() / inside.sum().clamp_min(1)
            else:
                loss = values.mean()
        observed = score.detach()
        if recipe.nimble_quantiles:  # quantiles commute with the logarithm, which evens out the rows' weights
            quantiles, observed = quantiles.log(), (observed + 1e-6).log()
        self.descend(loss + pinball(quantiles, observed, self.levels(step, windowed)), step, windowed, caution)
        return loss.detach()
