"""Algorithm 1: a warm-up, then the shrinking window from the best warm-up checkpoint."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import torch
from torch import Tensor

from superlevel.errors import InputError, warn
from superlevel.support.randomness import Dropout, new_generator
from superlevel.training.network import SLSNetwork
from superlevel.training.recipe import Recipe
from superlevel.training.step import Stepper
from superlevel.training.validation import Validation, validate

Weights = dict[str, Tensor]
_MOST_ROLLBACKS = 3


@dataclass
class Progress:
    """How far training has got. With the stepper's state, it is all that a resumed run needs."""

    block: int = 0
    best_block: int = -1
    best_criterion: float = math.inf
    rollbacks: int = 0
    history: list[dict[str, float]] = field(default_factory=list)


def _copy(network: SLSNetwork) -> Weights:
    return {name: tensor.detach().clone() for name, tensor in network.state_dict().items()}


class Trainer:
    """`train` and `stop` are (inputs, targets), on the network's device."""

    def __init__(
        self,
        network: SLSNetwork,
        recipe: Recipe,
        tau: float,
        train: tuple[Tensor, Tensor],
        stop: tuple[Tensor, Tensor],
        seed: int,
    ) -> None:
        self.recipe, self.tau, self.train, self.stop, self.seed = recipe, tau, train, stop, seed
        self.stepper = Stepper(network, recipe, tau)
        self.progress = Progress()
        self._start_quantiles()
        self.best = _copy(network)

    @property
    def n_blocks(self) -> int:
        return self.recipe.warm_up.blocks + self.recipe.window.blocks

    def run(self, after_block: Callable[["Trainer"], None] = lambda _: None) -> Weights:
        """Train to the end, and return the best checkpoint."""
        progress, warm_up_blocks = self.progress, self.recipe.warm_up.blocks
        while progress.block < self.n_blocks:
            windowed = progress.block >= warm_up_blocks
            first_block = warm_up_blocks if windowed else 0
            if progress.block == warm_up_blocks:
                self._return_to_best()
                progress.best_criterion = self._validate().criterion
            self._block(progress.block - first_block, windowed)
            progress.block += 1
            idle = progress.block - 1 - max(progress.best_block, first_block)
            if progress.rollbacks > _MOST_ROLLBACKS:
                progress.block = self.n_blocks
            elif self.recipe.patience is not None and idle >= self.recipe.patience:
                progress.block = self.n_blocks if windowed else warm_up_blocks
            after_block(self)
        if not math.isfinite(progress.best_criterion):
            raise InputError(
                "Training never reached a finite volume. Check a frontier or objective of your own for NaN, "
                "or use target_transform 'quantile' if the targets hold extreme values."
            )
        return self.best

    def _block(self, block: int, windowed: bool) -> None:
        progress, stepper = self.progress, self.stepper
        phase = self.recipe.window if windowed else self.recipe.warm_up
        (x, y), size = self.train, min(phase.batch_size, len(self.train[0]))
        first, losses = block * phase.block_steps, []
        stepper.network.train()
        # A seed for each block lets a resumed run go on exactly as the first would have.
        generator = new_generator(self.seed * 100_003 + progress.block, x.device)
        for layer in stepper.network.modules():
            if isinstance(layer, Dropout):
                layer.generator = generator
        passes = math.ceil(phase.block_steps * size / len(x))
        order = torch.cat([torch.randperm(len(x), device=x.device, generator=generator) for _ in range(passes)])
        for i in range(phase.block_steps):
            rows = order[i * size : (i + 1) * size]
            losses.append(stepper.step(x[rows], y[rows], first + i, windowed, 0.3**progress.rollbacks))
        loss, result = torch.stack(losses).mean().item(), self._validate()
        step = first + phase.block_steps + windowed * self.recipe.warm_up.steps
        if not math.isfinite(loss + result.criterion):
            warn(f"Training diverged before step {step}. It goes back to the last good checkpoint, at a lower rate.")
            progress.rollbacks += 1
            self._return_to_best()
            return
        low, _, high = stepper.levels(first + phase.block_steps, True) if windowed else (0.0, 0.0, 1.0)
        progress.history.append(
            {"step": step, "loss": loss, "validation_volume": result.volume, "validation_coverage": result.coverage}
            | {"validation_likelihood_loss": result.student_loss, "window_low": low, "window_high": high}
        )
        # The likelihood uses every stopping row, so it is a far steadier guide than one quantile's volume.
        criterion = result.student_loss if self.recipe.student_warm_up and not windowed else result.criterion
        if criterion < progress.best_criterion:
            progress.best_criterion, progress.best_block = criterion, progress.block
            self.best = _copy(stepper.averaged)

    def _validate(self) -> Validation:
        return validate(self.stepper.averaged, *self.stop, self.tau, self.recipe.objective)

    def _return_to_best(self) -> None:
        for network in (self.stepper.network, self.stepper.averaged):
            network.load_state_dict(self.best)
        self.stepper.reset_optimisers()

    @torch.no_grad()
    def _start_quantiles(self) -> None:
        """Start q at the marginal quantiles of the untrained frontier."""
        x, y = (tensor[:2048] for tensor in self.train)
        frontier = self.stepper.network.eval().frontier
        scores = frontier.score(frontier.describe(x), y[:, None])[:, 0].sort().values
        places = [int(level * len(scores)) for level in self.stepper.levels(0, False)]
        for network in (self.stepper.network, self.stepper.averaged):
            network.start.copy_((scores[places] + 1e-6).log())
