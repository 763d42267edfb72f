"""The one interface that every frontier has."""

import math
from abc import ABC, abstractmethod

from torch import Tensor, nn

Shape = dict[str, Tensor]


def log_unit_ball_volume(n_targets: int) -> float:
    return n_targets / 2 * math.log(math.pi) - math.lgamma(n_targets / 2 + 1)


class Frontier(nn.Module, ABC):
    """A score G(x, y) >= 0 whose sub-level sets {y : G(x, y) <= t} have a known volume.

    A subclass writes the four abstract methods. G should grow like a squared distance. Below, n
    counts rows, m points for each row, d targets and K pieces. A union also overrides the
    `piece_` methods; any other frontier is one piece.
    """

    n_pieces = 1

    def __init__(self, n_features: int, n_targets: int) -> None:
        super().__init__()
        self.n_features = n_features
        self.n_targets = n_targets

    @abstractmethod
    def describe(self, x: Tensor) -> Shape:
        """Everything that depends on the (n, n_features) features alone, under any keys."""

    @abstractmethod
    def score(self, shape: Shape, y: Tensor) -> Tensor:
        """G, as (n, m), at (n, m, d) points."""

    @abstractmethod
    def log_volume(self, shape: Shape, threshold: Tensor) -> Tensor:
        """(n,): the log-volume of {G <= threshold}. A union gives that of its pieces' sum."""

    @abstractmethod
    def from_ball(self, shape: Shape, threshold: Tensor, ball: Tensor) -> Tensor:
        """Map (n, m, d) points of the unit ball onto {G <= threshold}.

        The map must be continuous, take uniform points to uniform points, and take 0 to the centre.
        """

    def piece_scores(self, shape: Shape, y: Tensor) -> Tensor:
        """(K, n, m). G is their minimum."""
        return self.score(shape, y)[None]

    def piece_log_volumes(self, shape: Shape, threshold: Tensor) -> Tensor:
        """(K, n)."""
        return self.log_volume(shape, threshold)[None]

    def piece_points(self, shape: Shape, threshold: Tensor, ball: Tensor) -> Tensor:
        """`from_ball` for each piece: (K, n, m, d) to (K, n, m, d)."""
        return self.from_ball(shape, threshold, ball[0])[None]

    def student_loss(self, shape: Shape, y: Tensor) -> tuple[Tensor, Tensor]:
        """At (n, d) points: minus the log-likelihood of a Student law with these level sets, and G."""
        score = self.score(shape, y[:, None])[:, 0]
        return self.log_volume(shape, score.new_ones(len(y))) + student_tail(score, self.n_targets), score

    def anneal(self, step: int) -> None:
        """Called before each training step."""


def student_tail(squared_distance: Tensor, n_targets: int, freedom: float = 6.0) -> Tensor:
    return (freedom + n_targets) / 2 * (squared_distance / freedom).log1p()
