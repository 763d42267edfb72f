"""Everything that decides how one network is trained."""

from dataclasses import dataclass

from superlevel.training.objectives import Objective
from superlevel.training.window import Margin


@dataclass
class Phase:
    """`blocks` runs of `block_steps` steps. The stopping rows are scored after each block."""

    blocks: int
    block_steps: int
    batch_size: int
    rate_factor: float = 1.0

    @property
    def steps(self) -> int:
        return self.blocks * self.block_steps


@dataclass
class Recipe:
    """`student_warm_up` warms up on the Student likelihood rather than on the objective.

    `nimble_quantiles` trains q faster than G and on log-scores, to keep up with a quick frontier.
    `decays` lowers the rate along a cosine in each phase. A phase ends early after `patience` blocks
    with no gain. `sparsity` weighs the penalty on idle inputs.
    """

    objective: Objective
    warm_up: Phase
    window: Phase
    lower: Margin
    upper: Margin
    rate: float
    weight_decay: float
    student_warm_up: bool = False
    nimble_quantiles: bool = False
    decays: bool = False
    sparsity: float = 0.0
    patience: int | None = None
