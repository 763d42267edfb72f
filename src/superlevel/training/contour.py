"""The window for the default frontier: tuning its contour so that the regions at tau are smallest."""

from dataclasses import replace

import numpy as np

from superlevel.frontiers.density import Contour, DensityFrontier
from superlevel.frontiers.density_volume import log_volumes
from superlevel.frontiers.mixture import Mixture
from superlevel.frontiers.space import Space
from superlevel.support.arrays import Array
from superlevel.support.threads import in_threads

MOST_ROWS = 2000
FEWEST_ROWS = 1500  # with fewer, the volume's own noise is larger than what a contour can gain
_MEASURED_ROWS = 128
_POINTS = 512
_MARGIN = 0.06  # of the window, on each side of tau
_LEAST_GAIN = 0.008  # in log size for each target: about the noise between two contours on the same rows
_TRIALS = {"tilt": (0.6, 1.4), "temper": (0.8, 1.25), "tail": (0.5, 2.5)}


def window_loss(law: Mixture, space: Space, contour: Contour, z: Array, tau: float) -> float:
    """Equation 6 for the log-volume of each target, taken at the mean of the scores in the window."""
    frontier = DensityFrontier.of(law, space, contour)
    log_quantile = frontier.log_quantile(tau)
    scores = frontier.log_score(z[:, None])[:, 0] - log_quantile
    margin = min(_MARGIN, tau / 2, (1 - tau) / 2)
    cut = np.full(min(len(z), _MEASURED_ROWS), np.quantile(scores, np.linspace(tau - margin, tau + margin, 25)).mean())
    some = slice(len(cut))
    sizes = log_volumes(frontier.take(some), np.exp(cut + log_quantile[some]), cut, [space.measure], _POINTS)
    return float(sizes.mean()) / law.n_targets


def best_contour(law: Mixture, space: Space, z: Array, tau: float) -> Contour:
    """Each setting is tried both ways by itself. Of those that clearly help, the best or all together are kept."""
    matters = {"tilt": space.targets.in_own_units and not space.targets.is_affine}
    names = [name for name in _TRIALS if matters.get(name, law.n_pieces > 1)]
    trials = [{name: value} for name in names for value in _TRIALS[name]]
    if not trials:
        return Contour()
    plain, *losses = in_threads(lambda trial: window_loss(law, space, Contour(**trial), z, tau), [{}, *trials])
    helpful = [trials[i] for i in np.argsort(losses) if losses[i] < plain - _LEAST_GAIN]
    if not helpful:
        return Contour()
    together = Contour()
    for trial in reversed(helpful):
        together = replace(together, **trial)
    alone = Contour(**helpful[0])
    return together if together != alone and window_loss(law, space, together, z, tau) < min(losses) else alone
