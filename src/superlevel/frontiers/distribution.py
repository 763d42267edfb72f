"""The distribution of each row's transformed targets: a Student mixture, in which a target may have point masses.

Arrays keep the rows last, because numpy is quickest along that axis. K counts components, A point masses, d targets,
n rows and m points for each row.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import fdtri, gammaln, ndtri, softmax
from scipy.stats import qmc

from superlevel.frontiers.kernels import draw_points, log_student_sums
from superlevel.support.arrays import Array


@dataclass
class Points:
    """`z` is (d, n, m). `on_mass` is (A, n, m), and where it is true, that target's `z` is not read."""

    z: Array
    on_mass: Array


@dataclass(frozen=True)
class BaseSamples:
    """The random numbers behind m draws for each of n rows. Where n is 1, all rows share them.

    `component` holds (n, m) rising uniform numbers, `noise` (d, n, m) Student ones, and `point_mass` uniform ones.
    """

    component: Array
    noise: Array
    point_mass: Array

    @classmethod
    def from_cube(cls, cube: Array, n_targets: int, dof: float) -> "BaseSamples":
        """From (m, 2d + 2) uniform numbers. The first few decide the most, as quasi-random points like it."""
        cube = np.clip(cube[np.argsort(cube[:, 0])], 1e-9, 1 - 1e-9).T
        if n_targets == 2:
            direction = np.stack([np.cos(2 * np.pi * cube[2]), np.sin(2 * np.pi * cube[2])])
        elif n_targets == 3:  # Archimedes: a sphere's height is uniform
            height, angle = 2 * cube[2] - 1, 2 * np.pi * cube[3]
            girth = np.sqrt(1 - height**2)
            direction = np.stack([girth * np.cos(angle), girth * np.sin(angle), height])
        else:
            direction = ndtri(cube[2 : 2 + n_targets])
            direction /= np.linalg.norm(direction, axis=0)
        radius = np.sqrt(n_targets * fdtri(n_targets, dof, cube[1]))
        noise, cube = np.ascontiguousarray(radius * direction, np.float32), np.ascontiguousarray(cube)
        return cls(component=cube[:1], noise=noise[:, None], point_mass=cube[2 + n_targets :, None])

    @classmethod
    def random(cls, n_points: int, n_targets: int, dof: float, rng: np.random.Generator) -> "BaseSamples":
        return cls.from_cube(rng.random((n_points, 2 * n_targets + 2)), n_targets, dof)

    @classmethod
    def for_each_row(
        cls, n_rows: int, n_points: int, n_targets: int, dof: float, rng: np.random.Generator
    ) -> "BaseSamples":
        shape = (n_targets, n_rows, n_points)
        noise = rng.normal(size=shape) / np.sqrt(rng.chisquare(dof, shape[1:]) / dof)
        return cls(
            component=np.sort(rng.random(shape[1:])), noise=noise.astype(np.float32), point_mass=rng.random(shape)
        )


@lru_cache(maxsize=64)
def even_base_samples(n_points: int, n_targets: int, dof: float) -> BaseSamples:
    """The same evenly spread draws every time. They are most even if `n_points` is a power of 2."""
    rest = qmc.Sobol(2 * n_targets + 1, seed=0).random_base2((int(n_points) - 1).bit_length())[:n_points]
    return BaseSamples.from_cube(np.c_[(np.arange(n_points) + 0.5) / n_points, rest], n_targets, dof)


def log_student_peak(n_targets: Array | int, dof: float) -> Array:
    """The log density at the centre of the standard Student distribution."""
    return gammaln((dof + n_targets) / 2) - gammaln(dof / 2) - n_targets / 2 * np.log(dof * np.pi)


