"""Any frontier, moved and scaled for each row by an anchor's prediction."""

import torch
from torch import Tensor

from superlevel.frontiers.base import Frontier, Shape


class Anchored(Frontier):
    """G(x, y) = inner G(x, W (y - m) / s). The last 2d inputs are m and log s; W is lower triangular."""

    whitening: Tensor

    def __init__(self, inner: Frontier, whitening: Tensor) -> None:
        super().__init__(inner.n_features + 2 * inner.n_targets, inner.n_targets)
        self.inner = inner
        self.n_pieces = inner.n_pieces
        self.register_buffer("whitening", whitening.clone())

    def describe(self, x: Tensor) -> Shape:
        features, location, log_scale = x.split([self.inner.n_features, self.n_targets, self.n_targets], dim=1)
        return self.inner.describe(features) | {
            "anchor_location": location[:, None],
            "anchor_scale": log_scale.exp()[:, None],
            "anchor_log_volume": log_scale.sum(1) - self.whitening.diagonal().log().sum(),
        }

    def _inwards(self, shape: Shape, y: Tensor) -> Tensor:
        return (y - shape["anchor_location"]) / shape["anchor_scale"] @ self.whitening.T

    def _outwards(self, shape: Shape, residual: Tensor) -> Tensor:
        return residual @ torch.linalg.inv(self.whitening).T * shape["anchor_scale"] + shape["anchor_location"]

    def score(self, shape: Shape, y: Tensor) -> Tensor:
        return self.inner.score(shape, self._inwards(shape, y))

    def piece_scores(self, shape: Shape, y: Tensor) -> Tensor:
        return self.inner.piece_scores(shape, self._inwards(shape, y))

    def log_volume(self, shape: Shape, threshold: Tensor) -> Tensor:
        return self.inner.log_volume(shape, threshold) + shape["anchor_log_volume"]

    def piece_log_volumes(self, shape: Shape, threshold: Tensor) -> Tensor:
        return self.inner.piece_log_volumes(shape, threshold) + shape["anchor_log_volume"]

    def from_ball(self, shape: Shape, threshold: Tensor, ball: Tensor) -> Tensor:
        return self._outwards(shape, self.inner.from_ball(shape, threshold, ball))

    def piece_points(self, shape: Shape, threshold: Tensor, ball: Tensor) -> Tensor:
        return self._outwards(shape, self.inner.piece_points(shape, threshold, ball))

    def student_loss(self, shape: Shape, y: Tensor) -> tuple[Tensor, Tensor]:
        loss, score = self.inner.student_loss(shape, self._inwards(shape, y[:, None])[:, 0])
        return loss + shape["anchor_log_volume"], score

    def anneal(self, step: int) -> None:
        self.inner.anneal(step)
