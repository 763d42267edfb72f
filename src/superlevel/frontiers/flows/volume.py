"""The true volume of a union, with overlaps counted once."""

import math
from functools import lru_cache

import torch
from scipy.stats import qmc
from torch import Tensor

from superlevel.frontiers.base import Frontier, Shape


def cube_to_ball(cube: Tensor) -> Tensor:
    """Uniform (..., d) or (..., d + 1) points of the unit cube to uniform points of the d-ball.

    One and two dimensions take d coordinates, more take d + 1: see `cube_size`.
    """
    if cube.shape[-1] == 1:
        return 2 * cube - 1
    if cube.shape[-1] == 2:
        angle = 2 * math.pi * cube[..., 1]
        return cube[..., :1].sqrt() * torch.stack([angle.cos(), angle.sin()], dim=-1)
    direction = torch.special.ndtri(cube[..., 1:].clamp(1e-12, 1 - 1e-12))
    return cube[..., :1] ** (1 / direction.shape[-1]) * torch.nn.functional.normalize(direction, dim=-1)


def cube_size(n_targets: int) -> int:
    return n_targets + (n_targets > 2)


@lru_cache(maxsize=32)
def even_ball(n_points: int, n_targets: int) -> Tensor:
    """The same evenly spread points of the unit ball every time. `n_points` is a power of 2."""
    with torch.inference_mode(False):  # it is kept, and later used with gradients
        return cube_to_ball(torch.from_numpy(qmc.Sobol(cube_size(n_targets), seed=0).random(n_points)))


def weighted_points(frontier: Frontier, shape: Shape, threshold: Tensor, ball: Tensor) -> tuple[Tensor, Tensor]:
    """Points that fill each region, (n, K m, d), and the log of the volume that each stands for, (n, K m).

    `ball` is (m, d) or (K, n, m, d). A point counts only if no larger component holds it too, so the
    largest component's volume is exact.
    """
    k, m = frontier.n_pieces, ball.shape[-2]
    points = frontier.piece_points(shape, threshold, ball.expand(k, len(threshold), m, -1))
    points = points.transpose(0, 1).flatten(1, 2)
    log_volumes = frontier.piece_log_volumes(shape, threshold)
    log_weights = (log_volumes.T - math.log(m)).repeat_interleave(m, dim=1)
    if k > 1:
        place = log_volumes.argsort(dim=0, stable=True).argsort(dim=0)
        larger = place[:, :, None] > place.T.repeat_interleave(m, dim=1)
        inside = frontier.piece_scores(shape, points) <= threshold[:, None]
        log_weights = log_weights.masked_fill((inside & larger).any(0), -math.inf)
    return points, log_weights


def true_log_volume(frontier: Frontier, shape: Shape, threshold: Tensor, n_points: int) -> Tensor:
    """(n,). Exact for one component; else counted with `n_points` points in each."""
    if frontier.n_pieces == 1:
        return frontier.log_volume(shape, threshold)
    ball = even_ball(n_points, frontier.n_targets).to(threshold)
    return weighted_points(frontier, shape, threshold, ball)[1].logsumexp(1)
