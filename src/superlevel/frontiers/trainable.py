"""A frontier made ready for Algorithm 1: with its conditional quantiles, its rows and its recipe."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from superlevel.anchors.stage import AnchoredInputs
from superlevel.frontiers.base import Frontier, Shape
from superlevel.frontiers.fitted import FittedFrontier
from superlevel.frontiers.recipe import Objective, Recipe
from superlevel.support.arrays import Array

Batch = dict[str, Tensor]  # every tensor has one line for each row; "x" holds the inputs and "y" the targets
Weights = dict[str, Tensor]
Levels = tuple[float, float, float]  # the window's bottom, tau, and the window's top


@dataclass
class Validation:
    """A checkpoint on the validation rows. The checkpoint with the least `criterion` is kept.

    `volume` is the mean of volume^(1/d) once q is rescaled to cover tau of these rows, and `coverage` is that of q as
    it stands. `likelihood_loss` is minus the log-likelihood for each target.
    """

    volume: float
    coverage: float
    criterion: float
    likelihood_loss: float


@dataclass
class ParameterGroup:
    """Weights whose gradient is clipped as one. The factors multiply the learning rate, always and in the window."""

    weights: list[nn.Parameter]
    factor: float = 1.0
    window_factor: float = 1.0

    @property
    def trained(self) -> list[nn.Parameter]:
        return [weight for weight in self.weights if weight.requires_grad]

    def pace(self, windowed: bool) -> float:
        return self.factor * self.window_factor if windowed else self.factor


class Trainable(nn.Module, ABC):
    """A frontier G, and a way to tell which rows have their G near its conditional quantile."""

    frontier: Frontier

    @abstractmethod
    def describe(self, batch: Batch) -> Shape:
        """The frontier's shape for these rows, with whatever else the methods below need."""

    @abstractmethod
    def in_window(self, shape: Shape, score: Tensor, levels: Levels) -> Tensor:
        """(n,) bools: the rows whose score lies between its conditional quantiles at the window's ends."""

    @abstractmethod
    def side_loss(self, shape: Shape, score: Tensor, levels: Levels, recipe: Recipe) -> Tensor:
        """What is minimised beside the frontier's loss, such as a quantile network's loss or a penalty."""

    @abstractmethod
    def validate(self, rows: Batch, tau: float, objective: Objective) -> Validation: ...

    def narrowed(self, batch: Batch, shape: Shape, levels: Levels) -> tuple[Batch, Shape]:
        """Rows outside the window add nothing to its loss. A frontier whose volume is costly may leave them out."""
        return batch, shape

    def features(self, batch: Batch) -> Tensor:
        """What an objective of the user's own gets as x."""
        return batch["x"]

    def parameter_groups(self, recipe: Recipe) -> list[ParameterGroup]:
        return [ParameterGroup(list(self.parameters()))]

    def begin_window(self) -> None:
        """Called once, on the warm-up's best checkpoint."""

    def after_window_step(self) -> None:
        """Called after each of the window's steps."""

    def window_rows(self, train: Batch) -> Batch:
        """The training rows as the window takes them. A run that resumes in the window calls this again."""
        return train


@dataclass
class Candidate:
    """One of the models between which the validation rows choose.

    If `train` holds an "importance", its rows are drawn in proportion to that. `handicap` is added to the validation
    loss when candidates are compared. `fitted` turns a checkpoint into the frontier that is stored.
    """

    anchored: AnchoredInputs
    network: Trainable
    recipe: Recipe
    train: Batch
    validation: Batch
    fitted: Callable[[dict[str, Array]], FittedFrontier]
    handicap: float = 0.0


def on_device(device: torch.device, **arrays: Array | None) -> Batch:
    """Those that are None are left out."""
    given = {name: array for name, array in arrays.items() if array is not None}
    return {name: torch.tensor(array, dtype=torch.float32, device=device) for name, array in given.items()}
