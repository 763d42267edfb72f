"""The mixture as Algorithm 1 trains it."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from superlevel.frontiers.base import Frontier, Shape
from superlevel.frontiers.mixture.network import MixtureNetwork
from superlevel.frontiers.recipe import Objective, Recipe
from superlevel.frontiers.trainable import Batch, Levels, Trainable, Validation
from superlevel.support.arrays import Array


class MixtureFrontier(Frontier):
    def __init__(self, network: MixtureNetwork) -> None:
        super().__init__(network.spec.n_features, network.spec.n_targets)
        self.network = network

    def describe(self, x: Tensor) -> Shape:
        return {"x": x}

    def score(self, shape: Shape, y: Tensor) -> Tensor:
        raise NotImplementedError

    def log_volume(self, shape: Shape, threshold: Tensor) -> Tensor:
        raise NotImplementedError

    def student_loss(self, shape: Shape, y: Tensor) -> tuple[Tensor, Tensor]:
        counts = shape["counts"].T
        losses = (self.network.losses(shape["x"], y, shape["on_mass"]) * counts).sum(0) / counts.sum(0)
        return losses, losses


class TrainableMixture(Trainable):
    frontier: MixtureFrontier

    def __init__(self, network: MixtureNetwork, watch: Callable[[dict[str, Array]], tuple[float, float]]) -> None:
        super().__init__()
        self.frontier, self.watch = MixtureFrontier(network), watch

    def describe(self, batch: Batch) -> Shape:
        return batch | self.frontier.describe(batch["x"])

    def in_window(self, shape: Shape, score: Tensor, levels: Levels) -> Tensor:
        raise NotImplementedError

    def side_loss(self, shape: Shape, score: Tensor, levels: Levels, recipe: Recipe) -> Tensor:
        return recipe.sparsity * self.frontier.network.input_sizes()

    @torch.no_grad()
    def validate(self, rows: Batch, tau: float, objective: Objective) -> Validation:
        losses = self.eval().frontier.network.losses(rows["x"], rows["y"], rows["on_mass"]) + rows["log_units"]
        loss = ((losses * rows["counts"].T).sum() / rows["counts"].sum()).item() / self.frontier.n_targets
        volume = coverage = np.nan
        if np.isfinite(loss):
            volume, coverage = self.watch({name: tensor.cpu().numpy() for name, tensor in self.state_dict().items()})
        return Validation(volume=volume, coverage=coverage, criterion=loss, likelihood_loss=loss)
