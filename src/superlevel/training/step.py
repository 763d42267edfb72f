"""One step of Algorithm 1. Nothing here reads a value back from the device."""

import copy
import math

import torch
from torch import Tensor

from superlevel.training.muon import Muon
from superlevel.training.network import SLSNetwork, pinball
from superlevel.training.objectives import objective_values
from superlevel.training.recipe import Recipe
from superlevel.training.window import window_levels


class Stepper:
    """Holds the optimisers, and `averaged`: the network that is validated and kept."""

    def __init__(self, network: SLSNetwork, recipe: Recipe, tau: float) -> None:
        self.network, self.recipe, self.tau = network, recipe, tau
        self.averaged = copy.deepcopy(network) if recipe.average else network
        self.weights: list[Tensor] = list(network.parameters())
        self.averages: list[Tensor] = list(self.averaged.parameters())
        self.frontier_weights = list(network.frontier.parameters())
        self.quantile_weights = [*network.quantiles.parameters(), network.start]
        self.reset_optimisers()

    def reset_optimisers(self) -> None:
        recipe = self.recipe
        named = dict(self.network.frontier.named_parameters())
        matrices = [n for n, p in named.items() if recipe.muon_rate and "trunk." in n and p.ndim == 2]
        quantile_rate = recipe.rate * (3 if recipe.nimble_quantiles else 1)
        groups = [
            {"params": [p for name, p in named.items() if name not in matrices], "lr": recipe.rate},
            {"params": self.quantile_weights, "lr": quantile_rate},
        ]
        fused = self.weights[0].device.type in ("cpu", "cuda")
        self.optimisers: list[torch.optim.Optimizer] = [
            torch.optim.AdamW(groups, weight_decay=recipe.weight_decay, fused=fused)
        ]
        if matrices:
            self.optimisers.append(Muon([named[name] for name in matrices], recipe.muon_rate, recipe.muon_decay))
        self._rates = [group["lr"] for optimiser in self.optimisers for group in optimiser.param_groups]

    def levels(self, step: int, windowed: bool) -> tuple[float, float, float]:
        return window_levels(self.tau, self.recipe.lower, self.recipe.upper, step if windowed else 0)

    def in_window(self, score: Tensor, quantiles: Tensor) -> Tensor:
        return (quantiles[:, 0] <= score) & (score <= quantiles[:, 2])

    def step(self, x: Tensor, y: Tensor, step: int, windowed: bool, caution: float = 1.0) -> Tensor:
        """Update G and q on one batch, and return G's loss. `step` counts from the phase's start."""
        recipe, frontier = self.recipe, self.network.frontier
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
        for weight in self.weights:
            weight.grad = None
        (loss + pinball(quantiles, observed, self.levels(step, windowed))).backward()
        self._update(step, windowed, caution)
        return loss.detach()

    @torch.no_grad()
    def _update(self, step: int, windowed: bool, caution: float) -> None:
        phase = self.recipe.window if windowed else self.recipe.warm_up
        factor = phase.rate_factor * caution
        if self.recipe.decays:
            factor *= min((step + 1) / 20, 1) * (0.51 + 0.49 * math.cos(math.pi * step / phase.steps))
        groups = (group for optimiser in self.optimisers for group in optimiser.param_groups)
        for group, rate in zip(groups, self._rates, strict=True):
            group["lr"] = rate * factor
        for weights in (self.frontier_weights, self.quantile_weights):
            torch.nn.utils.clip_grad_norm_(weights, 1.0, foreach=weights[0].device.type in ("cpu", "cuda"))
        for optimiser in self.optimisers:
            optimiser.step()
        if self.recipe.average:
            torch._foreach_lerp_(self.averages, self.weights, max(1 - self.recipe.average, 4 / (step + 4)))
