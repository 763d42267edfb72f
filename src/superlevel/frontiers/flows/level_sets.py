"""Regions that are unions of components, each the image of a ball."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import shapely
import torch
from scipy.special import fdtri
from torch import Tensor
from torch.nn.functional import normalize

from superlevel.frontiers.base import Frontier, Shape
from superlevel.frontiers.distribution import Mixture
from superlevel.frontiers.fitted import LevelSets
from superlevel.frontiers.flows.volume import cube_size, cube_to_ball, even_ball, weighted_points
from superlevel.frontiers.scores import LEAST_SCORE
from superlevel.frontiers.space import Space
from superlevel.frontiers.sublevel import Sublevel
from superlevel.support.arrays import Array, log_sum_exp
from superlevel.support.devices import with_gradients

N_STARTS = 128
_CLIMBS = 10
_MARGIN = 0.01  # of the width, for what the climbs leave
_DOF = 12.0  # of the stand-in distribution. Tails a little heavier than normal ones do least harm when wrong


def volume_points(n_targets: int, n_pieces: int, rough: bool) -> int:
    """For each component. A union of two targets gets more, because outlines can be held against it."""
    count = max((1024 if n_targets == 2 else 2048) >> (n_pieces - 1).bit_length(), 128)
    return count // 4 if rough else count * (4 if n_pieces > 1 and n_targets == 2 else 1)


@dataclass
class FlowLevelSets(LevelSets):
    """`features` computes the refiner's features, which most queries don't need."""

    frontier: Frontier
    shape: Shape
    space: Space
    features: Callable[[], Array]

    def log_score(self, z: Array) -> Array:
        ones = np.ones(len(z))
        return self.at(ones, ones).log_frontier(z)

    def refiner_features(self) -> Array:
        return self.features()

    def at(self, threshold: Array, log_ratio: Array) -> "FlowSublevel":
        return FlowSublevel(self.frontier, self.shape, torch.from_numpy(threshold), self.space)


@dataclass
class FlowSublevel(Sublevel):
    frontier: Frontier
    shape: Shape
    threshold: Tensor
    space: Space

    def log_frontier(self, z: Array) -> Array:
        """A point too far out to compute with is infinitely far."""
        score = self.frontier.score(self.shape, torch.tensor(z))
        return score.clamp_min(LEAST_SCORE).log().nan_to_num(np.inf, np.inf).numpy()

    def center(self) -> Array:
        return self._own_units(self._center().numpy())

    def log_volumes(self, measures: Sequence[str], rough: bool) -> Array:
        d, k = self.frontier.n_targets, self.frontier.n_pieces
        if d == 1:
            ends = self._segments()
            sides = [ends if one == "transformed" else self._own_units(ends[..., None])[..., 0] for one in measures]
            with np.errstate(divide="ignore"):
                return np.log(np.column_stack([np.diff(side).sum((1, 2)) for side in sides]))
        linear = self.space.is_plain or (self.space.is_unbounded and list(measures) == ["transformed"])
        n_points = 1 if k == 1 and linear else volume_points(d, k, rough)
        _, transformed, original = self._weighted_points(even_ball(n_points, d))
        return np.column_stack([log_sum_exp((transformed if one == "transformed" else original).T) for one in measures])

    def bounds(self) -> Array:
        """Each target's transform is increasing, so it maps box to box."""
        d = self.frontier.n_targets
        if d > 1:
            ends = self._reach(torch.eye(d, dtype=torch.float64))
        else:
            segments = self._segments()
            ends = _widened(segments[:, 0, :1], segments[:, -1, 1:], 1e-6)
        return self._own_units(ends.mT).mT

    def reach(self, direction: Array) -> Array:
        return self._reach(torch.tensor(direction[None], dtype=torch.float64))[:, 0]

    def proposals(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        k, d = self.frontier.n_pieces, self.frontier.n_targets
        cube = rng.random((k, len(self.threshold), count // k + 16, cube_size(d)))
        # A hair inside the boundary, so that rounding on the way to the user's units can't push a point out.
        points, _, log_weights = self._weighted_points(cube_to_ball(torch.from_numpy(cube)) * (1 - 1e-6))
        return self._own_units(points), log_weights

    def intervals(self) -> Array:
        return self._own_units(self._segments()[0, ..., None])[..., 0]

    def outline(self, n_vertices: int) -> shapely.Geometry:
        """The union of the components' boundaries, each the image of a circle."""
        angles = torch.arange(n_vertices, dtype=torch.float64) * 2 * np.pi / n_vertices
        rings = self._piece_points(torch.stack([angles.cos(), angles.sin()], dim=1))[:, 0][self._present()[:, 0]]
        own_rings, support = self.space.targets.inverse(rings.numpy()), self.space.targets.support
        union = shapely.union_all([shapely.make_valid(shapely.Polygon(ring)) for ring in own_rings])
        if self.space.is_unbounded:
            return union
        corners = np.clip(np.reshape(union.bounds, (2, 2)), support.low, support.high)
        return union.intersection(shapely.box(*corners.ravel()))

    def distribution(self, tau: float) -> Mixture:
        """A Student mixture with these components' centres and shapes, of which they hold `tau`."""
        d = self.frontier.n_targets
        half = even_ball(max(64, 1 << (4 * d).bit_length()), d)
        ball = torch.cat([half, -half])
        points = self._piece_points(ball).numpy()
        center = points.mean(2)
        # The linear map nearest to the component's own: exact for an ellipsoid.
        stretch = np.linalg.pinv(ball.numpy()) @ (points - center[:, :, None])
        rest = points - center[:, :, None] - ball.numpy() @ stretch
        covariance = stretch.mT @ stretch / (d * fdtri(d, _DOF, tau)) + rest.mT @ rest / len(ball)
        diagonal = np.einsum("knjj->knj", covariance)
        diagonal += 1e-9 * diagonal + 1e-6 * diagonal.max(0) * ~self._present().numpy()[..., None] + 1e-30
        shares = self.shape["log_weight"] if self.frontier.n_pieces > 1 else torch.zeros(1, len(self.threshold))
        weight = shares.double().exp().numpy() * self._present().numpy() + 1e-30
        return Mixture(
            weight=weight / weight.sum(0),
            center=center.transpose(2, 0, 1).copy(),
            factor=np.linalg.cholesky(covariance).transpose(2, 3, 0, 1).copy(),
            mass_probability=np.zeros((0, *weight.shape)),
            mass_target=np.zeros(0, int),
            dof=_DOF,
        )

    def _own_units(self, z: Array) -> Array:
        support = self.space.targets.support
        return np.clip(self.space.targets.inverse(z), support.low, support.high)

    def _present(self) -> Tensor:
        """(K, n): which components this level holds."""
        return self.frontier.piece_log_volumes(self.shape, self.threshold) > -np.inf

    def _center(self) -> Tensor:
        origin = self.threshold.new_zeros(len(self.threshold), 1, self.frontier.n_targets)
        return self.frontier.from_ball(self.shape, self.threshold, origin)[:, 0]

    def _piece_points(self, ball: Tensor) -> Tensor:
        """(m, d) or (K, n, m, d) points of the unit ball, as (K, n, m, d) transformed targets."""
        ball = ball.expand(self.frontier.n_pieces, len(self.threshold), -1, -1)
        return self.frontier.piece_points(self.shape, self.threshold, ball)

    def _weighted_points(self, ball: Tensor) -> tuple[Array, Array, Array]:
        """Transformed points, and the log-volume that each stands for: transformed, and in the user's units."""
        points, log_weights = (t.numpy() for t in weighted_points(self.frontier, self.shape, self.threshold, ball))
        low, high = self.space.box
        counted = np.isfinite(log_weights) & ((points >= low) & (points <= high)).all(-1)
        transformed = np.where(counted, log_weights, -np.inf)
        original = transformed.copy()
        original[counted] += self.space.targets.log_inverse_jacobian(points[counted])
        return points, transformed, original

    def _segments(self) -> Array:
        """For one target: (n, K, 2) transformed ends, from left to right. Overlap is cut off the later component."""
        pairs = self._piece_points(torch.tensor([[-1.0], [1.0]], dtype=torch.float64))[..., 0].sort(-1).values
        ends = torch.where(self._present()[..., None], pairs, self._center().expand_as(pairs)).transpose(0, 1).numpy()
        ends = np.take_along_axis(ends, np.argsort(ends[..., :1], axis=1), axis=1)
        ends[..., 1] = np.maximum.accumulate(ends[..., 1], axis=1)
        ends[:, 1:, 0] = np.maximum(ends[:, 1:, 0], ends[:, :-1, 1])
        return np.clip(ends, *self.space.box[:, 0])

    @with_gradients()
    def _reach(self, directions: Tensor) -> Array:
        """(n, directions, 2).

        It starts from the best of many boundary points, and climbs along the boundary. The first climb
        lands exactly on an ellipsoid's extreme.
        """
        axes = torch.cat([-directions, directions])
        starts = normalize(even_ball(N_STARTS, self.frontier.n_targets), dim=-1)
        best, chosen = (self._piece_points(starts) @ axes.T).max(dim=2)
        direction = trial = starts[chosen]
        uphill, stride = direction, torch.full_like(best, 2.0)
        for climb in range(_CLIMBS):
            with with_gradients():
                trial = trial.clone().requires_grad_()
                height = (self._piece_points(trial) * axes).sum(-1)
                gradient = normalize(torch.autograd.grad(height.sum(), trial)[0], dim=-1, eps=1e-300)
            better = (height >= best) | (climb == 0)
            best = torch.maximum(best, height.detach())
            direction = torch.where(better[..., None], trial.detach(), direction)
            uphill = torch.where(better[..., None], gradient, uphill)
            stride = torch.where(better, (1.5 * stride).clamp_max(1), stride / 3)
            trial = normalize(direction.lerp(uphill, stride[..., None]), dim=-1)
            if (trial - direction).abs().max() < 1e-4:
                break
        down, up = np.split(best.masked_fill(~self._present()[..., None], -np.inf).amax(0).numpy(), 2, axis=1)
        return _widened(-down, up, _MARGIN)


def _widened(low: Array, high: Array, share: float) -> Array:
    margin = share * (high - low)
    return np.stack([low - margin, high + margin], axis=-1)
