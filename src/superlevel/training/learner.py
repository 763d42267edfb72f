"""What every network's training step shares: the optimiser and its schedule."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from superlevel.training.recipe import Recipe
from superlevel.training.validation import Validation

_RAMP_STEPS = 20
_LARGEST_GRADIENT = 1.0


class Learner(ABC):
    """Each list in `clipped` has its gradient clipped as one."""

    def __init__(self, network: nn.Module, recipe: Recipe, clipped: list[list[nn.Parameter]]) -> None:
        self.network, self.recipe, self.clipped = network, recipe, clipped
        self.weights: list[Tensor] = list(network.parameters())
        self.has_fast_kernels = self.weights[0].device.type in ("cpu", "cuda")
        self.reset_optimiser()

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

    def reset_optimiser(self) -> None:
        recipe, groups = self.recipe, self.parameter_groups()
        self.optimiser = torch.optim.AdamW(
            groups, lr=recipe.rate, weight_decay=recipe.weight_decay, fused=self.has_fast_kernels
        )
        self._rates = [group["lr"] for group in self.optimiser.param_groups]

    def descend(self, loss: Tensor, step: int, windowed: bool, caution: float) -> None:
        for weight in self.weights:
            weight.grad = None
        loss.backward()
        phase = self.recipe.window if windowed else self.recipe.warm_up
        factor = phase.rate_factor * caution
        if self.recipe.decays:
            factor *= min((step + 1) / _RAMP_STEPS, 1) * (0.51 + 0.49 * math.cos(math.pi * step / phase.steps))
        for group, rate in zip(self.optimiser.param_groups, self._rates, strict=True):
            group["lr"] = rate * factor
        with torch.no_grad():
            for weights in self.clipped:
                torch.nn.utils.clip_grad_norm_(weights, _LARGEST_GRADIENT, foreach=self.has_fast_kernels)
            self.optimiser.step()
