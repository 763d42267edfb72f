"""The mixture as Algorithm 1 trains it: on the likelihood in the warm-up, and on the volume at tau in the window."""

import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace

import torch
from torch import Tensor, nn

from superlevel.frontiers.base import Shape
from superlevel.frontiers.mixture.fitted import FittedMixture
from superlevel.frontiers.mixture.frontier import MixtureFrontier
from superlevel.frontiers.mixture.judge import Judge
from superlevel.frontiers.mixture.network import MixtureNetwork
from superlevel.frontiers.recipe import Objective, Recipe
from superlevel.frontiers.trainable import Batch, Levels, ParameterGroup, Trainable, Validation, on_device
from superlevel.support.arrays import Array

_AVERAGED_STEPS = 30  # half a block, so a checkpoint does not lag far behind
# Every row informs the shape that all share, so the window moves it far faster than the rest. At a sharp corner in
# three dimensions, regions were 1.17 of the best with a fifth of this pace, and 1.11 with it.
_SHAPE_PACE = 60.0
_SPARSITY_IN_WINDOW = 0.3  # the warm-up has silenced the idle inputs, and the full penalty would blur the others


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

    def parameter_groups(self, recipe: Recipe) -> list[ParameterGroup]:
        start = self.frontier.network.start
        rest = [weight for weight in self.frontier.parameters() if weight is not start]
        return [ParameterGroup(rest), ParameterGroup([start], window_factor=_SHAPE_PACE)]

    def describe(self, batch: Batch) -> Shape:
        return batch | self.frontier.describe(batch["x"])

    def narrowed(self, batch: Batch, shape: Shape, levels: Levels) -> tuple[Batch, Shape]:
        """A row's level is the probability of its draws that score less than it does.

        The window takes rows by the rank of their levels, as calibration will. It is then right even where the
        warm-up's distribution is not, and its size is known without asking the device.
        """
        with torch.no_grad():
            score = self.frontier.score(shape, batch["y"][:, None])
            level = (batch["probability"] * (self.frontier.draw_scores(shape) < score)).sum(1)
        first = math.floor(levels[0] * len(level))
        rows = level.argsort(stable=True)[first : max(math.ceil(levels[2] * len(level)), first + 1)]
        components = {name: tensor.index_select(-1, rows) for name, tensor in shape.items() if name not in batch}
        batch = {name: tensor.index_select(0, rows) for name, tensor in batch.items()}
        return batch, batch | components

    def in_window(self, shape: Shape, score: Tensor, levels: Levels) -> Tensor:
        return torch.ones_like(score, dtype=torch.bool)  # `narrowed` has left no other rows

    def side_loss(self, shape: Shape, score: Tensor, levels: Levels, recipe: Recipe) -> Tensor:
        network, windowed = self.frontier.network, "draws" in shape
        share = _SPARSITY_IN_WINDOW if windowed else recipe.sparsity_share(self.frontier.step)
        penalty = share * network.input_sizes()
        if recipe.rigidity:
            penalty = penalty + recipe.rigidity * network.change_of_shape(shape)
        return recipe.sparsity * penalty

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
            average.lerp_(weight, 1 / _AVERAGED_STEPS)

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
