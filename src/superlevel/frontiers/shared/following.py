"""What a series with many targets is followed by: a few numbers for each row, in place of every target."""

from dataclasses import dataclass

import numpy as np

from superlevel.anchors.recent import Errors
from superlevel.frontiers.elliptical import Elliptical
from superlevel.support.arrays import Array

_FOLLOWED_COMPONENTS = 4
_LOG_SIZE_SPREAD = 0.3  # about how much the log of the errors' size varies from row to row
_LARGEST_LOG_SIZE = 5.0
_TAIL_DOF = 4.0


def n_followed(n_targets: int) -> int:
    """For `ComponentErrors`."""
    return min(_FOLLOWED_COMPONENTS, n_targets - 1) + 1


@dataclass
class ComponentErrors(Errors):
    """With many targets, a row is followed by its error's leading components, and by the log size of what is left.

    `directions` is (d, components), in the space of the distribution's noise. Following the level of the log size gives
    one factor by which all targets' scales are corrected.
    """

    distribution: Elliptical
    directions: Array

    @classmethod
    def of(cls, distribution: Elliptical, standardised: Array) -> "ComponentErrors":
        factor, count = distribution.factor, n_followed(distribution.n_targets)
        directions = np.cos(np.outer(np.linspace(0, np.pi, len(factor)), np.arange(count - 1)))
        for _ in range(3):  # the power method: rough components serve as well as exact ones
            directions = np.linalg.qr(factor.T @ (factor @ directions))[0]
        root = np.tile(np.diag(np.r_[np.ones(count - 1), _LOG_SIZE_SPREAD]), (len(distribution), 1, 1))
        return cls(np.zeros(root.shape[:2]), root, standardised, _TAIL_DOF, distribution, directions)

    def followed(self, z: Array) -> Array:
        noise = self.distribution.noise_at(z[:, None])[:, 0]
        components = noise @ self.directions
        left_over = np.square(noise - components @ self.directions.T).sum(1) / (z.shape[1] - components.shape[1])
        return np.c_[components, np.clip(np.log(left_over + 1e-300) / 2, -_LARGEST_LOG_SIZE, _LARGEST_LOG_SIZE)]

    def for_targets(self, shift: Array, stretch: Array) -> tuple[Array, Array]:
        moved = self.distribution.scale * (shift[:, :-1] @ (self.distribution.factor @ self.directions).T)
        return moved, np.exp(np.clip(shift[:, -1:, None], -_LARGEST_LOG_SIZE, _LARGEST_LOG_SIZE))
