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
    `decays` lowers the rate along a cosine in each phase, and `average` is the share of itself that
    the moving average of the weights keeps at each step. A phase ends early after `patience` blocks
    with no gain. `sparsity` weighs the penalty on idle inputs.
    """

    objective: Objective
    warm_up: Phase
    window: Phase
    lower: Margin
    upper: Margin
    rate: float
    weight_decay: float
    muon_rate: float = 0.0
    muon_decay: float = 0.0
    student_warm_up: bool = False
    nimble_quantiles: bool = False
    decays: bool = False
    average: float = 0.0
    sparsity: float = 0.0
    patience: int | None = None
