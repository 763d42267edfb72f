"""The default frontier as it is stored and queried."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from superlevel.anchors.blend import Anchor
from superlevel.frontiers.distribution import Mixture
from superlevel.frontiers.fitted import FittedFrontier, History
from superlevel.frontiers.inputs import RowInputs
from superlevel.frontiers.mixture.density import Contour, DensityFrontier
from superlevel.frontiers.mixture.frame import Frame
from superlevel.frontiers.mixture.level_sets import DensityLevelSets
from superlevel.frontiers.mixture.plain_network import PlainNetwork
from superlevel.frontiers.mixture.spec import MixtureSpec
from superlevel.frontiers.scores import Scores
from superlevel.frontiers.space import Space
from superlevel.support.arrays import BATCH_ROWS, Array
from superlevel.support.threads import in_batches

_POINTS_A_ROW = 32  # a density divides its own work further, so most queries can share the same batches of rows
_MOST_SCORED_ROWS = 50_000  # with 20,000, the refiner could not tell a gap of 0.01 in coverage from chance
# On a point mass G is 0. A refiner that followed it there would leave q without a scale for other levels. So it is
# shown no log score more than this below log q, and nothing to correct where point masses alone hold nearly tau.
_DEEPEST_SCORE = 3.0
_NEARLY = 0.95


@dataclass
class FittedMixture(FittedFrontier):
    """`weights` are the network's after the warm-up, which give each row its distribution.

    `window_weights` are the same network's after the window, which give the frontier. They are None where the window
    gained nothing, and the frontier is then the distribution's own density.
    """

    spec: MixtureSpec
    weights: dict[str, Array]
    anchor: Anchor
    frame: Frame
    history: History = field(default_factory=list)
    contour: Contour = field(default_factory=Contour)
    window_gain: float = 0.0
    window_weights: dict[str, Array] | None = None

    @property
    def n_targets(self) -> int:  # type: ignore[override]
        return self.spec.n_targets

    @property
    def n_components(self) -> int:
        return self.spec.n_components

    @cached_property
    def _network(self) -> PlainNetwork:
        return PlainNetwork.of(self.spec, self.weights)

    @cached_property
    def _window_network(self) -> PlainNetwork | None:
        return None if self.window_weights is None else PlainNetwork.of(self.spec, self.window_weights)

    def _mixture(self, network: PlainNetwork, rows: RowInputs) -> Mixture:
        return self.frame.placed(rows.inputs, network.mixture(rows.inputs[:, : self.spec.n_features], rows.members))

    def distribution(self, rows: RowInputs, space: Space, tau: float) -> Mixture:
        mixture = self._mixture(self._network, rows)
        return mixture if rows.shift is None or rows.stretch is None else mixture.moved(rows.shift, rows.stretch)

    def level_sets(self, rows: RowInputs, space: Space, tau: float) -> DensityLevelSets:
        if self._window_network is None:
            return self.level_sets_of(self.distribution(rows, space, tau), rows, space, tau)
        distribution, components = (self._mixture(one, rows) for one in (self._network, self._window_network))
        if rows.shift is not None and rows.stretch is not None:
            components = components.moved(rows.shift, rows.stretch, about=distribution.mean)
            distribution = distribution.moved(rows.shift, rows.stretch)
        return DensityLevelSets(DensityFrontier.of(distribution, space, self.contour, components), rows.inputs, tau)

    def level_sets_of(self, distribution: Mixture, rows: RowInputs, space: Space, tau: float) -> DensityLevelSets:
        return DensityLevelSets(DensityFrontier.of(distribution, space, self.contour), rows.inputs, tau)

    def training_scores(self, inputs: Array, z: Array, space: Space, tau: float) -> Scores:
        some = slice(None, None, len(z) // _MOST_SCORED_ROWS + 1)
        inputs, z = inputs[some], z[some]

        def part(rows: slice) -> tuple[Array, Array]:
            sets = self.level_sets(RowInputs(inputs[rows]), space, tau)
            features, distribution = sets.refiner_features(), sets.frontier.distribution
            log_quantile = features[:, -1]
            log_score = np.maximum(sets.log_score(z[rows, None])[:, 0], log_quantile - _DEEPEST_SCORE)
            on_a_point = (distribution.weight * (1 - distribution.free_mass).prod(0)).sum(0)
            return features, np.where(on_a_point > _NEARLY * tau, log_quantile, log_score)

        features, log_score = map(np.concatenate, zip(*in_batches(part, len(z), BATCH_ROWS // 4), strict=True))
        return Scores(features, log_score)

    def values_per_row(self, n_points: int) -> int:
        d = self.n_targets
        return self.n_components * d * max(n_points, _POINTS_A_ROW, d)

    def search_points(self, for_volume: bool, rough: bool = False) -> int:
        return _POINTS_A_ROW
