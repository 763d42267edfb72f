"""Following a series' recent errors: their level, their slope on the features, their size and their correlation.

No network is retrained. Several corrections run side by side, and each counts by how well it did of late.
"""

import copy
from dataclasses import dataclass

import numpy as np

from superlevel.support.arrays import Array

_MOST_DIRECTIONS = 40
# Half-lives are in rows for a delay of 1, and grow with the delay's square root: rows that overlap tell less.
_LEVEL_HALF_LIVES = np.array([1.5, 8.0, 50.0])
_SLOPE_HALF_LIVES = np.array([60.0, 600.0])
_SLOPE_PENALTY = 10.0
_MERIT_HALF_LIFE = 60.0
_SIZE_HALF_LIFE = 8.0
_SHAPE_HALF_LIFE = 40.0  # for each target
_SIZE_TRUST = 0.6  # the power of the latest size: it is noisy
_EAGERNESS = 0.5  # how fast weight moves to the better correction
_REFIT_EVERY = 4
_LEAST_SIZE = 1e-4


@dataclass
class Errors:
    """What a model expects of n rows: the (n, d) `mean`, and the (n, d, d) Cholesky `root` of the covariance.

    `standardised` holds their standardised features.
    """

    mean: Array
    root: Array
    standardised: Array
    dof: float

    def followed(self, z: Array) -> Array:
        """The numbers that `mean` and `root` are about, from (n, d) transformed targets."""
        return z

    def for_targets(self, shift: Array, stretch: Array) -> tuple[Array, Array]:
        """The targets' corrections, from those of the followed numbers."""
        return shift, stretch

    def distances(self, z: Array) -> Array:
        """(n,): how far (n, d) transformed targets lie from what was expected."""
        return np.linalg.norm(np.linalg.inv(self.root) @ (self.followed(z) - self.mean)[..., None], axis=(1, 2))


@dataclass
class Issued:
    """Rings, with one line for each row of the delay: the corrections as they stood when that row was predicted."""

    levels: Array
    slopes: Array
    weights: Array
    root: Array


