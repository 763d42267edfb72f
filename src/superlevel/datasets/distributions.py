"""Synthetic distributions of Y given one feature x in [-1, 1], with known densities and so known best regions."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import minimize
from scipy.stats import gamma, norm

from superlevel.support.arrays import Array

Generator = np.random.Generator


class Distribution(ABC):
    conditional = True

    @abstractmethod
    def draw(self, x: Array, rng: Generator) -> Array:
        """(n, d): one Y for each of (n,) features."""

    @abstractmethod
    def density(self, x: Array, y: Array) -> Array:
        """(n,)."""

    def sample(self, n: int, rng: Generator) -> tuple[Array, Array]:
        x = rng.uniform(-1, 1, n) if self.conditional else np.zeros(n)
        return x[:, None], self.draw(x, rng)

    def oracle(self, x: float, tau: float, n_draws: int = 100_000) -> tuple[Callable[[Array], Array], float]:
        """The highest-density region at x, as a function that is at most 0 inside it, and its volume."""
        at = np.full(n_draws, x)
        densities = self.density(at, self.draw(at, np.random.default_rng(0)))
        level = np.quantile(densities, 1 - tau)
        return lambda y: level - self.density(np.full(len(y), x), y), float(np.mean((densities >= level) / densities))


class Star(Distribution):
    """A density that falls as exp(-(r / s)^2 / 2), where s depends on the direction: five uneven arms."""

    conditional = False
    angles = np.linspace(-np.pi, np.pi, 4001)

    def _stretch(self, angle: Array) -> Array:
        return 1 + 0.4 * np.cos(5 * angle) + 0.15 * np.sin(angle)

    def draw(self, x: Array, rng: Generator) -> Array:
        mass = cumulative_trapezoid(self._stretch(self.angles) ** 2, initial=0)
        angle = np.interp(rng.uniform(0, mass[-1], len(x)), mass, self.angles)
        return (rng.rayleigh(size=len(x)) * self._stretch(angle))[:, None] * np.c_[np.cos(angle), np.sin(angle)]

    def density(self, x: Array, y: Array) -> Array:
        stretch = self._stretch(np.arctan2(y[:, 1], y[:, 0]))
        return norm.pdf(y / stretch[:, None]).prod(1) / np.mean(self._stretch(self.angles[1:]) ** 2)


class ThreeModes(Distribution):
    conditional = False
    centers = np.array([[-3.0, -1.0], [3.0, -1.5], [0.0, 3.0]])
    spreads = np.array([[0.4, 0.9], [0.8, 0.4], [0.6, 0.6]])
    weights = np.array([0.4, 0.35, 0.25])

    def draw(self, x: Array, rng: Generator) -> Array:
        mode = rng.choice(3, len(x), p=self.weights)
        return rng.normal(self.centers[mode], self.spreads[mode])

    def density(self, x: Array, y: Array) -> Array:
        return norm.pdf(y[:, None], self.centers, self.spreads).prod(-1) @ self.weights


class Ring(Distribution):
    conditional = False
    radius, thickness = 2.0, 0.2

    def draw(self, x: Array, rng: Generator) -> Array:
        angle = rng.uniform(0, 2 * np.pi, len(x))
        return rng.normal(self.radius, self.thickness, (len(x), 1)) * np.c_[np.cos(angle), np.sin(angle)]

    def density(self, x: Array, y: Array) -> Array:
        radius = np.hypot(*y.T) + 1e-12
        return norm.pdf(radius, self.radius, self.thickness) / (2 * np.pi * radius)


def _exponential_density(values: Array) -> Array:
    return (values >= 0) * np.exp(-np.abs(values))


@dataclass
class Exponential(Distribution):
    """Y = sin 3x + `jump` [x > 0.5] + (x^2 + 0.5) (E - 1), with E standard exponential."""

    jump: float = 0.0

    def edge_and_scale(self, x: Array) -> tuple[Array, Array]:
        scale = x**2 + 0.5
        return np.sin(3 * x) + self.jump * (x > 0.5) - scale, scale

    def draw(self, x: Array, rng: Generator) -> Array:
        edge, scale = self.edge_and_scale(x)
        return (edge + scale * rng.exponential(size=len(x)))[:, None]

    def density(self, x: Array, y: Array) -> Array:
        edge, scale = self.edge_and_scale(x)
        return _exponential_density((y[:, 0] - edge) / scale) / scale


class Splitting(Distribution):
    """Two exponential modes that start back to back, and part as x passes -0.3."""

    scale = 0.4

    def _gap(self, x: Array) -> Array:
        return 1.5 * np.maximum(x + 0.3, 0)

    def draw(self, x: Array, rng: Generator) -> Array:
        return (x / 2 + rng.choice([-1, 1], len(x)) * (self._gap(x) + rng.exponential(self.scale, len(x))))[:, None]

    def density(self, x: Array, y: Array) -> Array:
        return _exponential_density((np.abs(y[:, 0] - x / 2) - self._gap(x)) / self.scale) / (2 * self.scale)


class PlanarNoise(Distribution):
    """Y = m(x) + A(x) W for two targets, where A turns and stretches the noise W as x changes."""

    @abstractmethod
    def noise(self, n: int, rng: Generator) -> Array: ...

    @abstractmethod
    def noise_density(self, w: Array) -> Array: ...

    def frame(self, x: Array) -> tuple[Array, Array]:
        cos, sin = np.cos(0.6 * x), np.sin(0.6 * x)
        turn = np.stack([np.c_[cos, -sin], np.c_[sin, cos]], axis=1)
        return np.c_[4 * x, 2 * np.sin(3 * x)], turn * np.c_[0.6 + 0.4 * x**2, 0.5 + 0.2 * x][:, None]

    def to_noise(self, x: Array, y: Array) -> tuple[Array, Array]:
        """W, and det A."""
        mean, matrix = self.frame(x)
        return np.linalg.solve(matrix, (y - mean)[..., None])[..., 0], np.linalg.det(matrix)

    def draw(self, x: Array, rng: Generator) -> Array:
        mean, matrix = self.frame(x)
        return mean + np.einsum("nij,nj->ni", matrix, self.noise(len(x), rng))

    def density(self, x: Array, y: Array) -> Array:
        w, determinant = self.to_noise(x, y)
        return self.noise_density(w) / determinant


@dataclass
class Outliers(PlanarNoise):
    """Normal noise, but for a `share` of rows uniform on a wide square that lies off centre."""

    share: float
    low, high = -6.0, 18.0

    def noise(self, n: int, rng: Generator) -> Array:
        wild = rng.random((n, 1)) < self.share
        return np.where(wild, rng.uniform(self.low, self.high, (n, 2)), rng.normal(size=(n, 2)))

    def noise_density(self, w: Array) -> Array:
        in_square = ((w > self.low) & (w < self.high)).all(1)
        return (1 - self.share) * norm.pdf(w).prod(1) + self.share * in_square / (self.high - self.low) ** 2


class Banana(PlanarNoise):
    thickness = 0.3

    def noise(self, n: int, rng: Generator) -> Array:
        along = rng.normal(size=n)
        return np.c_[along, rng.normal(along**2, self.thickness)]

    def noise_density(self, w: Array) -> Array:
        return norm.pdf(w[:, 0]) * norm.pdf(w[:, 1], w[:, 0] ** 2, self.thickness)


@dataclass
class Carried(PlanarNoise):
    """A distribution without features, as the noise."""

    distribution: Distribution

    def noise(self, n: int, rng: Generator) -> Array:
        return self.distribution.draw(np.zeros(n), rng)

    def noise_density(self, w: Array) -> Array:
        return self.distribution.density(np.zeros(len(w)), w)


class Skewed(PlanarNoise):
    """Gamma noise of shape 2."""

    def noise(self, n: int, rng: Generator) -> Array:
        return rng.gamma(2, size=(n, 2))

    def noise_density(self, w: Array) -> Array:
        return gamma.pdf(w, 2).prod(1)


class PlanarExponential(PlanarNoise):
    """The best region is a triangle."""

    def noise(self, n: int, rng: Generator) -> Array:
        return rng.exponential(size=(n, 2))

    def noise_density(self, w: Array) -> Array:
        return _exponential_density(w).prod(1)


class PlanarExponentialInEllipses(PlanarExponential):
    """The same distribution, with the best ellipse as its oracle."""

    def __init__(self) -> None:
        self._ellipses: dict[float, tuple[Array, float]] = {}

    @staticmethod
    def _distance(w: Array, ellipse: Array) -> Array:
        # By symmetry its centre and one axis lie on the diagonal. The axes' product is 1.
        along, across = (w[:, 0] + w[:, 1] - ellipse[0]) / np.sqrt(2), (w[:, 0] - w[:, 1]) / np.sqrt(2)
        return along**2 * np.exp(ellipse[1]) + across**2 * np.exp(-ellipse[1])

    def oracle(self, x: float, tau: float, n_draws: int = 400_000) -> tuple[Callable[[Array], Array], float]:
        if tau not in self._ellipses:
            w = self.noise(n_draws, np.random.default_rng(0))
            start = {"initial_simplex": [[1.0, 0.0], [1.5, 0.0], [1.0, 0.5]], "xatol": 1e-3}
            best = minimize(
                lambda e: np.quantile(self._distance(w, e), tau), [1, 0], method="Nelder-Mead", options=start
            )
            self._ellipses[tau] = best.x, float(best.fun)
        ellipse, size = self._ellipses[tau]
        area = np.pi * size * float(np.linalg.det(self.frame(np.array([x]))[1][0]))
        return lambda y: self._distance(self.to_noise(np.full(len(y), x), y)[0], ellipse) - size, area
