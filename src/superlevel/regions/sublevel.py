"""A few rows' regions, ready for geometry."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from superlevel.frontiers.base import Frontier, Shape
from superlevel.frontiers.volume import even_ball, weighted_points
from superlevel.preprocessing.targets import TargetTransform
from superlevel.support.arrays import Array


@dataclass
class Sublevel:
    """{y : G(x, transform(y)) <= threshold} for n rows, with finite thresholds."""

    frontier: Frontier
    shape: Shape
    threshold: Tensor
    transform: TargetTransform

    @property
    def n_targets(self) -> int:
        return self.frontier.n_targets

    def present(self) -> Tensor:
        """(K, n): which pieces this level holds."""
        return self.frontier.piece_log_volumes(self.shape, self.threshold) > -np.inf

    def piece_points(self, ball: Tensor) -> Tensor:
        """(m, d) or (K, n, m, d) points of the unit ball, as (K, n, m, d) transformed targets."""
        ball = ball.expand(self.frontier.n_pieces, len(self.threshold), -1, -1)
        return self.frontier.piece_points(self.shape, self.threshold, ball)

    def weighted_points(self, ball: Tensor) -> tuple[Array, Array, Array]:
        """Transformed points, and the log-volume that each stands for: transformed, and in the user's units."""
        points, log_weights = (t.numpy() for t in weighted_points(self.frontier, self.shape, self.threshold, ball))
        counted = np.isfinite(log_weights)
        original = log_weights.copy()
        original[counted] += self.transform.log_inverse_jacobian(points[counted])
        return points, log_weights, original

    def segments(self) -> Array:
        """For one target: (n, K, 2) transformed ends, from left to right. Overlap is cut off the later piece."""
        pairs = self.piece_points(torch.tensor([[-1.0], [1.0]], dtype=torch.float64))[..., 0].sort(-1).values
        ends = torch.where(self.present()[..., None], pairs, self.center().expand_as(pairs)).transpose(0, 1).numpy()
        ends = np.take_along_axis(ends, np.argsort(ends[..., :1], axis=1), axis=1)
        ends[..., 1] = np.maximum.accumulate(ends[..., 1], axis=1)
        ends[:, 1:, 0] = np.maximum(ends[:, 1:, 0], ends[:, :-1, 1])
        return ends

    def center(self) -> Tensor:
        """(n, d), transformed."""
        origin = self.threshold.new_zeros(len(self.threshold), 1, self.n_targets)
        return self.frontier.from_ball(self.shape, self.threshold, origin)[:, 0]

    def log_volumes(self, n_points: int) -> Array:
        """(n, 2): in the transformed space and in the user's units, from `n_points` points in each piece."""
        if self.n_targets == 1:
            ends = self.segments()
            lengths = [np.diff(e, axis=-1).sum((1, 2)) for e in (ends, self.transform.inverse(ends[..., None])[..., 0])]
            with np.errstate(divide="ignore"):
                return np.log(np.column_stack(lengths))
        _, *log_weights = self.weighted_points(even_ball(n_points, self.n_targets))
        return torch.from_numpy(np.stack(log_weights, axis=1)).logsumexp(-1).numpy()
