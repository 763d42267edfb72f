"""A Student distribution whose correlations all rows share, so that a row takes d numbers and not d squared."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from superlevel.frontiers.distribution import BaseSamples, Points, log_student_peak
from superlevel.support.arrays import Array

_FAR = 1e6  # a point beyond this is outside every bounded region, and an infinite one would give NaN


@dataclass
class Elliptical:
    """z = center + scale * (`factor` r), where r is standard Student noise with `dof` degrees of freedom.

    `center` and `scale` are (n, d), and `factor` is (d, d) and lower triangular. The methods are those of `Mixture`.
    """

    center: Array
    scale: Array
    factor: Array
    dof: float

    @property
    def n_targets(self) -> int:
        return len(self.factor)

    def __len__(self) -> int:
        return len(self.center)

    def take(self, rows: Array | slice) -> "Elliptical":
        return replace(self, center=self.center[rows], scale=self.scale[rows])

    @property
    def mean(self) -> Array:
        """(d, n)."""
        return self.center.T

    @cached_property
    def spreads(self) -> Array:
        """(n, d): each target's own scale."""
        return self.scale * np.linalg.norm(self.factor, axis=1)

    @property
    def log_determinant(self) -> Array:
        """(n,), of the map from r to z."""
        return np.log(self.scale).sum(1) + np.log(self.factor.diagonal()).sum()

    def spread_along(self, direction: Array) -> Array:
        """(n,): the scale of `direction` . z."""
        used = direction != 0
        return np.linalg.norm(self.scale[:, used] * direction[used] @ self.factor[used], axis=1)

    def standard_draws(self, count: int) -> Array:
        """(d, count): the same draws every time, as distances from the centre in each target's own scale."""
        rng = np.random.default_rng(0)
        noise = rng.normal(size=(self.n_targets, count)) / np.sqrt(rng.chisquare(self.dof, count) / self.dof)
        return np.abs(self.factor @ noise) / np.linalg.norm(self.factor, axis=1, keepdims=True)

    def noise_at(self, z: Array) -> Array:
        """(n, m, k): r at (n, m, k) values of the first k targets."""
        k = z.shape[-1]
        errors = (z.clip(-_FAR, _FAR) - self.center[:, None, :k]) / self.scale[:, None, :k]
        noise = solve_triangular(self.factor[:k, :k], errors.reshape(-1, k).T, lower=True, check_finite=False)
        return noise.T.reshape(errors.shape)

    def squared_distances(self, z: Array) -> Array:
        """(n, m), at (n, m, d) values."""
        return np.square(self.noise_at(z)).sum(-1)

    def log_density(self, points: Points) -> Array:
        """(n, m)."""
        tails = (
            (self.dof + self.n_targets) / 2 * np.log1p(self.squared_distances(np.moveaxis(points.z, 0, -1)) / self.dof)
        )
        return log_student_peak(self.n_targets, self.dof) - self.log_determinant[:, None] - tails

    def draw(self, base: BaseSamples) -> Points:
        z = self.center.T[..., None] + self.scale.T[..., None] * np.tensordot(self.factor, base.noise, 1)
        return Points(z, np.zeros((0, *z.shape[1:]), bool))

    def moved(self, shift: Array, stretch: Array) -> "Elliptical":
        """Magnified by (n, 1, 1) factors, then shifted by (n, d)."""
        return replace(self, center=self.center + shift, scale=self.scale * stretch[:, 0])

    def of(self, targets: list[int]) -> "Elliptical":
        """The distribution of some targets, in that order."""
        upper = np.asarray(np.linalg.qr(self.factor[targets].T, mode="r"))  # steadier than factoring the covariance
        return Elliptical(
            self.center[:, targets], self.scale[:, targets], upper.T * np.sign(upper.diagonal()), self.dof
        )

    def given(self, known: Points) -> "Elliptical":
        """The distribution of the other targets, once the first few are `known`: one point for each row."""
        k = len(known.z)
        noise = self.noise_at(np.moveaxis(known.z, 0, -1))[:, 0]
        spread = np.sqrt((self.dof + np.square(noise).sum(1, keepdims=True)) / (self.dof + k))
        center = self.center[:, k:] + self.scale[:, k:] * (noise @ self.factor[k:, :k].T)
        return Elliptical(center, spread * self.scale[:, k:], self.factor[k:, k:], self.dof + k)
