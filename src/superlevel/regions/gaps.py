"""Scores for rows that show only some targets.

Such a row is scored under the marginal distribution of the targets that it shows. That score is turned into a
probability level, and the level into the score that a whole row would have there. All rows then share one threshold.
The conformal guarantee holds for any such rule. If the model is right, the scores also have the same distribution
whichever targets are shown.
"""

import numpy as np
from scipy.special import fdtr, fdtrc, fdtri

from superlevel.errors import InputError
from superlevel.frontiers.scores import LEAST_SCORE
from superlevel.frontiers.space import Space
from superlevel.regions.cases import Cases
from superlevel.support.arrays import Array

_SMALLEST = 1e-300
_LARGEST_LOG_RATIO = 200.0


def log_scores_with_gaps(cases: Cases, log_quantile: Array, y: Array) -> Array:
    """(n, m): the log G that stands for each of the (n, m, d) points with a gap, and NaN for the whole ones.

    `log_quantile` is the rows' refined log q.
    """
    shown, d = ~np.isnan(y), y.shape[-1]
    if not shown.any(-1).all():
        raise InputError("All the targets of a row are missing (NaN), so it is neither inside nor outside. Drop it.")
    joint, z = cases.distribution(), cases.targets.forward(y)
    log_scores, log_quantiles = np.full((2, *y.shape[:2]), np.nan)
    all_rows, all_points = np.nonzero(~shown.all(-1))
    patterns, numbers = np.unique(shown[all_rows, all_points], axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        kept, places = np.flatnonzero(pattern).tolist(), (all_rows[numbers == number], all_points[numbers == number])
        rows, of_place = np.unique(places[0], return_inverse=True)
        marginal, space = joint.take(rows).of(kept), Space.of(cases.targets.of(kept))
        sets = cases.frontier.level_sets_of(marginal, cases.row_inputs.take(rows), space, cases.tau)
        log_scores[places] = sets.log_score(np.nan_to_num(z[rows][..., kept]))[of_place, places[1]]
        log_quantiles[places] = sets.refiner_features()[of_place, -1]
    # Where the refiner found a row's scale too small, it is too small for the targets that are shown as well.
    log_quantiles += (log_quantile - cases.level_sets().refiner_features()[:, -1])[:, None]
    as_whole = _at_the_same_level(log_scores - log_quantiles, shown.sum(-1), d, joint.dof, cases.tau)
    return np.where(log_scores <= np.log(2 * LEAST_SCORE), log_scores, log_quantile[:, None] + as_whole)


def _at_the_same_level(log_ratios: Array, n_shown: Array, n_targets: int, dof: float, tau: float) -> Array:
    """From log(G / q) for `n_shown` targets to that for all. Under a Student distribution, G follows an F one."""
    statistic = np.exp(np.minimum(log_ratios, _LARGEST_LOG_RATIO)) * fdtri(n_shown, dof, tau)
    below, above = (np.clip(tail(n_shown, dof, statistic), _SMALLEST, 0.5) for tail in (fdtr, fdtrc))
    # Each tail is inverted from its own side, where its probability keeps its digits.
    lower, upper = fdtri(n_targets, dof, below) + _SMALLEST, fdtri(dof, n_targets, above) + _SMALLEST
    return np.where(below < 0.5, np.log(lower), -np.log(upper)) - np.log(fdtri(n_targets, dof, tau))
