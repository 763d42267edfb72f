"""The shared ellipsoid as Algorithm 1 trains it. Only its scales are learnt here."""

import math

import numpy as np
import torch
from scipy.special import fdtri
from torch import Tensor, nn

from superlevel.frontiers.ball import log_unit_ball_volume
from superlevel.frontiers.base import Frontier, Shape
from superlevel.frontiers.recipe import Objective, Recipe
from superlevel.frontiers.shared.fitted import LOG_SCALE_LIMIT
from superlevel.frontiers.trainable import Batch, Levels, Trainable, Validation
from superlevel.support.arrays import Array

_WIDTH = 32
_LEAST_DOF = 2.5
_MOST_DOF = 2000.0  # with hundreds of targets, a Student distribution is close to normal only with so many
_DOF_PACE = 3.0  # the degrees of freedom have far to go, and few steps to get there


class SharedEllipsoid(Frontier):
    """It works on the anchor's errors, in units of the anchor's scale.

    The network's first output scales all targets alike. Each further one scales them by a learnt pattern, which starts
    as a cosine along the targets.
    """

    whitening: Tensor

    def __init__(self, n_features: int, factor: Array, dof: float, n_patterns: int) -> None:
        super().__init__(n_features, d := len(factor))
        self.layers = nn.ModuleList([nn.Linear(n_features, _WIDTH), nn.Linear(_WIDTH, _WIDTH)])
        self.head = nn.Linear(_WIDTH, 1 + n_patterns)
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)
        self.patterns = nn.Parameter(
            torch.cos(torch.outer(torch.arange(1, n_patterns + 1), torch.linspace(0, math.pi, d)))
        )
        self.raw_dof = nn.Parameter(torch.tensor(math.log(dof) / _DOF_PACE))
        self.log_determinant = float(np.log(factor.diagonal()).sum())
        self.register_buffer("whitening", torch.tensor(np.linalg.inv(factor).T), persistent=False)

    @property
    def dof(self) -> Tensor:
        return (_DOF_PACE * self.raw_dof).exp().clamp(_LEAST_DOF, _MOST_DOF)

    def describe(self, x: Tensor) -> Shape:
        for layer in self.layers:
            x = nn.functional.silu(layer(x))
        outputs = self.head(x)
        log_scale = outputs[:, :1] + outputs[:, 1:] @ self.patterns if len(self.patterns) else outputs
        return {"log_scale": log_scale.clamp(-LOG_SCALE_LIMIT, LOG_SCALE_LIMIT)}

    def score(self, shape: Shape, y: Tensor) -> Tensor:
        if not len(self.patterns):  # one scale for all targets needs no gradient through the product
            return (y @ self.whitening).square().sum(-1) * (-2 * shape["log_scale"]).exp()
        return ((y * (-shape["log_scale"][:, None]).exp()) @ self.whitening).square().sum(-1)

    def log_volume(self, shape: Shape, threshold: Tensor) -> Tensor:
        d = self.n_targets
        return log_unit_ball_volume(d) + self.log_determinant + d * (shape["log_scale"].mean(1) + threshold.log() / 2)

    def student_loss(self, shape: Shape, y: Tensor) -> tuple[Tensor, Tensor]:
        """For each target, so that one learning rate and one penalty serve any number of them."""
        score = self.score(shape, y[:, None])[:, 0]
        return self.loss_at(shape["log_scale"].mean(1), score), score

    def loss_at(self, mean_log_scale: Tensor, score: Tensor) -> Tensor:
        d, dof = self.n_targets, self.dof
        log_peak = ((dof + d) / 2).lgamma() - (dof / 2).lgamma() - d / 2 * (dof * math.pi).log()
        return mean_log_scale + (self.log_determinant - log_peak + (dof + d) / 2 * (score / dof).log1p()) / d


class TrainableEllipsoid(Trainable):
    """The scale takes up what the features say of G's size, so G's quantiles are the same for every row."""

    frontier: SharedEllipsoid

    def __init__(self, frontier: SharedEllipsoid) -> None:
        super().__init__()
        self.frontier, self.in_the_window = frontier, False

    def describe(self, batch: Batch) -> Shape:
        return self.frontier.describe(batch["x"])

    def begin_window(self) -> None:
        self.in_the_window = True

    def window_rows(self, train: Batch) -> Batch:
        self.in_the_window = True
        return train

    def in_window(self, shape: Shape, score: Tensor, levels: Levels) -> Tensor:
        ranks = (score.argsort().argsort() + 0.5) / len(score)
        return (ranks >= levels[0]) & (ranks <= levels[2])

    def side_loss(self, shape: Shape, score: Tensor, levels: Levels, recipe: Recipe) -> Tensor:
        """The group lasso, which silences idle features.

        The window's volume does not change when all targets are scaled alike, so the likelihood keeps that scale true.
        """
        first_layer = self.frontier.layers[0].weight
        loss = recipe.sparsity * (first_layer.square().sum(0) + 1e-8).sqrt().sum()  # type: ignore[operator]
        if not self.in_the_window:
            return loss
        common = shape["log_scale"].mean(1)
        rescaled = score.detach() * (2 * (common.detach() - common)).exp()
        return self.frontier.n_targets * (loss + self.frontier.loss_at(common, rescaled).mean())

    @torch.no_grad()
    def validate(self, rows: Batch, tau: float, objective: Objective) -> Validation:
        frontier, d = self.frontier, self.frontier.n_targets
        shape = self.describe(rows)
        losses, scores = frontier.student_loss(shape, rows["y"])
        threshold = scores.sort().values[min(math.ceil(tau * len(scores)), len(scores)) - 1]
        log_sizes = frontier.log_volume(shape, threshold) / d + rows["log_unit"]
        own_quantile = d * fdtri(d, frontier.dof.item(), tau)
        return Validation(
            volume=(log_sizes + rows["log_own_unit"]).exp().mean().item(),
            coverage=(scores <= own_quantile).float().mean().item(),
            criterion=log_sizes.mean().item(),
            likelihood_loss=((losses + rows["log_unit"]) * rows["counts"]).mean().item(),
        )


def stored_parts(weights: dict[str, Array]) -> tuple[float, list[Array], Array]:
    """`FittedEllipsoid`'s `dof`, `layers` and `loadings`, from a checkpoint."""
    own = {name.removeprefix("frontier."): array.astype(float) for name, array in weights.items()}
    layers = [np.vstack([own[f"{name}.weight"].T, own[f"{name}.bias"]]) for name in ("layers.0", "layers.1", "head")]
    dof = float(np.clip(np.exp(_DOF_PACE * own["raw_dof"]), _LEAST_DOF, _MOST_DOF))
    return dof, layers, np.vstack([np.ones(own["patterns"].shape[1]), own["patterns"]])
