"""The mixture as Algorithm 1 trains it: on the likelihood in the warm-up, and on the volume at tau in the window."""

import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace

import torch
from torch import Tensor, nn

from superlevel.frontiers.base import Shape
from superlevel.frontiers.mixture.draws import K
from superlevel.frontiers.mixture.fitted import FittedMixture
from superlevel.frontiers.mixture.frontier import MixtureFrontier
from superlevel.frontiers.mixture.judge import Judge
from superlevel.frontiers.mixture.network import MixtureNetwork
from superlevel.frontiers.recipe import Objective, Recipe
from superlevel.frontiers.trainable import Batch, Levels, Trainable, Validation, on_device
from superlevel.support.arrays import Array


class TrainableMixture(Trainable):
    """It holds three copies of the network.

    The frontier's own is the one that takes the steps. `warm_up` keeps it as the warm-up left it: that copy gives the
    rows their distribution, and so their conditional quantiles. `average` is a moving average of the window's steps,
    whose noise would otherwise hide a small gain.
    """

    frontier: MixtureFrontier
    has_begun_window: Tensor

    def __init__(
        self,
        network: MixtureNetwork,
        untrained: FittedMixture,
        judge: Judge,
        draws: Callable[[FittedMixture], dict[str, Array]],
    ) -> None:
        super().__init__()
        self.frontier = MixtureFrontier(network)
        self.warm_up, self.average = (deepcopy(network).requires_grad_(False) for _ in range(2))
        self.register_buffer("has_begun_window", torch.tensor(False))
        self.untrained, self.judge, self.draws = untrained, judge, draws

    def parameter_groups(self, recipe: Recipe) -> list[tuple[list[nn.Parameter], float]]:
        return [(list(self.frontier.parameters()), 1.0)]

    def describe(self, batch: Batch) -> Shape:
        if "draws" in batch and not K["dropout"]:
            self.frontier.eval()
        return batch | self.frontier.describe(batch["x"])

    def in_window(self, shape: Shape, score: Tensor, levels: Levels) -> Tensor:
        """A row's level is the probability of its draws that score less than it does."""
        level = (shape["probability"] * (self.frontier.draw_scores(shape) < score[:, None])).sum(1)
        if K["ranked"]:
            level = (level.argsort().argsort() + 0.5) / len(level)
        return (levels[0] <= level) & (level <= levels[2])

    def side_loss(self, shape: Shape, score: Tensor, levels: Levels, recipe: Recipe) -> Tensor:
        if "draws" in shape:
            return K["lasso"] * recipe.sparsity * self.frontier.network.input_sizes() + (
                K["nll"] and K["nll"] * self.frontier.student_loss(shape, shape["y"])[0].mean()
            )
        return recipe.sparsity * self.frontier.network.input_sizes()

    def begin_window(self) -> None:
        for copy in (self.warm_up, self.average):
            copy.load_state_dict(self.frontier.network.state_dict())
        self.has_begun_window.fill_(True)

    def window_rows(self, train: Batch) -> Batch:
        return train | on_device(
            train["x"].device, **self.draws(replace(self.untrained, weights=_arrays(self.warm_up)))
        )

    @torch.no_grad()
    def after_window_step(self) -> None:
        for average, weight in zip(self.average.parameters(), self.frontier.parameters(), strict=True):
            average.lerp_(weight, 1 - K["ema"])

    @torch.no_grad()
    def validate(self, rows: Batch, tau: float, objective: Objective) -> Validation:
        windowed = bool(self.has_begun_window)
        network = self.eval().average if windowed else self.frontier.network
        losses = network.losses(network.components(rows["x"]), rows["y"], rows["on_mass"]) + rows["log_units"]
        loss = ((losses * rows["counts"].T).sum() / rows["counts"].sum()).item() / self.frontier.n_targets
        if not math.isfinite(loss):
            return Validation(volume=math.nan, coverage=math.nan, criterion=loss, likelihood_loss=loss)
        size, coverage = self.judge.size_and_coverage(self.fitted(_arrays(self)), tau, rough=not windowed)
        return Validation(size, coverage, criterion=math.log(size) if windowed else loss, likelihood_loss=loss)

    def fitted(self, checkpoint: dict[str, Array]) -> FittedMixture:
        def weights_of(copy: str) -> dict[str, Array]:
            return {name.removeprefix(copy): array for name, array in checkpoint.items() if name.startswith(copy)}

        if not checkpoint["has_begun_window"]:
            return replace(self.untrained, weights=weights_of("frontier.network."))
        warm_up, average = weights_of("warm_up."), weights_of("average.")
        moved = any((warm_up[name] != average[name]).any() for name in warm_up)
        return replace(self.untrained, weights=warm_up, window_weights=average if moved else None)


def _arrays(network: nn.Module) -> dict[str, Array]:
    return {name: tensor.cpu().numpy() for name, tensor in network.state_dict().items()}
