"""One step of Algorithm 1. Nothing here reads a value back from the device."""

import math

import torch
from torch import Tensor, nn

from superlevel.frontiers.objectives import objective_values
from superlevel.frontiers.recipe import Recipe, window_levels
from superlevel.frontiers.trainable import Batch, Levels, Trainable
from superlevel.training.adam import AdamW

_RAMP_STEPS = 20  # Adam's estimates of the gradient's size need about so many steps
_LARGEST_GRADIENT = 1.0  # as in the paper


class Stepper:
    """Holds the optimiser of a frontier and its conditional quantiles."""

    def __init__(self, network: Trainable, recipe: Recipe, tau: float) -> None:
        self.network, self.recipe, self.tau = network, recipe, tau
        self.reset_optimiser()

    def reset_optimiser(self) -> None:
        self._groups = self.network.parameter_groups(self.recipe)
        self._vectors = [_as_one_vector(group.trained) for group in self._groups]
        self.optimiser = AdamW(self._vectors, self.recipe.weight_decay)

    def levels(self, step: int, windowed: bool) -> Levels:
        return window_levels(self.tau, self.recipe.lower, self.recipe.upper, step if windowed else 0)

    def step(self, batch: Batch, step: int, windowed: bool, caution: float = 1.0) -> Tensor:
        """Learn from one batch, and return the frontier's loss. `step` counts from the phase's start.

        `caution` is a factor on the learning rate.
        """
        self.network.frontier.anneal(step + windowed * self.recipe.warm_up.steps)
        loss, *gradients = self.gradients(batch, self.levels(step, windowed), windowed)
        rate = self._rate(step, windowed) * caution
        self.optimiser.step(gradients, [rate * group.pace(windowed) for group in self._groups])
        if windowed:
            self.network.after_window_step()
        return loss

    def gradients(self, batch: Batch, levels: Levels, windowed: bool) -> list[Tensor]:
        """The frontier's loss, followed by the clipped gradient of each group of weights."""
        loss, side_loss = self._losses(batch, levels, windowed)
        weights = [weight for group in self._groups for weight in group.trained]
        parts = torch.autograd.grad(loss + side_loss, weights, materialize_grads=True)
        joined = torch.cat([part.reshape(-1) for part in parts])
        return [loss.detach(), *map(_clipped, joined.split([len(vector) for vector in self._vectors]))]

    def _losses(self, batch: Batch, levels: Levels, windowed: bool) -> tuple[Tensor, Tensor]:
        """The frontier's loss, which in the window is that of Equation 7, and the network's side loss."""
        network, recipe, frontier = self.network, self.recipe, self.network.frontier
        shape = network.describe(batch)
        if windowed:
            batch, shape = network.narrowed(batch, shape, levels)
        if recipe.student_warm_up and not windowed:
            losses, score = frontier.student_loss(shape, batch["y"])
        else:
            score = frontier.score(shape, batch["y"][:, None])[:, 0]
            losses = objective_values(recipe.objective, frontier, shape, score, network.features(batch))
        loss = _mean_of(losses, network.in_window(shape, score, levels)) if windowed else losses.mean()
        return loss, network.side_loss(shape, score, levels, recipe)

    def _rate(self, step: int, windowed: bool) -> float:
        phase = self.recipe.window if windowed else self.recipe.warm_up
        rate = self.recipe.rate * phase.rate_factor
        if not self.recipe.decays:
            return rate
        ramp = min((step + 1) / _RAMP_STEPS, 1)
        return rate * ramp * (0.51 + 0.49 * math.cos(math.pi * step / phase.steps))


def _as_one_vector(weights: list[nn.Parameter]) -> Tensor:
    """Make the weights views of one vector. The networks are so small that a step's cost is its number of calls."""
    vector = nn.utils.parameters_to_vector(weights).detach()
    nn.utils.vector_to_parameters(vector, weights)
    return vector


def _clipped(gradient: Tensor) -> Tensor:
    return gradient * (_LARGEST_GRADIENT / (gradient.norm() + 1e-6)).clamp_max(1)


def _mean_of(values: Tensor, chosen: Tensor) -> Tensor:
    """Indexing by `chosen` would wait for the device to say how many there are."""
    return torch.where(chosen, values, 0).sum() / chosen.sum().clamp_min(1)
