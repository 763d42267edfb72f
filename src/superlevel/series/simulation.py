"""Errors that no path recorded, drawn from a simple model of those that were.

Over the steps, standardised errors are taken to be a mix of noise, a random walk and a lasting shift. That needs only
a few correlations, and it extends to steps that no series is long enough to show.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.optimize import nnls
from scipy.special import ndtr

from superlevel.support.arrays import Array

_SIMULATED_PATHS = 2000
_LARGEST_ERROR = 6.0
_DEGREES_OF_FREEDOM = 8
_LEAST_NOISE = 0.03
_CHECKED_SHARE = 0.2  # of the paths that record the most often recorded step. A step that fewer record is unchecked
_NORMAL_SCORES = np.linspace(-4, 4, 161)


@dataclass
class Gaps:
    """A copula that completes paths of standardised errors, so that thresholds are set for whole paths.

    `sizes` is (targets, steps), and `quantiles` are those of each target's errors over their sizes. `precision` is that
    of their normal scores. `nearest` is (targets, steps): the nearest step that was checked, which is mostly the same.
    """

    steps: Array
    nearest: Array
    sizes: Array
    quantiles: Array
    precision: Array

    @classmethod
    def of(cls, errors: Array, steps: Array) -> "Gaps":
        """From (n, d) errors, with NaN where nothing is recorded."""
        errors = errors.reshape(len(errors), -1, len(steps))
        counts = (~np.isnan(errors)).sum(0)
        places = nearest_checked(errors, steps)
        sizes = np.nansum(np.abs(errors).clip(max=_LARGEST_ERROR), axis=0) / np.maximum(counts, 1)
        sizes = np.take_along_axis(sizes, places, 1) + 0.02
        quantiles = np.nanquantile(errors / sizes, ndtr(_NORMAL_SCORES), axis=(0, 2)).T
        covariance = _covariance(_normal_scores(errors / sizes, quantiles), steps)
        return cls(steps, steps[places], sizes, quantiles, np.linalg.inv(covariance))

    @property
    def unchecked(self) -> Array:
        """The steps that too few paths recorded."""
        return self.steps[(self.nearest != self.steps).any(0)]

    def completed(self, errors: Array, seeds: Array) -> Array:
        """(n, d), with each NaN drawn given the rest of its path. A path's draw depends on its own seed alone."""
        errors, shape = errors.copy(), self.sizes.shape
        for row in np.flatnonzero(np.isnan(errors).any(1)):
            rng, blank = np.random.default_rng(int(seeds[row]) % 2**64), np.isnan(errors[row])
            scores = _normal_scores(errors[row].reshape(1, *shape) / self.sizes, self.quantiles)
            scores = self._drawn_given(scores.ravel(), blank, rng).reshape(shape)
            drawn = [np.interp(own, _NORMAL_SCORES, ends) for own, ends in zip(scores, self.quantiles, strict=True)]
            errors[row, blank] = ((self.sizes * drawn).ravel() + self.doubt(1, rng)[0])[blank]
        return errors

    def doubt(self, count: int, rng: np.random.Generator) -> Array:
        """(count, d) further errors at the unchecked steps, and 0 at the others.

        Errors grow as the root of the step in a random walk, and as the step itself under a trend. So a step twice as
        far as any that was checked is given twice the variance. That is added both as noise and as a drift, which
        leaves room in the joint region and in the total.
        """
        if not len(self.unchecked):
            return np.zeros((count, self.sizes.size))
        ratios = np.maximum(self.steps / self.nearest, self.nearest / self.steps)
        draws = rng.normal(size=(count, *ratios.shape)) + rng.normal(size=(count, len(ratios), 1))
        return np.reshape(self.sizes * np.sqrt(ratios - 1) * draws, (count, -1))

    def _drawn_given(self, scores: Array, blank: Array, rng: np.random.Generator) -> Array:
        """As in Student's distribution, a path whose recorded part is rough gets rough draws."""
        scores, root = np.where(blank, 0, scores), np.linalg.cholesky(self.precision[np.ix_(blank, blank)])
        scores[blank] = -cho_solve((root, True), self.precision[blank] @ scores)
        variance = (_DEGREES_OF_FREEDOM + scores @ self.precision @ scores) / (_DEGREES_OF_FREEDOM + (~blank).sum())
        scores[blank] += np.sqrt(variance) * solve_triangular(root.T, rng.normal(size=len(root)))
        return scores


def nearest_checked(paths: Array, steps: Array) -> Array:
    """(..., steps), from (n, ..., steps) paths with NaN: the place of the nearest step that enough of them record."""
    counts = (~np.isnan(paths)).sum(0)
    checked = counts >= _CHECKED_SHARE * counts.max(-1, keepdims=True)
    return np.where(checked[..., None, :], np.abs(np.log(steps[:, None] / steps)), np.inf).argmin(-1)


def simulated(errors: Array, gaps: Gaps, rng: np.random.Generator) -> Array:
    """Heavy-tailed paths like these (n, d) errors, where they are too few to train on and then calibrate as well."""
    by_target = errors.clip(-_LARGEST_ERROR, _LARGEST_ERROR).reshape(len(errors), *gaps.sizes.shape)
    root, count = np.linalg.cholesky(_covariance(by_target, gaps.steps)), _SIMULATED_PATHS // 2
    paths = rng.normal(size=(count, len(root))) @ root.T
    paths /= np.sqrt(rng.chisquare(_DEGREES_OF_FREEDOM, (count, 1)) / (_DEGREES_OF_FREEDOM - 2))
    paths += gaps.doubt(count, rng)
    return np.stack([paths, -paths], axis=1).reshape(-1, len(root))


def _covariance(errors: Array, steps: Array) -> Array:
    """(d, d), from (n, targets, steps) errors. Each pair of steps counts by how often both were recorded."""
    sizes = np.sqrt(np.nanmean(errors**2, axis=(0, 2))) + 0.05
    errors, recorded = np.nan_to_num(errors / sizes[:, None]), (~np.isnan(errors)).astype(float)
    over_steps, pairs = (np.einsum("nks,nkt->st", one, one, optimize=True) for one in (errors, recorded))
    over_targets = np.einsum("nks,nls->kl", errors, errors) / np.sqrt(np.outer(*[recorded.sum((0, 2))] * 2))
    walk = np.sqrt(np.minimum.outer(steps, steps) / np.maximum.outer(steps, steps))
    kinds, root = np.stack([np.eye(len(steps)), walk, np.ones_like(walk)], axis=-1), np.sqrt(pairs.ravel())
    weights = nnls(kinds.reshape(-1, 3) * root[:, None], over_steps.ravel() / np.maximum(root, 1))[0]
    weights += [_LEAST_NOISE, 0, 0]
    over_targets = (0.9 * over_targets + 0.1 * np.eye(len(sizes))) * np.outer(sizes, sizes)
    return np.kron(over_targets, kinds @ weights / weights.sum())


def _normal_scores(errors: Array, quantiles: Array) -> Array:
    """Of (n, targets, steps) errors. NaN stays."""
    return np.stack([np.interp(errors[:, k], ends, _NORMAL_SCORES) for k, ends in enumerate(quantiles)], axis=1)
