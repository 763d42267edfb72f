"""Algorithm 1: a warm-up, then the shrinking window from the best warm-up checkpoint."""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field

import torch
from torch import Tensor, nn

from superlevel.errors import InputError, warn
from superlevel.support.randomness import Dropout, OwnGenerator, new_generator
from superlevel.training.learner import Learner

Weights = dict[str, Tensor]
_MOST_ROLLBACKS = 3
_RATE_AFTER_A_ROLLBACK = 0.3
_SEEDS_A_RUN = 100_003  # more than any run has blocks


@dataclass
class Progress:
    """How far training has got. With the learner's state, it is all that a resumed run needs."""

    block: int = 0
    best_block: int = -1
    best_criterion: float = math.inf
    rollbacks: int = 0
    history: list[dict[str, float]] = field(default_factory=list)


def _copy(network: nn.Module) -> Weights:
    return {name: tensor.detach().clone() for name, tensor in network.state_dict().items()}


@dataclass
class Trainer:
    """`train` and `stop` hold tensors with one line for each row, on the network's device.

    Rows are drawn in proportion to `importance`. `has_users_code` says that the network may draw random numbers
    without taking a generator.
    """

    learner: Learner
    train: Sequence[Tensor]
    stop: Sequence[Tensor]
    seed: int
    importance: Tensor | None = None
    has_users_code: bool = False

    def __post_init__(self) -> None:
        self.recipe = self.learner.recipe
        self.progress = Progress()
        self.best = _copy(self.learner.network)

    @property
    def n_blocks(self) -> int:
        return self.recipe.warm_up.blocks + self.recipe.window.blocks

    def run(self, after_block: Callable[["Trainer"], None] = lambda _: None, until: int | None = None) -> Weights:
        """Train to the end, or up to block `until`, and return the best checkpoint."""
        progress, warm_up_blocks = self.progress, self.recipe.warm_up.blocks
        while progress.block < (self.n_blocks if until is None else until):
            windowed = progress.block >= warm_up_blocks
            first_block = warm_up_blocks if windowed else 0
            if progress.block == warm_up_blocks:
                self._return_to_best()
                progress.best_criterion = self.learner.validate(self.stop).criterion
            self._record(self.steps(progress.block - first_block, windowed), progress.block - first_block, windowed)
            progress.block += 1
            idle = progress.block - 1 - max(progress.best_block, first_block)
            if progress.rollbacks > _MOST_ROLLBACKS:
                progress.block = self.n_blocks
            elif self.recipe.patience is not None and idle >= self.recipe.patience:
                progress.block = self.n_blocks if windowed else warm_up_blocks
            after_block(self)
        if until is None and not math.isfinite(progress.best_criterion):
            raise InputError(
                "Training never reached a finite volume. Check a frontier or objective of your own for NaN, "
                "or use target_transform 'quantile' if the targets hold extreme values."
            )
        return self.best

    def skip(self) -> None:
        """Keep the network as it starts."""
        self.progress.block, self.progress.best_criterion = self.n_blocks, self.learner.validate(self.stop).criterion

    def steps(self, block: int, windowed: bool) -> Tensor:
        """One block of steps, and their mean loss. It neither copies from the device nor waits for it."""
        phase = self.recipe.window if windowed else self.recipe.warm_up
        size = min(phase.batch_size, len(self.train[0]))
        # A seed for each block lets a resumed run go on exactly as the first would have.
        generator = new_generator(self.seed * _SEEDS_A_RUN + self.progress.block, self.train[0].device)
        for layer in self.learner.network.train().modules():
            if isinstance(layer, Dropout):
                layer.generator = generator
        order = self._order(phase.block_steps * size, generator)
        caution, losses = _RATE_AFTER_A_ROLLBACK**self.progress.rollbacks, []
        with OwnGenerator(generator) if self.has_users_code else nullcontext():
            for i in range(phase.block_steps):
                batch = [tensor[order[i * size : (i + 1) * size]] for tensor in self.train]
                losses.append(self.learner.step(batch, block * phase.block_steps + i, windowed, caution))
        return torch.stack(losses).mean()

    def _order(self, count: int, generator: torch.Generator) -> Tensor:
        n, device = len(self.train[0]), self.train[0].device
        if self.importance is not None:
            ends = self.importance.cumsum(0)
            draws = torch.rand(count, device=device, generator=generator) * ends[-1]
            return torch.searchsorted(ends, draws).clamp_max(n - 1)
        return torch.cat([torch.randperm(n, device=device, generator=generator) for _ in range(math.ceil(count / n))])

    def _record(self, mean_loss: Tensor, block: int, windowed: bool) -> None:
        progress, phase = self.progress, self.recipe.window if windowed else self.recipe.warm_up
        loss, result = mean_loss.item(), self.learner.validate(self.stop)
        done = (block + 1) * phase.block_steps
        step = done + windowed * self.recipe.warm_up.steps
        if not math.isfinite(loss + result.criterion):
            warn(f"Training diverged before step {step}. It goes back to the last good checkpoint, at a lower rate.")
            progress.rollbacks += 1
            self._return_to_best()
            return
        low, _, high = self.learner.levels(done, True) if windowed else (0.0, 0.0, 1.0)
        progress.history.append(
            {
                "step": step,
                "loss": loss,
                "validation_volume": result.volume,
                "validation_coverage": result.coverage,
                "validation_likelihood_loss": result.student_loss,
                "window_low": low,
                "window_high": high,
            }
        )
        # The likelihood uses every stopping row, so it is a far steadier guide than one quantile's volume.
        criterion = result.student_loss if self.recipe.student_warm_up and not windowed else result.criterion
        if criterion < progress.best_criterion:
            progress.best_criterion, progress.best_block = criterion, progress.block
            self.best = _copy(self.learner.network)

    def _return_to_best(self) -> None:
        self.learner.network.load_state_dict(self.best)
        self.learner.reset_optimiser()
