"""What every network's training step shares: the optimisers, their schedule and the moving average."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from superlevel.training.muon import Muon
from superlevel.training.recipe import Recipe
from superlevel.training.validation import Validation

_RAMP_STEPS = 20
_LARGEST_GRADIENT = 1.0


class Learner(ABC):
    """`averaged` is the network that is validated and kept. Each list in `clipped` has its gradient clipped as one."""

    def __init__(self, network: nn.Module, recipe: Recipe, clipped: list[list[nn.Parameter]]) -> None:
        self.network, self.recipe, self.clipped = network, recipe, clipped
        self.averaged = copy.deepcopy(network) if recipe.average else network
        self.weights: list[Tensor] = list(network.parameters())
        self.averages: list[Tensor] = list(self.averaged.parameters())
        self.has_fast_kernels = self.weights[0].device.type in ("cpu", "cuda")
        self.reset_optimisers()

    @abstractmethod
    def step(self, batch: Sequence[Tensor], step: int, windowed: bool, caution: float = 1.0) -> Tensor:
        """Learn from one batch, and return its loss. Nothing may be read back from the device."""

    @abstractmethod
    def validate(self, stop: Sequence[Tensor]) -> Validation: ...

    @abstractmethod
    def levels(self, step: int, windowed: bool) -> tuple[float, float, float]:
        """The window's bottom, tau and its top."""

    def parameter_groups(self) -> list[dict[str, Any]]:
        return [{"params": self.weights}]

    def reset_optimisers(self) -> None:
        recipe, groups = self.recipe, self.parameter_groups()
        named = self.network.named_parameters()
        matrices = [weight for name, weight in named if recipe.muon_rate and "trunk." in name and "weight" in name]
        groups[0]["params"] = [weight for weight in groups[0]["params"] if all(weight is not m for m in matrices)]
        self.optimisers: list[torch.optim.Optimizer] = [
            torch.optim.AdamW(groups, lr=recipe.rate, weight_decay=recipe.weight_decay, fused=self.has_fast_kernels)
        ]
        if matrices:
            self.optimisers.append(Muon(matrices, recipe.muon_rate, recipe.muon_decay))
        self._rates = [group["lr"] for optimiser in self.optimisers for group in optimiser.param_groups]

    def descend(self, loss: Tensor, step: int, windowed: bool, caution: float) -> None:
        for weight in self.weights:
            weight.grad = None
        loss.backward()
        phase = self.recipe.window if windowed else self.recipe.warm_up
        factor = phase.rate_factor * caution
        if self.recipe.decays:
            factor *= min((step + 1) / _RAMP_STEPS, 1) * (0.51 + 0.49 * math.cos(math.pi * step / phase.steps))
        groups = (group for optimiser in self.optimisers for group in optimiser.param_groups)
        for group, rate in zip(groups, self._rates, strict=True):
            group["lr"] = rate * factor
        with torch.no_grad():
            for weights in self.clipped:
                torch.nn.utils.clip_grad_norm_(weights, _LARGEST_GRADIENT, foreach=self.has_fast_kernels)
            for optimiser in self.optimisers:
                optimiser.step()
            if self.recipe.average:
                torch._foreach_lerp_(self.averages, self.weights, max(1 - self.recipe.average, 4 / (step + 4)))
