"""The geometry that the paper's frontiers share: a union of K ellipsoids, each transformed by a flow."""

import math
from abc import abstractmethod

import torch
from torch import Tensor

from superlevel.frontiers.base import Frontier, Shape, log_unit_ball_volume, student_tail


class EllipsoidUnion(Frontier):
    """G = min over k of (|z_k(y)|^2 + c_k), where z_k scales volume by det L_k everywhere.

    Component k then has volume V_d (t - c_k)^(d/2) / det L_k. `describe` must give, each (K, n, ...):
    `factor` (L), `log_determinant`, `offset` (c) and `log_weight`. In training the minimum is soft,
    so that no component dies: its inverse temperature (beta) grows from 5 to 100, by `sharpening` a step.
    """

    sharpening = 1e-3

    def __init__(self, n_features: int, n_targets: int, n_pieces: int) -> None:
        super().__init__(n_features, n_targets)
        self.n_pieces = n_pieces
        self.sharpness = 5.0

    @abstractmethod
    def to_latent(self, shape: Shape, y: Tensor) -> Tensor:
        """z_k(y): (K, n, m, d) to (K, n, m, d)."""

    @abstractmethod
    def from_latent(self, shape: Shape, z: Tensor) -> Tensor:
        """The inverse of `to_latent`."""

    def anneal(self, step: int) -> None:
        self.sharpness = min(5.0 + self.sharpening * step, 100.0)

    def _squared_distances(self, shape: Shape, y: Tensor) -> Tensor:
        return self.to_latent(shape, y.expand(self.n_pieces, *y.shape)).square().sum(-1)

    def piece_scores(self, shape: Shape, y: Tensor) -> Tensor:
        return self._squared_distances(shape, y) + shape["offset"][..., None]

    def score(self, shape: Shape, y: Tensor) -> Tensor:
        scores = self.piece_scores(shape, y)
        if self.training and self.n_pieces > 1:
            return (scores * (-self.sharpness * scores).softmax(0)).sum(0)
        return scores.amin(0)

    def piece_log_volumes(self, shape: Shape, threshold: Tensor) -> Tensor:
        room = threshold - shape["offset"]
        log_volumes = self.n_targets / 2 * room.clamp_min(1e-12).log() - shape["log_determinant"]
        empty = (room <= 0) & (shape["offset"] > 0)
        return (log_volumes + log_unit_ball_volume(self.n_targets)).masked_fill(empty, -math.inf)

    def log_volume(self, shape: Shape, threshold: Tensor) -> Tensor:
        return self.piece_log_volumes(shape, threshold).logsumexp(0)

    def piece_points(self, shape: Shape, threshold: Tensor, ball: Tensor) -> Tensor:
        radius = (threshold - shape["offset"]).clamp_min(0).sqrt()
        return self.from_latent(shape, ball * radius[..., None, None])

    def from_ball(self, shape: Shape, threshold: Tensor, ball: Tensor) -> Tensor:
        """Onto the leading component: the heaviest of those that every level holds."""
        points = self.piece_points(shape, threshold, ball.expand(self.n_pieces, *ball.shape))
        leading = shape["log_weight"].masked_fill(shape["offset"] > 0, -math.inf).argmax(0)
        return points[leading, torch.arange(len(leading), device=leading.device)]

    def student_loss(self, shape: Shape, y: Tensor) -> tuple[Tensor, Tensor]:
        """For the mixture of the components' Student distributions."""
        distances = self._squared_distances(shape, y[:, None])[..., 0]
        log_densities = shape["log_weight"] + shape["log_determinant"] - student_tail(distances, self.n_targets)
        return -log_densities.logsumexp(0), (distances + shape["offset"]).amin(0)


def stretch(factor: Tensor, points: Tensor) -> Tensor:
    """L p, for (K, n, d, d) matrices and (K, n, m, d) points."""
    if points.shape[-2] == 1:  # much faster than a batch of tiny matrix products
        return (factor * points).sum(-1)[..., None, :]
    return points @ factor.mT


def unstretch(factor: Tensor, points: Tensor) -> Tensor:
    identity = torch.eye(factor.shape[-1], dtype=factor.dtype, device=factor.device)
    return points @ torch.linalg.solve_triangular(factor, identity.expand_as(factor), upper=False).mT
