"""A law for each row's transformed targets: a mixture of Student laws, in which a target may sit on an atom.

Arrays keep the rows last, because numpy is quickest along that axis. K counts pieces, A atoms, d targets,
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
    """`z` is (d, n, m). `on_atom` is (A, n, m), and where it is true, that target's `z` is not read."""

    z: Array
    on_atom: Array


@dataclass(frozen=True)
class Dice:
    """What decides m draws: (n, m) rising `piece` numbers, (d, n, m) Student `noise` and (d, n, m) `atom` numbers.

    Where n is 1, all rows share them.
    """

    piece: Array
    noise: Array
    atom: Array

    @classmethod
    def from_cube(cls, cube: Array, n_targets: int, freedom: float) -> "Dice":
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
        radius = np.sqrt(n_targets * fdtri(n_targets, freedom, cube[1]))
        noise, cube = np.ascontiguousarray(radius * direction, np.float32), np.ascontiguousarray(cube)
        return cls(piece=cube[:1], noise=noise[:, None], atom=cube[2 + n_targets :, None])

    @classmethod
    def thrown(cls, n_points: int, n_targets: int, freedom: float, rng: np.random.Generator) -> "Dice":
        return cls.from_cube(rng.random((n_points, 2 * n_targets + 2)), n_targets, freedom)

    @classmethod
    def for_each_row(
        cls, n_rows: int, n_points: int, n_targets: int, freedom: float, rng: np.random.Generator
    ) -> "Dice":
        shape = (n_targets, n_rows, n_points)
        noise = rng.normal(size=shape) / np.sqrt(rng.chisquare(freedom, shape[1:]) / freedom)
        return cls(piece=np.sort(rng.random(shape[1:])), noise=noise.astype(np.float32), atom=rng.random(shape))


@lru_cache(maxsize=64)
def even_dice(n_points: int, n_targets: int, freedom: float) -> Dice:
    """The same evenly spread draws every time. They are most even if `n_points` is a power of 2."""
    rest = qmc.Sobol(2 * n_targets + 1, seed=0).random_base2((int(n_points) - 1).bit_length())[:n_points]
    return Dice.from_cube(np.c_[(np.arange(n_points) + 0.5) / n_points, rest], n_targets, freedom)


def log_student_peak(n_targets: Array | int, freedom: float) -> Array:
    """The log density at the centre of the standard Student law."""
    return gammaln((freedom + n_targets) / 2) - gammaln(freedom / 2) - n_targets / 2 * np.log(freedom * np.pi)


