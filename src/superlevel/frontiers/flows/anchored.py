"""Any frontier, moved and scaled for each row: by an anchor's prediction, or by a series' recent errors."""

from abc import abstractmethod

import numpy as np
import torch
from torch import Tensor

from superlevel.frontiers.base import Frontier, Shape
from superlevel.support.arrays import Array


class Affine(Frontier):
    """G(x, y) = inner G(x, an affine map of y). The shape holds the log of its change of volume, under `key`."""

    key: str

    def __init__(self, inner: Frontier, n_features: int) -> None:
        super().__init__(n_features, inner.n_targets)
        self.inner = inner
        self.n_pieces = inner.n_pieces

    @abstractmethod
    def _inwards(self, shape: Shape, y: Tensor) -> Tensor: ...

    @abstractmethod
    def _outwards(self, shape: Shape, residual: Tensor) -> Tensor: ...

    def score(self, shape: Shape, y: Tensor) -> Tensor:
        return self.inner.score(shape, self._inwards(shape, y))

    def piece_scores(self, shape: Shape, y: Tensor) -> Tensor:
        return self.inner.piece_scores(shape, self._inwards(shape, y))

    def log_volume(self, shape: Shape, threshold: Tensor) -> Tensor:
        return self.inner.log_volume(shape, threshold) + shape[self.key]

    def piece_log_volumes(self, shape: Shape, threshold: Tensor) -> Tensor:
        return self.inner.piece_log_volumes(shape, threshold) + shape[self.key]

    def from_ball(self, shape: Shape, threshold: Tensor, ball: Tensor) -> Tensor:
        return self._outwards(shape, self.inner.from_ball(shape, threshold, ball))

    def piece_points(self, shape: Shape, threshold: Tensor, ball: Tensor) -> Tensor:
        return self._outwards(shape, self.inner.piece_points(shape, threshold, ball))

    def student_loss(self, shape: Shape, y: Tensor) -> tuple[Tensor, Tensor]:
        loss, score = self.inner.student_loss(shape, self._inwards(shape, y[:, None])[:, 0])
        return loss + shape[self.key], score

    def anneal(self, step: int) -> None:
        self.inner.anneal(step)


class Anchored(Affine):
    """The map is W (y - m) / s. The last 2d inputs are m and log s; W is lower triangular."""

    key = "anchor_log_volume"
    whitening: Tensor

    def __init__(self, inner: Frontier, whitening: Tensor) -> None:
        super().__init__(inner, inner.n_features + 2 * inner.n_targets)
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


class Moved(Affine):
    """Stretched about a point by a lower triangular matrix, and then shifted."""

    key = "move_log_volume"

    def __init__(self, inner: Frontier) -> None:
        super().__init__(inner, inner.n_features)

    @classmethod
    def shape(cls, inner: Shape, pivot: Array, shift: Array, stretch: Array) -> Shape:
        """`pivot` and `shift` are (n, d), and `stretch` is (n, d, d)."""
        moves = {
            "move_from": pivot[:, None],
            "move_to": (pivot + shift)[:, None],
            "move_stretch": stretch,
            cls.key: np.linalg.slogdet(stretch)[1],
        }
        return inner | {name: torch.tensor(array, dtype=torch.float64) for name, array in moves.items()}

    def describe(self, x: Tensor) -> Shape:
        raise NotImplementedError("The moves don't come from the features: use Moved.shape.")

    def _inwards(self, shape: Shape, y: Tensor) -> Tensor:
        return (y - shape["move_to"]) @ torch.linalg.inv(shape["move_stretch"]).mT + shape["move_from"]

    def _outwards(self, shape: Shape, residual: Tensor) -> Tensor:
        return (residual - shape["move_from"]) @ shape["move_stretch"].mT + shape["move_to"]
