"""The shared ellipsoid as it is stored and queried. No query holds more than a few times d numbers for a row."""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit, stdtrit

from superlevel.anchors.blend import Anchor
from superlevel.anchors.components import ComponentAnchor
from superlevel.frontiers.elliptical import Elliptical
from superlevel.frontiers.fitted import FittedFrontier, History
from superlevel.frontiers.inputs import RowInputs
from superlevel.frontiers.scores import Scores
from superlevel.frontiers.shared.following import ComponentErrors, n_followed
from superlevel.frontiers.shared.level_sets import EllipsoidLevelSets
from superlevel.frontiers.space import Space
from superlevel.support.arrays import Array, batches

LOG_SCALE_LIMIT = 7.0  # keeps a region from collapsing onto tied values
_BOX_DRAWS = 1024  # all rows share them, so calibration makes up for their error
_POINTS_A_ROW = 4  # what an ordinary query holds for a row, so that all of them share the same batches


@dataclass
class FittedEllipsoid(FittedFrontier):
    """G(x, z) = |`factor`^-1 (z - m(x)) / s(x)|^2, where m is the anchor's location.

    log s is the anchor's log-scale plus a network's output. `layers` holds each layer's (inputs + 1, outputs) weights,
    with the bias last. The (patterns, d) `loadings` spread the last layer's outputs over the targets.
    """

    anchor: Anchor | ComponentAnchor
    factor: Array
    dof: float
    layers: list[Array]
    loadings: Array
    history: History = field(default_factory=list)
    window_gain: float = 0.0

    @property
    def n_targets(self) -> int:  # type: ignore[override]
        return len(self.factor)

    @property
    def n_components(self) -> int:
        return 1

    @property
    def n_followed(self) -> int:
        return n_followed(self.n_targets)

    def distribution(self, rows: RowInputs, space: Space, tau: float) -> Elliptical:
        features, location, log_scale = np.split(rows.inputs.astype(float), [-2 * self.n_targets, -self.n_targets], 1)
        hidden = features
        for layer in self.layers[:-1]:
            hidden = hidden @ layer[:-1] + layer[-1]
            hidden *= expit(hidden)
        outputs = (hidden @ self.layers[-1][:-1] + self.layers[-1][-1]) @ self.loadings
        scale = np.exp(log_scale + outputs.clip(-LOG_SCALE_LIMIT, LOG_SCALE_LIMIT))
        placed = Elliptical(location, scale, self.factor, self.dof)
        return placed if rows.shift is None or rows.stretch is None else placed.moved(rows.shift, rows.stretch)

    def level_sets(self, rows: RowInputs, space: Space, tau: float) -> EllipsoidLevelSets:
        return self.level_sets_of(self.distribution(rows, space, tau), rows, space, tau)

    def level_sets_of(self, distribution: Elliptical, rows: RowInputs, space: Space, tau: float) -> EllipsoidLevelSets:
        return EllipsoidLevelSets.of(distribution, rows.inputs[:, : -2 * self.n_targets], space, tau)

    def closed_boxes(self, distribution: Elliptical, space: Space, weights: Array | None, tau: float) -> Array | None:
        """Every row's box is the same multiple of its targets' scales. A sum is Student if no target is transformed."""
        targets, center = space.targets, np.clip(distribution.center, *space.box)
        middle = targets.inverse(center)
        if weights is None:
            reach = np.quantile(distribution.standard_draws(_BOX_DRAWS).max(0), tau) * distribution.spreads
            low, high = targets.inverse(center - reach), targets.inverse(center + reach)
            return np.maximum(np.stack([middle, middle - low, high - middle]), [[[-np.inf]], [[1e-300]], [[1e-300]]]).mT
        if not targets.is_affine:
            return None
        used = np.flatnonzero(weights).tolist()
        direction = np.zeros(len(weights))
        direction[used] = [weights[j] * np.diff(targets.inverse_of(j, np.array([0.0, 1.0])))[0] for j in used]
        reach = stdtrit(distribution.dof, (1 + tau) / 2) * distribution.spread_along(direction)
        return np.stack([middle @ weights, reach, reach])[:, None]

    def expected_errors(self, distribution: Elliptical, standardised: Array) -> ComponentErrors:
        return ComponentErrors.of(distribution, standardised)

    def training_scores(self, inputs: Array, z: Array, space: Space, tau: float) -> Scores:
        features, log_scores = [], []
        for rows in batches(len(z), 2048):
            sets = self.level_sets(RowInputs(inputs[rows]), space, tau)
            features.append(sets.refiner_features())
            log_scores.append(sets.log_score(z[rows, None])[:, 0])
        return Scores(np.concatenate(features), np.concatenate(log_scores))

    def values_per_row(self, n_points: int) -> int:
        return self.n_targets * max(n_points, _POINTS_A_ROW)

    def search_points(self, for_volume: bool, rough: bool = False) -> int:
        return _POINTS_A_ROW
