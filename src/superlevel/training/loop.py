"""Algorithm 1: a warm-up, then the shrinking window from the best warm-up checkpoint."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from superlevel.errors import InputError, warn
from superlevel.frontiers.fitted import FittedFrontier, History
from superlevel.frontiers.recipe import Phase
from superlevel.frontiers.trainable import Batch, Candidate, Validation, Weights
from superlevel.support.randomness import Dropout, OwnGenerator, new_generator
from superlevel.training.step import Stepper

_MOST_ROLLBACKS = 3  # by then the rate is under 3% of the recipe's, and the fault lies elsewhere
_RATE_AFTER_A_ROLLBACK = 0.3
_SEEDS_A_RUN = 100_003  # more than any run has blocks


@dataclass
class Progress:
    """How far training has got. With the network and its optimiser, it is all that a resumed run needs.

    `warm_up_volume` is the validation volume from which the window started.
    """

    block: int = 0
    best_block: int = -1
    best_criterion: float = math.inf
    rollbacks: int = 0
    warm_up_volume: float = math.nan
    window_gain: float = 0.0
    history: History = field(default_factory=list)


class Trainer:
    """Trains one candidate. `has_users_code` says that its network may draw random numbers without a generator."""

    def __init__(self, candidate: Candidate, tau: float, seed: int, has_users_code: bool = False) -> None:
        self.candidate, self.seed, self.has_users_code = candidate, seed, has_users_code
        self.network, self.recipe = candidate.network, candidate.recipe
        self.stepper = Stepper(self.network, self.recipe, tau)
        self.progress = Progress()
        self.best = self._checkpoint()
        self._window_rows: Batch | None = None

    @property
    def n_blocks(self) -> int:
        return self.recipe.warm_up.blocks + self.recipe.window.blocks

    def run(self, after_block: Callable[["Trainer"], None] = lambda _: None, until: int | None = None) -> None:
        """Train to the end, or up to block `until` of the warm-up."""
        progress, warm_up_blocks = self.progress, self.recipe.warm_up.blocks
        while progress.block < (self.n_blocks if until is None else min(until, warm_up_blocks)):
            windowed = progress.block >= warm_up_blocks
            first_block = warm_up_blocks if windowed else 0
            if progress.block == warm_up_blocks:
                self._begin_window()
            self._record(self.steps(progress.block - first_block, windowed), progress.block - first_block, windowed)
            progress.block += 1
            if progress.rollbacks > _MOST_ROLLBACKS:
                progress.block = self.n_blocks
            elif self._is_stalled(self._phase(windowed), first_block):
                progress.block = self.n_blocks if windowed else warm_up_blocks
            after_block(self)
        if until is None and self.n_blocks and not math.isfinite(progress.best_criterion):
            raise InputError(
                "Training never reached a finite volume. Check a frontier or objective of your own for NaN, "
                "or use target_transform 'quantile' if the targets hold extreme values."
            )

    def fitted(self) -> FittedFrontier:
        """The best checkpoint so far, as it is stored."""
        frontier = self.candidate.fitted({name: tensor.cpu().numpy() for name, tensor in self.best.items()})
        return replace(frontier, history=self.progress.history, window_gain=self.progress.window_gain)  # type: ignore[type-var]

    def steps(self, block: int, windowed: bool) -> Tensor:
        """One block of steps, and their mean loss. It neither copies from the device nor waits for it."""
        phase, rows = self._phase(windowed), self._rows(windowed)
        size = min(phase.batch_size, len(rows["x"]))
        # A seed for each block lets a resumed run go on exactly as the first would have.
        generator = new_generator(self.seed * _SEEDS_A_RUN + self.progress.block, rows["x"].device)
        for layer in self.network.train().modules():
            if isinstance(layer, Dropout):
                layer.generator = generator
        order = _order(rows, phase.block_steps * size, generator)
        caution, losses = _RATE_AFTER_A_ROLLBACK**self.progress.rollbacks, []
        with OwnGenerator(generator) if self.has_users_code else nullcontext():
            for i, chosen in enumerate(order.split(size)[: phase.block_steps]):
                batch = {name: tensor.index_select(0, chosen) for name, tensor in rows.items()}
                losses.append(self.stepper.step(batch, block * phase.block_steps + i, windowed, caution))
        return torch.stack(losses).mean()

    def _is_stalled(self, phase: Phase, first_block: int) -> bool:
        done, best = self.progress.block - first_block, self.progress.best_block - first_block
        if best < 0 and phase.trial is not None:
            return done >= phase.trial
        return phase.patience is not None and done - 1 - max(best, 0) >= phase.patience

    def _phase(self, windowed: bool) -> Phase:
        return self.recipe.window if windowed else self.recipe.warm_up

    def _rows(self, windowed: bool) -> Batch:
        if not windowed:
            return self.candidate.train
        if self._window_rows is None:
            self._window_rows = self.network.window_rows(self.candidate.train)
        return self._window_rows

    def _begin_window(self) -> None:
        """The warm-up's best checkpoint is the one to beat, so the window can do no harm on the validation rows."""
        self.network.load_state_dict(self.best)
        self.network.begin_window()
        self.stepper.reset_optimiser()
        self.best, start = self._checkpoint(), self._validate()
        self.progress.best_criterion = start.criterion - self.recipe.least_gain
        self.progress.warm_up_volume = start.volume

    def _validate(self) -> Validation:
        return self.network.validate(self.candidate.validation, self.stepper.tau, self.recipe.objective)

    def _record(self, mean_loss: Tensor, block: int, windowed: bool) -> None:
        progress, loss, result = self.progress, mean_loss.item(), self._validate()
        done = (block + 1) * self._phase(windowed).block_steps
        step = done + windowed * self.recipe.warm_up.steps
        if not math.isfinite(loss + result.criterion):
            warn(f"Training diverged before step {step}. It goes back to the last good checkpoint, at a lower rate.")
            progress.rollbacks += 1
            self.network.load_state_dict(self.best)
            self.stepper.reset_optimiser()
            return
        low, _, high = self.stepper.levels(done, True) if windowed else (0.0, 0.0, 1.0)
        progress.history.append(
            {
                "step": step,
                "phase": "window" if windowed else "warm_up",
                "loss": loss,
                "validation_volume": result.volume,
                "validation_coverage": result.coverage,
                "validation_likelihood_loss": result.likelihood_loss,
                "window_low": low,
                "window_high": high,
            }
        )
        # The likelihood uses every validation row, so it is a far steadier guide than one quantile's volume.
        criterion = result.likelihood_loss if self.recipe.student_warm_up and not windowed else result.criterion
        if criterion < progress.best_criterion:
            progress.best_criterion, progress.best_block = criterion, progress.block
            progress.window_gain = max(1 - result.volume / progress.warm_up_volume, 0.0) if windowed else 0.0
            self.best = self._checkpoint()

    def _checkpoint(self) -> Weights:
        return {name: tensor.detach().clone() for name, tensor in self.network.state_dict().items()}


def _order(rows: Batch, count: int, generator: torch.Generator) -> Tensor:
    """At least `count` positions: shuffled passes over the rows, or draws in proportion to their importance."""
    n, device = len(rows["x"]), rows["x"].device
    if "importance" not in rows:
        return torch.cat([torch.randperm(n, device=device, generator=generator) for _ in range(math.ceil(count / n))])
    ends = rows["importance"].cumsum(0)
    draws = torch.rand(count, device=device, dtype=ends.dtype, generator=generator) * ends[-1]
    return torch.searchsorted(ends, draws).clamp_max(n - 1)
