"""Learning kriging's metric and kernel by gradient descent on leave-one-out errors.

The gradient is written out. On these small matrices that is quicker than autograd, and it needs no torch.
"""

import math
from dataclasses import dataclass

import numpy as np

from superlevel.support.arrays import Array

NEIGHBOURS = 16
_STEPS = 100
_BATCH = 256  # rows a step, or half as many on a small table. On a large one, fewer gave a noisier metric
_STRIP = 24
_ROWS_FOR_ALL_STEPS = 4000
_MOST_MIXED_FEATURES = 32
_MOST_FEATURES = 96


@dataclass
class Metric:
    """`matrix`, (p, p'), takes features to coordinates in which distance is Euclidean. `trend` is (p, d).

    The covariance at distance r is (1 + r + a) exp(-r) + b, and `kernel` holds the logs of the nugget, a and b.
    The kriging variance is multiplied by u * misfit + v, and `noise`, (2, d), holds the logs of u and v.
    """

    matrix: Array
    trend: Array
    kernel: Array
    noise: Array

    @classmethod
    def mean(cls, metrics: list["Metric"]) -> "Metric":
        """Its squared distances are the mean of theirs."""
        others = {name: np.mean([getattr(one, name) for one in metrics], 0) for name in ("trend", "kernel", "noise")}
        return cls(matrix=np.hstack([one.matrix for one in metrics]) / math.sqrt(len(metrics)), **others)