@dataclass
class Mixture:
    """In component k, z = center + factor r, where r is standard Student noise and `factor` is lower triangular.

    With probability `mass_probability`, a target takes a point mass's value instead, and its entry of r is 0.
    `weight` is (K, n), `center` (d, K, n), `factor` (d, d, K, n), `mass_probability` (A, K, n) and `mass_target` (A,).
    """

    weight: Array
    center: Array
    factor: Array
    mass_probability: Array
    mass_target: Array
    dof: float

    @property
    def n_targets(self) -> int:
        return len(self.center)

    @property
    def n_components(self) -> int:
        return len(self.weight)

    def __len__(self) -> int:
        return self.weight.shape[1]

    def take(self, rows: Array | slice) -> "Mixture":
        arrays = {name: getattr(self, name)[..., rows] for name in ("weight", "center", "factor", "mass_probability")}
        return replace(self, **arrays)

    def mixed_with(self, other: "Mixture") -> "Mixture":
        """Both mixtures' components, in equal shares, with this one's degrees of freedom."""
        weight, center, factor, mass_probability = (
            np.concatenate([getattr(self, name), getattr(other, name)], axis=-2)
            for name in ("weight", "center", "factor", "mass_probability")
        )
        return replace(self, weight=weight / 2, center=center, factor=factor, mass_probability=mass_probability)

    @property
    def diagonal(self) -> Array:
        """(d, K, n): each target's scale, given those before it."""
        return np.einsum("jjkn->jkn", self.factor)

    @property
    def log_size(self) -> Array:
        """(n,): the mean over components of the log of their factor's determinant."""
        return (self.weight * np.log(self.diagonal).sum(0)).sum(0)

    @property
    def free_mass(self) -> Array:
        """(d, K, n): the probability that a target is on none of its point masses."""
        free = np.ones_like(self.center)
        for target, mass in zip(self.mass_target, self.mass_probability, strict=True):
            free[target] -= mass
        return np.maximum(free, 1e-12)

    @property
    def mean(self) -> Array:
        """(d, n), leaving the point masses aside."""
        return (self.center * self.weight).sum(1)

    def pinned(self, on_mass: Array, target: int) -> Array | None:
        """(n, m): whether `target` is on one of its point masses. None if it has none."""
        own = self.mass_target == target
        return on_mass[own].any(0) if own.any() else None

    def noise_at(self, points: Points) -> Array:
        """(d, K, n, m): r at the first d targets, by forward substitution, in the points' precision."""
        d, dtype = len(points.z), points.z.dtype
        factor = self.factor.astype(dtype, copy=False)[..., None]
        noise = points.z[:, None] - self.center[:d].astype(dtype, copy=False)[..., None]
        for j in range(d):
            noise[j] /= factor[j, j]
            if (pinned := self.pinned(points.on_mass, j)) is not None:
                noise[j] *= ~pinned
            if j + 1 < d:
                noise[j + 1 :] -= factor[j + 1 : d, j] * noise[j]
        return noise

    def squared_distances(self, points: Points) -> Array:
        """(K, n, m): |r|^2."""
        noise = self.noise_at(points)
        return np.square(noise, out=noise).sum(0)

    def log_component_densities(self, squared_distances: Array, on_mass: Array, n_targets: int) -> Array:
        """(K, n, m): each component's weight times its density for the first `n_targets` targets."""
        dtype = squared_distances.dtype
        log_free = np.log(self.free_mass / self.diagonal)
        log_heights = (np.log(self.weight) + log_free[:n_targets].sum(0)).astype(dtype)[..., None]
        n_free = np.array(n_targets)
        for target, mass, taken in zip(self.mass_target, self.mass_probability, on_mass, strict=True):
            if target < n_targets:
                log_heights = log_heights + (np.log(mass) - log_free[target]).astype(dtype)[..., None] * taken
                n_free = n_free - taken
        log_peak = log_student_peak(np.arange(n_targets + 1), self.dof).astype(dtype)[n_free]
        power = ((self.dof + n_free) / 2).astype(dtype)
        return log_heights + log_peak - power * np.log(1 + squared_distances / self.dof)

    def log_sums(self, points: Points, log_height: Array, bonus: Array, dof: float, mass_power: float = 0.0) -> Array:
        """(n, m), quickly and in float32: see `kernels.log_student_sums`."""
        z, center = points.z, self.center
        if z.dtype != np.float32:  # measured from the first component, a narrow region keeps its digits
            z, center = z - center[:, 0, :, None], center - center[:, :1]
        sums, power = np.empty(z.shape[1:], np.float32), (dof + self.n_targets) / 2
        z, on_mass = np.ascontiguousarray(z, np.float32), np.ascontiguousarray(points.on_mass)
        parts = map(np.ascontiguousarray, (center, self.factor, log_height, bonus))
        log_student_sums(z, on_mass, self.mass_target, *parts, dof, power, mass_power, sums)
        return sums

    def log_density(self, points: Points) -> Array:
        """(n, m), by `log_sums`."""
        log_free = np.log(self.free_mass / self.diagonal)
        log_height, bonus = (
            np.log(self.weight) + log_free.sum(0),
            np.log(self.mass_probability) - log_free[self.mass_target],
        )
        log_peaks = log_student_peak(self.n_targets - np.arange(self.n_targets + 1), self.dof).astype(np.float32)
        sums = self.log_sums(points, log_height, bonus, self.dof, mass_power=0.5)
        sums += log_peaks.take(points.on_mass.sum(0, dtype=np.uint8)) if len(bonus) else log_peaks[0]
        return sums

    def draw(self, base: BaseSamples) -> Points:
        """In float32."""
        shape = (len(self), base.component.shape[-1])
        z, on_mass = np.empty((self.n_targets, *shape), np.float32), np.empty((len(self.mass_target), *shape), bool)
        parts = (self.weight, self.center, self.factor, self.mass_probability, self.mass_target)
        draw_points(*map(np.ascontiguousarray, (*parts, base.component, base.noise, base.point_mass)), z, on_mass)
        return Points(z, on_mass)

    def moved(self, shift: Array, stretch: Array, about: Array | None = None) -> "Mixture":
        """Stretched by (n, d, d) lower triangular matrices `about` a point, by default its mean, then shifted."""
        mean = (self.mean if about is None else about)[:, None]
        center = mean + shift.T[:, None] + np.einsum("nij,jkn->ikn", stretch, self.center - mean)
        return replace(self, center=center, factor=np.einsum("nij,jlkn->ilkn", stretch, self.factor))

    def of(self, targets: list[int]) -> "Mixture":
        """The distribution of some targets, in that order. The point masses keep their order."""
        rows = self.factor[targets].transpose(2, 3, 1, 0)
        upper = np.linalg.qr(rows, mode="r")  # steadier than factoring the covariance
        upper *= np.sign(np.einsum("knjj->knj", upper))[..., None]
        kept = np.isin(self.mass_target, targets)
        return replace(
            self,
            center=self.center[targets],
            factor=np.ascontiguousarray(upper.transpose(3, 2, 0, 1)),
            mass_probability=self.mass_probability[kept],
            mass_target=np.array([targets.index(target) for target in self.mass_target[kept]], dtype=int),
        )

    def given(self, known: Points) -> "Mixture":
        """The distribution of the other targets, once the first few are `known`: one point for each row."""
        g = len(known.z)
        noise = self.noise_at(known)
        squared = np.square(noise).sum(0)
        weight = softmax(self.log_component_densities(squared, known.on_mass, g)[..., 0], axis=0)
        spread = np.sqrt((self.dof + squared[..., 0]) / (self.dof + g))
        kept = self.mass_target >= g
        return Mixture(
            weight=np.maximum(weight, 1e-30),
            center=self.center[g:] + np.einsum("ijkn,jkn->ikn", self.factor[g:, :g], noise[..., 0]),
            factor=self.factor[g:, g:] * spread,
            mass_probability=self.mass_probability[kept],
            mass_target=self.mass_target[kept] - g,
            dof=self.dof + g,
        )