@dataclass
class Recent:
    """`basis` takes the features to a few directions. `gram` and `moment` are the discounted sums of ridge regressions.

    `shape` is the recent spread of the whitened errors, and `size` their very latest size against it.
    """

    basis: Array
    issued: Issued
    gram: Array
    moment: Array
    merit: Array
    shape: Array
    size: float = 1.0
    count: int = 0

    @classmethod
    def start(cls, standardised: Array, n_targets: int, delay: int) -> "Recent":
        """`standardised` holds training rows' features."""
        basis = np.eye(standardised.shape[1])
        if len(basis) > _MOST_DIRECTIONS:
            some = standardised[:: len(standardised) // 2000 + 1]
            basis = np.linalg.svd(some - some.mean(0), full_matrices=False)[2][:_MOST_DIRECTIONS].T.astype(float)
        d, p, n_fits = n_targets, 1 + basis.shape[1] + n_targets, len(_SLOPE_HALF_LIVES)
        n_corrections = 1 + len(_LEVEL_HALF_LIVES) + n_fits
        issued = Issued(
            levels=np.zeros((delay, len(_LEVEL_HALF_LIVES), d)),
            slopes=np.zeros((delay, n_fits, p, d)),
            weights=np.full((delay, n_corrections, d), 1 / n_corrections),
            root=np.tile(np.eye(d), (delay, 1, 1)),
        )
        return cls(
            basis=basis,
            issued=issued,
            gram=np.zeros((n_fits, p, p)),
            moment=np.zeros((n_fits, p, d)),
            merit=np.zeros((n_corrections, d)),
            shape=np.eye(d),
        )

    @property
    def delay(self) -> int:
        return len(self.issued.root)

    def moves(self, expected: Errors) -> tuple[Array, Array]:
        """The (n, d) shift and (n, d, d) stretch for rows that are predicted now."""
        turn = (self.count - 1) % self.delay
        shift = (self._corrections(self._regressors(expected), turn) * self.issued.weights[turn]).sum(-2)
        return expected.for_targets(shift, expected.root @ self.issued.root[turn] @ np.linalg.inv(expected.root))

    def after(self, expected: Errors, z: Array) -> tuple["Recent", Array, Array]:
        """The state after these rows' targets `z`, and the moves that each row was issued. NaN only takes its turn."""
        recent, regressors, z = copy.deepcopy(self), self._regressors(expected), expected.followed(z)
        errors, whitening = z - expected.mean, np.linalg.inv(expected.root)
        spreads, known = np.linalg.norm(expected.root, axis=2), np.isfinite(z.sum(1))
        shifts, roots, issued = np.empty_like(errors), np.empty_like(whitening), recent.issued
        keeps = _Keeps.at(self.delay, z.shape[1])
        for i, regressor in enumerate(regressors):
            turn = recent.count % self.delay
            corrections = recent._corrections(regressor, turn)
            shifts[i], roots[i] = (corrections * issued.weights[turn]).sum(0), issued.root[turn]
            for ring in vars(issued).values():
                ring[turn] = ring[turn - 1]
            if known[i]:
                recent._weigh((errors[i] - corrections) / spreads[i], turn, keeps)
                recent._follow_center(regressor, errors[i], turn, keeps)
                recent._follow_spread(whitening[i] @ (errors[i] - shifts[i]), expected.dof, turn, keeps)
            recent.count += 1
        return recent, *expected.for_targets(shifts, expected.root @ roots @ whitening)

    def _regressors(self, expected: Errors) -> Array:
        # The constant is large so that the penalty hardly holds it back.
        return np.c_[np.full(len(expected.mean), 3.0), expected.standardised @ self.basis, expected.mean]

    def _corrections(self, regressors: Array, turn: int) -> Array:
        """(..., corrections, d): none, the recent levels, and the recent ridge regressions."""
        levels, fits = self.issued.levels[turn], np.einsum("...p,rpd->...rd", regressors, self.issued.slopes[turn])
        corrections = np.zeros((*fits.shape[:-2], *self.merit.shape))
        corrections[..., 1 : 1 + len(levels), :] = levels
        corrections[..., 1 + len(levels) :, :] = fits
        return corrections

    def _weigh(self, errors: Array, turn: int, keeps: "_Keeps") -> None:
        """By Student's log-likelihood with 4 degrees of freedom, so that one wild row does not decide."""
        self.merit = keeps.merit * self.merit - 2.5 * np.log(4 * self.shape.diagonal() + errors**2)
        self.merit -= self.merit.max(0)
        weights = np.exp(self.merit * (_EAGERNESS / self.delay))
        self.issued.weights[turn] = weights / weights.sum(0)

    def _follow_center(self, regressor: Array, error: Array, turn: int, keeps: "_Keeps") -> None:
        self.issued.levels[turn] = keeps.levels * self.issued.levels[turn] + (1 - keeps.levels) * error
        self.gram = keeps.slopes * self.gram + regressor[:, None] * regressor
        self.moment = keeps.slopes * self.moment + regressor[:, None] * error
        if self.count % _REFIT_EVERY == 0:
            penalty = _SLOPE_PENALTY * self.delay**0.5 + 1e-10 * self.gram.max()
            self.issued.slopes[turn] = np.linalg.solve(self.gram + penalty * np.eye(len(regressor)), self.moment)

    def _follow_spread(self, error: Array, dof: float, turn: int, keeps: "_Keeps") -> None:
        """With the weights of a Student distribution's likelihood, which cap what one row can do."""
        d = len(error)
        squared = float(error @ np.linalg.solve(self.shape, error))
        weight = (dof + d) / (dof + squared / self.size)
        self.size = max(keeps.size * self.size + (1 - keeps.size) * weight * squared / d, _LEAST_SIZE)
        self.shape = keeps.shape * self.shape + (1 - keeps.shape) * weight * error[:, None] * error
        self.shape += (1 - keeps.shape) * (_LEAST_SIZE + 1e-9 * self.shape.trace()) * np.eye(d)
        self.issued.root[turn] = np.linalg.cholesky(self.shape) * self.size ** (_SIZE_TRUST / 2)


@dataclass
class _Keeps:
    """The share of itself that each running mean keeps at each row."""

    levels: Array
    slopes: Array
    merit: float
    size: float
    shape: float

    @classmethod
    def at(cls, delay: int, n_targets: int) -> "_Keeps":
        half = 0.5 ** (1 / np.sqrt(delay))
        return cls(
            levels=half ** (1 / _LEVEL_HALF_LIVES[:, None]),
            slopes=half ** (1 / _SLOPE_HALF_LIVES[:, None, None]),
            merit=half ** (1 / _MERIT_HALF_LIFE),
            size=half ** (1 / _SIZE_HALF_LIFE),
            shape=half ** (1 / (_SHAPE_HALF_LIFE * n_targets)),
        )