def learn_metric(x: Array, y: Array, slopes: Array, seed: int) -> Metric:
    """The one under which left-out rows are predicted best."""
    if x.shape[1] <= _MOST_FEATURES:
        return _descend(x, y, slopes, seed, _STEPS)
    # A short run on all features says which are worth the cost of the long one.
    weights = np.abs(_descend(x[:4000], y[:4000], slopes, seed, _STEPS // 3).matrix).sum(1)
    columns = np.sort(np.argsort(-weights, kind="stable")[:_MOST_FEATURES])
    design = np.c_[x[:, columns], np.ones(len(x))].astype(float)
    slopes = np.linalg.solve(design.T @ design + 10 * np.eye(design.shape[1]), design.T @ y)[:-1]
    narrow = _descend(x[:, columns], y, slopes, seed, _STEPS)
    matrix, trend = np.zeros((x.shape[1], len(columns))), np.zeros((x.shape[1], y.shape[1]))
    matrix[columns], trend[columns] = narrow.matrix, narrow.trend
    return Metric(matrix=matrix, trend=trend, kernel=narrow.kernel, noise=narrow.noise)


def loss_and_gradients(
    points: Array, values: Array, truth: Array, kernel: Array, noise: Array
) -> tuple[float, Array, Array, Array, Array]:
    """Kriging's mean loss on n rows, and its gradients in `points`, `values`, `kernel` and `noise`.

    `points`, (n, k, p), are the neighbours' offsets from each row in the metric, and `values`, (n, k, d), are their
    targets less the trend. The loss is Student's with 4 degrees of freedom, so that outliers don't set the metric.
    """
    n, k, d = values.shape
    (nugget, cusp, level), (misfit_factor, floor) = np.exp(kernel), np.exp(noise)
    products = np.zeros((n, k + 1, k + 1))  # the row itself comes last
    products[:, :k, :k] = points @ np.ascontiguousarray(points.mT)
    squares = np.einsum("nii->ni", products)
    distance = np.sqrt(np.maximum(squares[:, :, None] + squares[:, None] - 2 * products, 1e-12))
    decay = np.exp(-distance)
    covariance = (distance + (1 + cusp)) * decay + (level + (nugget + 1e-6) * np.eye(k + 1))

    average = values.mean(1)
    centred = values - average[:, None]
    solved = np.linalg.solve(covariance[:, :k, :k], np.concatenate([covariance[:, :k, k:], centred], axis=2))
    weights, innovations = solved[..., :1], solved[..., 1:]
    error = truth - average - (weights * centred).sum(1)
    unexplained = np.maximum(covariance[:, k, k:] - (weights * covariance[:, :k, k:]).sum(1), 1e-7)
    misfit = np.maximum((innovations * centred).mean(1), 0)
    variance = unexplained * (misfit * misfit_factor + floor) + 1e-6
    loss = np.log(variance) / 2 + 2.5 * np.log1p(error**2 / variance / 4)

    # Each by_<name> is the gradient of the mean loss in <name>.
    by_mean = -5 * error / (4 * variance + error**2) / (n * d)
    by_variance = (1 / (n * d) + by_mean * error) / (2 * variance)
    by_unexplained = (by_variance * (misfit * misfit_factor + floor)).sum(1)
    by_misfit = by_variance * unexplained * misfit_factor
    by_noise = np.array([(by_misfit * misfit).sum(0), (by_variance * unexplained * floor).sum(0)])
    by_centred = weights * by_mean[:, None] + innovations * by_misfit[:, None] * (2 / k)
    by_values = by_centred - by_centred.mean(1, keepdims=True) + by_mean[:, None] / k

    # In the covariances, the gradient is basis @ core @ basis.T. The row itself has the weight -1.
    basis = np.concatenate([solved, np.zeros((n, 1, 1 + d))], axis=1)
    basis[:, k, 0] = -1
    times_core = basis * np.c_[by_unexplained, -by_misfit / k][:, None]
    times_core[..., :1] -= basis[..., 1:] @ by_mean[..., None] / 2
    times_core[..., 1:] -= basis[..., :1] * by_mean[:, None] / 2
    by_covariance = times_core @ np.ascontiguousarray(basis.mT)
    by_decayed = by_covariance * decay
    by_kernel = np.array([np.einsum("nii->", by_covariance), by_decayed.sum(), by_covariance.sum()]) * np.exp(kernel)
    pull = by_decayed * (2 + 2 * cusp / distance) * (distance > 1e-6)
    np.einsum("nii->ni", pull)[:] -= pull.sum(2)
    return float(loss.mean()), pull[:, :k, :k] @ points, by_values, by_kernel, by_noise


def _nearest(x: Array, scales: Array, rows: Array) -> Array:
    """The `NEIGHBOURS` nearest other rows to each of `rows`, in no order, once the columns of `x` are scaled."""
    n, squared_scales = len(x), np.square(scales, dtype=np.float32)
    # |b|^2 - 2 a.b orders the rows b as |a - b| does.
    distances = (-2 * squared_scales * x[rows]) @ x.T
    distances += np.square(x) @ squared_scales
    distances[np.arange(len(rows)), rows] = np.inf
    if n < 2 * NEIGHBOURS * _STRIP:
        return _smallest(distances)
    # The nearest rows lie in the strips with the smallest minima, and minima are far cheaper than a partition.
    n_strips = n // _STRIP
    strips = _smallest(distances[:, : n_strips * _STRIP].reshape(len(rows), _STRIP, n_strips).min(1))
    in_strips = (strips[..., None] + n_strips * np.arange(_STRIP)).reshape(len(rows), -1)
    candidates = np.c_[in_strips, np.tile(np.arange(n_strips * _STRIP, n), (len(rows), 1))]
    return np.take_along_axis(candidates, _smallest(np.take_along_axis(distances, candidates, 1)), 1)


def _smallest(values: Array) -> Array:
    return np.argpartition(values, NEIGHBOURS - 1, axis=1)[:, :NEIGHBOURS]


class _Adam:
    """One array under Adam. Its averages are short, because a run has at most 100 steps."""

    def __init__(self, start: Array, rate: float) -> None:
        self.value, self.rate = start, rate
        self.mean, self.square = np.zeros_like(start), np.zeros_like(start)

    def step(self, gradient: Array, number: int, n_steps: int) -> None:
        self.mean += 0.2 * (gradient - self.mean)
        self.square += 0.05 * (gradient**2 - self.square)
        rate = self.rate * (1 + math.cos(math.pi * (number - 1) / n_steps)) / 2
        size = np.sqrt(self.square / (1 - 0.95**number)) + 1e-8
        self.value = self.value - rate * self.mean / (1 - 0.8**number) / size


def _descend(features: Array, y: Array, slopes: Array, seed: int, steps: int) -> Metric:
    x, (n, p), d = features.astype(np.float32), features.shape, y.shape[1]
    steps = int(steps * np.clip(n / _ROWS_FOR_ALL_STEPS, 0.25, 1))  # with few rows, a longer run only fits their noise
    batch_size = _BATCH if n > _ROWS_FOR_ALL_STEPS else min(_BATCH // 2, n)
    mixes = n >= 20 * p * p and p <= _MOST_MIXED_FEATURES  # a full matrix needs many rows for each of its entries
    log_weights, mixing = _Adam(np.full(p, -math.log(p) / 2), 0.2), _Adam(np.eye(p), 0.1 / p)
    kernel, noise = _Adam(np.array([-3.0, -2.0, 0.0]), 0.2), _Adam(np.array([[0.0] * d, [-3.0] * d]), 0.2)
    trend_share, trend_change = _Adam(np.full(d, 0.5), 0.03), _Adam(np.zeros((p, d)), 0.1 / p * (n >= 50 * p))
    rng = np.random.default_rng(seed)
    for number in range(1, steps + 1):
        scales, trend = np.exp(log_weights.value), slopes * trend_share.value + trend_change.value
        mixed = x @ mixing.value.astype(np.float32) if mixes else x
        rows = rng.choice(n, batch_size, replace=False)
        nearest = _nearest(mixed, scales, rows)
        offsets = (x[nearest] - x[rows, None]).reshape(-1, p).astype(float)
        points = offsets @ (mixing.value * scales) if mixes else offsets * scales
        values = y[nearest] - (offsets @ trend).reshape(batch_size, NEIGHBOURS, d)
        _, by_points, by_values, by_kernel, by_noise = loss_and_gradients(
            points.reshape(batch_size, NEIGHBOURS, p), values, y[rows], kernel.value, noise.value
        )
        by_points, by_trend = by_points.reshape(-1, p), offsets.T @ -by_values.reshape(-1, d)
        log_weights.step(np.einsum("ij,ij->j", by_points, points), number, steps)
        if mixes:
            mixing.step(offsets.T @ by_points * scales, number, steps)
        kernel.step(by_kernel, number, steps)
        noise.step(by_noise, number, steps)
        trend_share.step((by_trend * slopes).sum(0), number, steps)
        trend_change.step(by_trend, number, steps)
    return Metric(
        matrix=mixing.value * np.exp(log_weights.value),
        trend=slopes * trend_share.value + trend_change.value,
        kernel=kernel.value,
        noise=noise.value,
    )
