"""The validation rows' verdict on a checkpoint of the mixture: how large its regions are at tau."""

from dataclasses import dataclass

import numpy as np

from superlevel.frontiers.inputs import RowInputs
from superlevel.frontiers.mixture.density import DensityFrontier
from superlevel.frontiers.mixture.draws import samples_by_row
from superlevel.frontiers.mixture.fitted import FittedMixture
from superlevel.frontiers.mixture.volume import log_volumes, weighted_points
from superlevel.frontiers.space import Space
from superlevel.support.arrays import Array, log_sum_exp

_MOST_SCORED_ROWS = 5000
_MEASURED_ROWS = 128  # two checkpoints' volumes differ little from row to row, so a few rows tell them apart
_POINTS = 256
_MARGIN = 0.1  # one quantile is noisy, so each measured row is cut at another level within this of tau


@dataclass
class Judge:
    """`z` holds the rows' transformed targets, and `importance` how much each counts."""

    rows: RowInputs
    z: Array
    importance: Array | None
    space: Space

    def size_and_coverage(self, frontier: FittedMixture, tau: float, rough: bool) -> tuple[float, float]:
        """The geometric mean of volume^(1/d) once q is rescaled to cover tau, and the coverage of q as it stands.

        A `rough` verdict, which is only for the training curves, reads few rows.
        """
        scored = slice(None, None, len(self.z) // (_MEASURED_ROWS if rough else _MOST_SCORED_ROWS) + 1)
        density = frontier.level_sets(self.rows.take(scored), self.space, tau).frontier
        log_quantile = density.log_quantile(tau)
        scores = density.log_score(self.z[scored, None])[:, 0] - log_quantile
        weights = None if self.importance is None else self.importance[scored]
        measured = np.arange(0, len(scores), len(scores) // (_MEASURED_ROWS + 1) + 1)
        margin = min(_MARGIN, tau / 2, (1 - tau) / 2)
        levels = np.linspace(tau - margin, tau + margin, len(measured))
        log_ratios = np.quantile(scores, levels, method="inverted_cdf", weights=weights)
        sizes = self._log_volumes(density.take(measured), log_quantile[measured], log_ratios, rough)
        return float(np.exp(sizes.mean() / frontier.n_targets)), float(np.average(scores <= 0, weights=weights))

    def _log_volumes(self, density: DensityFrontier, log_quantile: Array, log_ratios: Array, rough: bool) -> Array:
        d, measure = density.distribution.n_targets, self.space.measure
        thresholds = np.exp(log_quantile + log_ratios)
        if d > 2 and not rough:  # rows that shared their points would share the count's error, of several percent
            base = samples_by_row(len(density), _POINTS, d, density.distribution.dof, np.random.default_rng(0))
            drawn, log_weights = weighted_points(density, thresholds, log_ratios, base)
            counted = log_sum_exp((log_weights + self.space.log_units(drawn, measure)).T)
            if np.isfinite(counted).all():
                return counted
        return log_volumes(density, thresholds, log_ratios, [measure], _POINTS)
