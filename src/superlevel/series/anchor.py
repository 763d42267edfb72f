"""The base regressor that all series share. It corrects each window's own forecast, and predicts its error's size.

It has a row for each window and step, so the steps lend each other strength, and a long horizon needs no more models.
"""

from dataclasses import dataclass

import lightgbm
import numpy as np

from superlevel.anchors.trees import Trees
from superlevel.series.windows import N_COMMON_INPUTS, Windows
from superlevel.support.arrays import Array
from superlevel.support.threads import lightgbm_settings

Fold = tuple[Array, Array]

# Pairs of ridge penalties, in windows: on the slopes that the steps share, and on each step's departure from them.
_PENALTIES = ((10.0, 30.0), (100.0, 1000.0), (1000.0, 1e5))
_MOST_TREES = 120
_MOST_TREE_ROWS = 60_000
_FEWEST_WINDOWS_FOR_TREES = 500
_POWER = 2.0  # of the errors whose mean is the scale. A band depends on the tails, which squares heed more
_LEAST_GAIN = 0.01  # of the errors' size, outside the fold. A model that gains less is left out
_LARGEST_ERROR = 6.0  # in predicted sizes: no single error counts for more


@dataclass
class Anchor:
    """center += scale * (inputs . `slopes` + `trees`), and log scale += `scale_level` + inputs . `scale_slopes`.

    `slopes` is (steps, inputs).
    """

    slopes: Array
    trees: Trees | None
    scale_level: float
    scale_slopes: Array

    def predict(self, windows: Windows) -> tuple[Array, Array]:
        """The (n, steps) centre and scale, in own units."""
        shift = _linear(windows.center_inputs, self.slopes)
        if self.trees is not None:
            shift = shift + self.trees.predict(_tree_inputs(windows, shift)).reshape(shift.shape)
        stretch = _stretch(windows.scale_inputs, self.scale_level, self.scale_slopes)
        return windows.center + windows.scale * shift, windows.scale * stretch


def fit_anchor(
    windows: Windows, truth: Array, nearest: Array, folds: list[Fold], with_trees: bool, seed: int
) -> tuple[Anchor, Array, Array]:
    """The anchor, and each window's centre and scale from a fit without its fold. With no folds, it learns nothing.

    Each step takes the slopes of the one at its place in `nearest`, which is itself unless too few windows record it.
    """
    x, v = windows.center_inputs, windows.scale_inputs
    errors = (truth - windows.center) / windows.scale
    anchor = Anchor(np.zeros(x.shape[1:]), None, 0.0, np.zeros(v.shape[-1]))
    shift, stretch = np.zeros_like(errors), np.ones_like(errors)
    if not folds:
        return anchor, windows.center, windows.scale

    trials = np.zeros((len(_PENALTIES), *errors.shape))
    for seen, held in folds:
        trials[:, held] = [_linear(x[held], slopes[nearest]) for slopes in _ridge(x[seen], errors[seen])]
    best = int(np.argmin([_loss(errors - trial) for trial in trials]))
    if _loss(errors - trials[best]) < (1 - _LEAST_GAIN / 2) * _loss(errors):
        anchor.slopes, shift = _ridge(x, errors)[best][nearest], trials[best]

    if with_trees and len(errors) >= _FEWEST_WINDOWS_FOR_TREES:
        anchor.trees, correction = _boost(_tree_inputs(windows, shift), errors - shift, folds, seed)
        shift = shift + correction

    sizes = np.abs(errors - shift)
    for seen, held in folds:
        stretch[held] = _stretch(v[held], *_gamma_regression(v[seen], sizes[seen]))
    anchor.scale_level, anchor.scale_slopes = _gamma_regression(v, sizes)
    return anchor, windows.center + windows.scale * shift, windows.scale * stretch


def _loss(errors: Array) -> float:
    """About the mean absolute error, but a few wild windows do not decide it."""
    return float(np.nanmean(np.log1p(np.abs(errors) / _LARGEST_ERROR)))


def _linear(x: Array, slopes: Array) -> Array:
    return np.einsum("nsi,si->ns", x, slopes)


def _stretch(inputs: Array, level: float, slopes: Array) -> Array:
    return np.exp(np.clip(level + inputs @ slopes, -4, 4))


