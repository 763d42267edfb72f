"""The mixture network's dimensions, and the constants that its torch and numpy forms share."""

from dataclasses import dataclass

LOG_SCALE_LIMIT = 7.0  # keeps a component from collapsing onto tied values
LEAST_DOF = 2.0  # degrees of freedom. With fewer, a component has no variance
MOST_DOF = 60.0  # with more, it can't be told from a normal one
DOF_PACE = 6.0  # the degrees of freedom have far to go, and few steps to get there
OWN_SHARE = 0.5  # what all components share is learnt from every row, so it may move faster than their own parts
LOGIT_LIMIT = 20.0  # keeps the odds of a point mass finite in float32


@dataclass
class MixtureSpec:
    """`members` are copies of the network. With several, each leaves out one fold, and their outputs are averaged.

    `mass_target` names the target of each point mass. With `scales_as_one`, the scale that the components share also
    stretches the distances between them, so a row's mixture can grow without changing its shape.
    """

    n_features: int
    n_targets: int
    n_components: int
    mass_target: list[int]
    members: int = 1
    width: int = 64
    depth: int = 2
    dropout: float = 0.0
    scales_as_one: bool = False

    @property
    def sizes(self) -> list[int]:
        """A component's outputs: its logit, centre, log scales, correlations and the point masses' logits."""
        d = self.n_targets
        return [1, d, d, d * (d - 1) // 2, len(self.mass_target)]
