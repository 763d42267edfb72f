"""A frontier of ellipsoids, flows or the user's own class, as it is stored and queried.

Its queries run in torch. That is imported inside the methods, since every model's loader reads this file.
"""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from superlevel.anchors.blend import Anchor
from superlevel.frontiers.distribution import Mixture
from superlevel.frontiers.fitted import FittedFrontier, History, LevelSets
from superlevel.frontiers.flows.spec import FrontierSpec
from superlevel.frontiers.inputs import RowInputs
from superlevel.frontiers.mixture.density import Contour, DensityFrontier
from superlevel.frontiers.mixture.level_sets import DensityLevelSets
from superlevel.frontiers.scores import Scores
from superlevel.frontiers.space import Space
from superlevel.support.arrays import Array, batches
from superlevel.support.devices import with_gradients

if TYPE_CHECKING:
    from superlevel.frontiers.base import Frontier
    from superlevel.frontiers.flows.level_sets import FlowLevelSets
    from superlevel.frontiers.flows.network import SLSNetwork

_ROWS_AT_ONCE = 2048


@dataclass
class FittedFlow(FittedFrontier):
    """`custom` is the user's own class, which is not stored."""

    spec: FrontierSpec
    n_inputs: int
    n_targets: int
    weights: dict[str, Array]
    anchor: Anchor | None
    history: History = field(default_factory=list)
    custom: "type[Frontier] | None" = field(default=None, compare=False)
    window_gain: float = 0.0

    @cached_property
    def network(self) -> "SLSNetwork":
        from superlevel.frontiers.flows.network import restored_network

        anchored = self.anchor is not None
        return restored_network(self.spec, self.n_inputs, self.n_targets, anchored, self.custom, self.weights)

    @property
    def n_components(self) -> int:
        return self.network.frontier.n_pieces

    @property
    def has_users_class(self) -> bool:
        return self.spec.network == "custom"

    def use_class(self, frontier: type) -> None:
        self.custom = frontier

    @with_gradients()  # bounds are found by gradients, which a shape from the caller's inference mode refuses
    def level_sets(self, rows: RowInputs, space: Space, tau: float) -> "FlowLevelSets":
        from superlevel.frontiers.flows.anchored import Moved
        from superlevel.frontiers.flows.level_sets import FlowLevelSets

        frontier, shape = self.network.frontier, self.network.shape_of(rows.inputs)
        if rows.shift is not None and rows.stretch is not None:
            mean = self.distribution(RowInputs(rows.inputs), space, tau).mean.T
            frontier, shape = Moved(frontier), Moved.shape(shape, mean, rows.shift, rows.stretch)
        return FlowLevelSets(frontier, shape, space, partial(self._refiner_features, rows.inputs))

    def distribution(self, rows: RowInputs, space: Space, tau: float) -> Mixture:
        sets = self.level_sets(rows, space, tau)
        log_quantile = sets.refiner_features()[:, -1].astype(float)
        return sets.at(np.exp(log_quantile), np.zeros_like(log_quantile)).distribution(tau)

    def level_sets_of(self, distribution: Mixture, rows: RowInputs, space: Space, tau: float) -> LevelSets:
        return DensityLevelSets(DensityFrontier.of(distribution, space, Contour()), rows.inputs, tau)

    def training_scores(self, inputs: Array, z: Array, space: Space, tau: float) -> Scores:
        log_scores = [
            self.level_sets(RowInputs(inputs[rows]), space, tau).log_score(z[rows, None])[:, 0]
            for rows in batches(len(z), _ROWS_AT_ONCE)
        ]
        return Scores(self._refiner_features(inputs), np.concatenate(log_scores))

    def values_per_row(self, n_points: int) -> int:
        d = self.n_targets
        width = max(d, self.spec.flow_width if self.spec.flow_layers else 0)
        return self.n_components * max(n_points * width, d * d)

    def search_points(self, for_volume: bool, rough: bool = False) -> int:
        from superlevel.frontiers.flows.level_sets import N_STARTS, volume_points

        if self.n_targets == 1:
            return 2  # an interval's ends
        return self.n_components * volume_points(self.n_targets, self.n_components, rough) if for_volume else N_STARTS

    def _refiner_features(self, inputs: Array) -> Array:
        outputs = [self.network.quantile_features(inputs[rows]) for rows in batches(len(inputs), _ROWS_AT_ONCE)]
        return np.concatenate([inputs, np.concatenate(outputs)], axis=1, dtype=np.float32)
