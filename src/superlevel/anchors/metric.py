"""The kriging equations, and learning their metric from leave-one-out errors."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from superlevel.support.arrays import Array
from superlevel.support.randomness import new_generator

NEIGHBOURS = 16
_STEPS = 100
_BATCH = 256
_STRIP = 24
_ROWS_FOR_ALL_STEPS = 4000
_MOST_MIXED_FEATURES = 32
_MOST_FEATURES = 96


@dataclass
class Metric:
    """`matrix`, (p, p'), takes features to places. `trend` is (p, d). `kernel` and `noise` are for `krige`."""

    matrix: Array
    trend: Array
    kernel: Array
    noise: Array

    @classmethod
    def mean(cls, metrics: list["Metric"]) -> "Metric":
        """Its squared distances are the mean of theirs."""
        others = {name: np.mean([getattr(one, name) for one in metrics], 0) for name in ("trend", "kernel", "noise")}
        return cls(matrix=np.hstack([one.matrix for one in metrics]) / math.sqrt(len(metrics)), **others)


def krige(offsets: Tensor, values: Tensor, kernel: Tensor, noise: Tensor) -> tuple[Tensor, Tensor]:
    """Mean and variance, each (n, d), from neighbours at (n, k, p) `offsets`.

    The covariance at distance r is (1 + r + a) exp(-r) + b, and `kernel` holds the logs of the
    nugget, a and b. The variance is rescaled by how well the neighbours fit that kernel.
    """
    nugget, cusp, level = kernel.exp()
    nugget = nugget + 1e-6

    def covariance(squared_distance: Tensor) -> Tensor:
        distance = squared_distance.clamp_min(1e-12).sqrt()
        return torch.addcmul(level, distance + (1 + cusp), (-distance).exp())

    squared = offsets.square().sum(-1)
    among = covariance(torch.baddbmm(squared[:, :, None] + squared[:, None], offsets, offsets.mT, alpha=-2))
    towards = covariance(squared)
    average = values.mean(1)
    centred = values - average[:, None]
    among = among + nugget * torch.eye(offsets.shape[1], dtype=offsets.dtype)
    solved = torch.linalg.solve_ex(among, torch.cat([towards[..., None], centred], dim=-1)).result
    weights, innovations = solved[..., :1], solved[..., 1:]
    unexplained = (1 + cusp + level + nugget - (weights[..., 0] * towards).sum(1)).clamp_min(1e-7)[:, None]
    misfit = (innovations * centred).mean(1).clamp_min(0)
    variance = unexplained * (misfit * noise[0].exp() + noise[1].exp()) + 1e-6
    return average + (weights * centred).sum(1), variance


def learn_metric(x: Array, y: Array, slopes: Array, seed: int) -> Metric:
    """The one under which left-out rows are predicted best."""
    columns = np.arange(x.shape[1])
    if len(columns) > _MOST_FEATURES:
        # A short run on all features says which are worth the cost of the long one.
        weights = np.abs(_descend(x[:4000], y[:4000], slopes, seed, _STEPS // 3)[0]).sum(1)
        columns = np.sort(np.argsort(-weights, kind="stable")[:_MOST_FEATURES])
        narrow = np.c_[x[:, columns], np.ones(len(x))].astype(float)
        slopes = np.linalg.solve(narrow.T @ narrow + 10 * np.eye(narrow.shape[1]), narrow.T @ y)[:-1]
    narrow_metric, narrow_trend, kernel, noise = _descend(x[:, columns], y, slopes, seed, _STEPS)
    metric, trend = np.zeros((x.shape[1], len(columns))), np.zeros((x.shape[1], y.shape[1]))
    metric[columns], trend[columns] = narrow_metric, narrow_trend
    return Metric(matrix=metric, trend=trend, kernel=kernel, noise=noise)


def _smallest(distances: Tensor) -> Tensor:
    """The columns of each row's `NEIGHBOURS` smallest values. They lie in the strips with the smallest minima."""
    n = distances.shape[1]
    if n < 2 * NEIGHBOURS * _STRIP:
        return distances.topk(NEIGHBOURS, largest=False).indices
    n_strips = n // _STRIP
    minima = distances[:, : n_strips * _STRIP].unflatten(1, (_STRIP, n_strips)).amin(1)
    strips = minima.topk(NEIGHBOURS, largest=False, sorted=False).indices
    left_over = torch.arange(n_strips * _STRIP, n).expand(len(distances), -1)
    columns = torch.cat([(strips[..., None] + n_strips * torch.arange(_STRIP)).flatten(1), left_over], dim=1)
    return columns.gather(1, distances.gather(1, columns).topk(NEIGHBOURS, largest=False).indices)


def _descend(features: Array, targets: Array, slopes: Array, seed: int, steps: int) -> tuple[Array, ...]:
    x, y, start = (torch.tensor(array, dtype=torch.float32) for array in (features, targets, slopes))
    (n, p), d = x.shape, y.shape[1]
    steps = int(steps * np.clip(n / _ROWS_FOR_ALL_STEPS, 0.25, 1))  # with few rows, a longer run only fits their noise
    batch_size = _BATCH if n > _ROWS_FOR_ALL_STEPS else _BATCH // 2
    log_weights = torch.full((p,), -math.log(p) / 2, requires_grad=True)
    kernel = torch.tensor([-3.0, -2.0, 0.0], requires_grad=True)
    noise = torch.tensor([[0.0] * d, [-3.0] * d], requires_grad=True)
    trend_share = torch.full((d,), 0.5, requires_grad=True)
    plenty_of_rows = n >= 20 * p * p and p <= _MOST_MIXED_FEATURES
    mixing = torch.zeros(p, p, requires_grad=plenty_of_rows)
    trend_change = torch.zeros(p, d, requires_grad=n >= 50 * p)
    groups = [([log_weights, kernel, noise], 0.2), ([trend_share], 0.03), ([mixing, trend_change], 0.1 / p)]
    optimiser = torch.optim.Adam([{"params": tensors, "lr": rate} for tensors, rate in groups], betas=(0.8, 0.95))
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)

    def embed(points: Tensor) -> Tensor:
        return (points + points @ mixing if plenty_of_rows else points) * log_weights.exp()

    generator, distances = new_generator(seed), torch.empty(min(batch_size, n), n)
    for _ in range(steps):
        batch = torch.randperm(n, generator=generator)[:batch_size]
        with torch.no_grad():
            places = embed(x)
            torch.addmm(places.square().sum(1), places[batch], places.T, alpha=-2, out=distances)
            distances[torch.arange(len(batch)), batch] = math.inf
            nearest = _smallest(distances)
        offsets = x[nearest] - x[batch, None]
        values = y[nearest] - offsets @ (start * trend_share + trend_change)
        mean, variance = krige(embed(offsets).double(), values.double(), kernel.double(), noise.double())
        # Student's distribution with 4 degrees of freedom, so that a few wild rows don't set the metric.
        loss = variance.log() / 2 + 2.5 * ((y[batch] - mean).square() / variance / 4).log1p()
        optimiser.zero_grad()
        loss.mean().backward()
        optimiser.step()
        schedule.step()
    learnt = (embed(torch.eye(p)), start * trend_share + trend_change, kernel, noise)
    return tuple(tensor.detach().double().numpy() for tensor in learnt)