@dataclass
class Mixture:
    """In piece k, z = center + factor r, where r is standard Student noise and `factor` is lower triangular.

    With probability `atom_mass`, a target takes an atom's value instead, and its entry of r is 0.
    `weight` is (K, n), `center` (d, K, n), `factor` (d, d, K, n), `atom_mass` (A, K, n) and `atom_target` (A,).
    """

    weight: Array
    center: Array
    factor: Array
    atom_mass: Array
    atom_target: Array
    freedom: float

    @property
    def n_targets(self) -> int:
        return len(self.center)

    @property
    def n_pieces(self) -> int:
        return len(self.weight)

    def __len__(self) -> int:
        return self.weight.shape[1]

    def take(self, rows: Array | slice) -> "Mixture":
        arrays = {name: getattr(self, name)[..., rows] for name in ("weight", "center", "factor", "atom_mass")}
        return replace(self, **arrays)

    @property
    def diagonal(self) -> Array:
        """(d, K, n): each target's scale, given those before it."""
        return np.einsum("jjkn->jkn", self.factor)

    @property
    def free_mass(self) -> Array:
        """(d, K, n): the probability that a target is on none of its atoms."""
        free = np.ones_like(self.center)
        for target, mass in zip(self.atom_target, self.atom_mass, strict=True):
            free[target] -= mass
        return np.maximum(free, 1e-12)

    @property
    def mean(self) -> Array:
        """(d, n), leaving the atoms aside."""
        return (self.center * self.weight).sum(1)

    def pinned(self, on_atom: Array, target: int) -> Array | None:
        """(n, m): whether `target` is on one of its atoms. None if it has none."""
        own = self.atom_target == target
        return on_atom[own].any(0) if own.any() else None

    def noise_at(self, points: Points) -> Array:
        """(d, K, n, m): r at the first d targets, by forward substitution, in the points' precision."""
        d, dtype = len(points.z), points.z.dtype
        factor = self.factor.astype(dtype, copy=False)[..., None]
        noise = points.z[:, None] - self.center[:d].astype(dtype, copy=False)[..., None]
        for j in range(d):
            noise[j] /= factor[j, j]
            if (pinned := self.pinned(points.on_atom, j)) is not None:
                noise[j] *= ~pinned
            if j + 1 < d:
                noise[j + 1 :] -= factor[j + 1 : d, j] * noise[j]
        return noise

    def squared_distances(self, points: Points) -> Array:
        """(K, n, m): |r|^2."""
        noise = self.noise_at(points)
        return np.square(noise, out=noise).sum(0)

    def log_piece_densities(self, squared_distances: Array, on_atom: Array, n_targets: int) -> Array:
        """(K, n, m): each piece's weight times its density for the first `n_targets` targets."""
        dtype = squared_distances.dtype
        log_free = np.log(self.free_mass / self.diagonal)
        log_heights = (np.log(self.weight) + log_free[:n_targets].sum(0)).astype(dtype)[..., None]
        n_free = np.array(n_targets)
        for target, mass, taken in zip(self.atom_target, self.atom_mass, on_atom, strict=True):
            if target < n_targets:
                log_heights = log_heights + (np.log(mass) - log_free[target]).astype(dtype)[..., None] * taken
                n_free = n_free - taken
        log_peak = log_student_peak(np.arange(n_targets + 1), self.freedom).astype(dtype)[n_free]
        power = ((self.freedom + n_free) / 2).astype(dtype)
        return log_heights + log_peak - power * np.log(1 + squared_distances / self.freedom)

    def log_sums(
        self, points: Points, log_height: Array, bonus: Array, freedom: float, atom_power: float = 0.0
    ) -> Array:
        """(n, m), quickly and in float32: see `kernels.log_student_sums`."""
        z, center = points.z, self.center
        if z.dtype != np.float32:  # measured from the first piece, a narrow region keeps its digits
            z, center = z - center[:, 0, :, None], center - center[:, :1]
        sums, power = np.empty(z.shape[1:], np.float32), (freedom + self.n_targets) / 2
        z, on_atom = np.ascontiguousarray(z, np.float32), np.ascontiguousarray(points.on_atom)
        parts = map(np.ascontiguousarray, (center, self.factor, log_height, bonus))
        log_student_sums(z, on_atom, self.atom_target, *parts, freedom, power, atom_power, sums)
        return sums

    def log_density(self, points: Points) -> Array:
        """(n, m), by `log_sums`."""
        log_free = np.log(self.free_mass / self.diagonal)
        log_height, bonus = np.log(self.weight) + log_free.sum(0), np.log(self.atom_mass) - log_free[self.atom_target]
        log_peaks = log_student_peak(self.n_targets - np.arange(self.n_targets + 1), self.freedom).astype(np.float32)
        sums = self.log_sums(points, log_height, bonus, self.freedom, atom_power=0.5)
        sums += log_peaks.take(points.on_atom.sum(0, dtype=np.uint8)) if len(bonus) else log_peaks[0]
        return sums

    def draw(self, dice: Dice) -> Points:
        """In float32."""
        shape = (len(self), dice.piece.shape[-1])
        z, on_atom = np.empty((self.n_targets, *shape), np.float32), np.empty((len(self.atom_target), *shape), bool)
        parts = (self.weight, self.center, self.factor, self.atom_mass, self.atom_target)
        draw_points(*map(np.ascontiguousarray, (*parts, dice.piece, dice.noise, dice.atom)), z, on_atom)
        return Points(z, on_atom)

    def moved(self, shift: Array, stretch: Array) -> "Mixture":
        """Stretched about its mean by (n, d, d) lower triangular matrices, then shifted by (n, d)."""
        mean = self.mean[:, None]
        center = mean + shift.T[:, None] + np.einsum("nij,jkn->ikn", stretch, self.center - mean)
        return replace(self, center=center, factor=np.einsum("nij,jlkn->ilkn", stretch, self.factor))

    def of(self, targets: list[int]) -> "Mixture":
        """The law of some targets, in that order. The atoms keep their order."""
        rows = self.factor[targets].transpose(2, 3, 1, 0)
        upper = np.linalg.qr(rows, mode="r")  # steadier than factoring the covariance
        upper *= np.sign(np.einsum("knjj->knj", upper))[..., None]
        kept = np.isin(self.atom_target, targets)
        return replace(
            self,
            center=self.center[targets],
            factor=np.ascontiguousarray(upper.transpose(3, 2, 0, 1)),
            atom_mass=self.atom_mass[kept],
            atom_target=np.array([targets.index(target) for target in self.atom_target[kept]], dtype=int),
        )

    def given(self, known: Points) -> "Mixture":
        """The law of the other targets, once the first few are `known`: one point for each row."""
        g = len(known.z)
        noise = self.noise_at(known)
        squared = np.square(noise).sum(0)
        weight = softmax(self.log_piece_densities(squared, known.on_atom, g)[..., 0], axis=0)
        spread = np.sqrt((self.freedom + squared[..., 0]) / (self.freedom + g))
        kept = self.atom_target >= g
        return Mixture(
            weight=np.maximum(weight, 1e-30),
            center=self.center[g:] + np.einsum("ijkn,jkn->ikn", self.factor[g:, :g], noise[..., 0]),
            factor=self.factor[g:, g:] * spread,
            atom_mass=self.atom_mass[kept],
            atom_target=self.atom_target[kept] - g,
            freedom=self.freedom + g,
        )