def _ridge(x: Array, errors: Array) -> list[Array]:
    """The slopes for each pair of penalties. Large errors and far inputs are weighed down, as in robust regression."""
    x, present, y = np.ascontiguousarray(x.transpose(1, 0, 2)), ~np.isnan(errors.T), np.nan_to_num(errors.T)
    leverage, identity = 1 + (x**2).mean(-1) / 4, np.eye(x.shape[-1])
    residuals = y
    for _ in range(2):
        weights = present / (1 + np.abs(residuals) / 2) / leverage
        weighted = (x * weights[..., None].astype(np.float32)).mT
        gram, moment = (weighted @ x).astype(float), (weighted @ y[..., None].astype(np.float32)).astype(float)
        solutions = []
        for on_shared, on_own in _PENALTIES:
            shared = np.linalg.solve(gram.mean(0) + on_shared * identity, moment.mean(0))
            own = np.linalg.solve(gram + on_own * identity, moment - (gram + on_shared * identity) @ shared)
            solutions.append((shared + own)[..., 0])
        residuals = y - np.einsum("sni,si->sn", x, solutions[0].astype(np.float32))
    return solutions


def _tree_inputs(windows: Windows, shift: Array) -> Array:
    inputs = np.concatenate(
        [windows.center_inputs, windows.scale_inputs[..., : N_COMMON_INPUTS + 1], shift[..., None]], -1, dtype="f4"
    )
    return inputs.reshape(shift.size, -1)


def _boost(x: Array, errors: Array, folds: list[Fold], seed: int) -> tuple[Trees | None, Array]:
    """Trees for what the linear model left, and their predictions outside each fold. None if they gain too little."""
    cells, y = np.arange(errors.size).reshape(errors.shape), errors.ravel()
    used = ~np.isnan(y) & (np.random.default_rng(seed).random(len(y)) < _MOST_TREE_ROWS / len(y))
    place = np.cumsum(used) - 1
    settings = lightgbm_settings(
        seed,
        objective="huber",
        alpha=2.0,
        learning_rate=0.15,
        min_data_in_leaf=max(round(20 * used.sum() / len(errors)), 20),  # the steps of one window err together
        feature_fraction=0.4,
        max_bin=63,
        extra_trees=True,
        is_enable_sparse=False,  # LightGBM 4.7 can crash on folds of a table whose sparse columns it has bundled
    )
    table = lightgbm.Dataset(x[used], y[used], params=settings, free_raw_data=False)
    members = lightgbm.cv(
        settings,
        table,
        num_boost_round=_MOST_TREES,
        folds=[tuple(place[cells[rows][used[cells[rows]]]] for rows in fold) for fold in folds],
        callbacks=[lightgbm.early_stopping(10, verbose=False)],
        return_cvbooster=True,
    )["cvbooster"]
    assert isinstance(members, lightgbm.CVBooster)
    correction, rounds = np.zeros_like(errors), max(members.best_iteration, 1)
    for (_, held), member in zip(folds, members.boosters, strict=True):
        predicted = member.predict(x[cells[held].ravel()], num_iteration=rounds, num_threads=1)
        correction[held] = np.reshape(predicted, (len(held), -1))
    if _loss(errors - correction) > (1 - _LEAST_GAIN) * _loss(errors):
        return None, np.zeros_like(errors)
    return Trees([lightgbm.train(settings, table, num_boost_round=rounds).model_to_string()]), correction


def _gamma_regression(inputs: Array, sizes: Array) -> tuple[float, Array]:
    """The level and slopes of the log of the expected size, by Fisher scoring."""
    present = ~np.isnan(sizes)
    x, y = inputs[present].astype(float), (sizes[present] + 0.02) ** _POWER
    mean = x.mean(0)
    x = np.column_stack([np.ones(len(x)), x - mean])
    # Overlapping windows and neighbouring steps repeat each other, so the penalty grows faster than the steps do.
    penalty = np.r_[0, np.full(len(mean), 10 + 3 * sizes.shape[1] ** 1.5)]
    inverse = np.linalg.inv(x.T @ x + np.diag(penalty))
    slopes = np.r_[np.log(np.minimum(y, np.quantile(y, 0.99)).mean()), np.zeros(len(mean))]
    for _ in range(12):
        gradient = x.T @ (np.minimum(y / np.exp(x @ slopes), _LARGEST_ERROR**_POWER) - 1) - penalty * slopes
        slopes += 0.8 * inverse @ gradient
    return float(slopes[0] - mean @ slopes[1:]) / _POWER, slopes[1:] / _POWER
