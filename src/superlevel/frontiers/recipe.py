"""Everything that decides how one network is trained."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from superlevel.support.devices import means_cuda

OBJECTIVES = ("volume", "log_volume", "quantile", "likelihood")
Objective = str | Callable[[Any, Any], Any]

BLOCKS = 10  # the checkpoints that a phase of a tuned recipe offers to the validation rows
BATCH_ROWS = 512  # on a CPU, a step on fewer rows costs nearly as much
_GPU_BATCH_ROWS = 4096  # there a step costs its kernel launches, so more rows are free
_ROWS_A_STEP = 25  # with a full batch, each row is then seen about twenty times
_MOST_STEPS = 1200  # more gain under 1% on smooth data of any size tried
_DROPOUT = 0.15
_ROWS_WITHOUT_DROPOUT = 2000


@dataclass
class Margin:
    """Falls from `start` to `end` along a logistic curve (the paper's phi or psi, with its k and t0)."""

    start: float
    end: float
    steepness: float
    midpoint: float

    def at(self, step: int) -> float:
        origin = expit(-self.steepness * self.midpoint)
        done = (expit(self.steepness * (step - self.midpoint)) - origin) / (1 - origin)
        return float(self.start + (self.end - self.start) * done)


def window_levels(tau: float, lower: Margin, upper: Margin, step: int) -> tuple[float, float, float]:
    """The window's bottom, tau and its top, `step` steps after the warm-up. All lie inside (0, 1)."""
    return max(tau - lower.at(step), tau / 100), tau, min(tau + upper.at(step), 1 - (1 - tau) / 100)


@dataclass
class Phase:
    """`blocks` runs of `block_steps` steps. The validation rows are scored after each block.

    The phase ends early after `patience` blocks with no gain, or after `trial` blocks if none has gained yet.
    """

    blocks: int
    block_steps: int
    batch_size: int
    rate_factor: float = 1.0
    patience: int | None = None
    trial: int | None = None

    @property
    def steps(self) -> int:
        return self.blocks * self.block_steps


@dataclass
class Recipe:
    """`student_warm_up` warms up on the Student likelihood rather than on the objective.

    `fast_quantiles` trains a quantile network faster than G and on log-scores, to keep up with a quick frontier.
    `decays` lowers the rate along a cosine in each phase. `sparsity` weighs the penalty on idle inputs,
    which reaches its full strength after `sparsity_delay` steps. `rigidity` times it weighs the penalty on shapes
    that differ from row to row.
    A checkpoint of the window must beat the warm-up's criterion by `least_gain`, so that luck does not choose it.
    """

    objective: Objective
    warm_up: Phase
    window: Phase
    lower: Margin
    upper: Margin
    rate: float
    weight_decay: float
    student_warm_up: bool = False
    fast_quantiles: bool = False
    decays: bool = False
    sparsity: float = 0.0
    sparsity_delay: int = 0
    rigidity: float = 0.0
    least_gain: float = 0.0

    def sparsity_share(self, step: int) -> float:
        """It rises from 0 to 1. At once, the penalty would silence an input whose effect has no linear part."""
        return float(np.clip(1.2 * step / self.sparsity_delay - 0.2, 0, 1)) if self.sparsity_delay else 1.0


def warm_up_steps(n_rows: int, rich_anchor: bool, least: int) -> float:
    """A network without a rich anchor must learn the centre by itself, so it gets twice as many."""
    return float(np.clip(n_rows / _ROWS_A_STEP * (1 if rich_anchor else 2), least, _MOST_STEPS))


def batch_rows(device: str, n_rows: int, most_on_a_cpu: int = BATCH_ROWS) -> int:
    return int(np.clip(n_rows // 2, 16, _GPU_BATCH_ROWS if means_cuda(device) else most_on_a_cpu))


def dropout(n_rows: int, rich_anchor: bool) -> float:
    """A network overfits where rows are few, or where a rich anchor has left it little but noise to learn."""
    return _DROPOUT if rich_anchor or n_rows < _ROWS_WITHOUT_DROPOUT else 0.0
