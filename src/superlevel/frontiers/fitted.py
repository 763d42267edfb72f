"""What queries need of a trained frontier: level sets, and a distribution. Nothing here needs torch."""

from abc import ABC, abstractmethod
from typing import Any

from superlevel.anchors.blend import Anchor
from superlevel.anchors.components import ComponentAnchor
from superlevel.anchors.recent import Errors
from superlevel.frontiers.distribution import Mixture
from superlevel.frontiers.elliptical import Elliptical
from superlevel.frontiers.following import pooled_errors
from superlevel.frontiers.inputs import RowInputs
from superlevel.frontiers.scores import Scores
from superlevel.frontiers.space import Space
from superlevel.frontiers.sublevel import Sublevel
from superlevel.support.arrays import Array

History = list[dict[str, Any]]
Distribution = Mixture | Elliptical


class LevelSets(ABC):
    """G(x, .) for n rows, and so their regions at every threshold."""

    @abstractmethod
    def log_score(self, z: Array) -> Array:
        """(n, m): log G at (n, m, d) transformed targets."""

    @abstractmethod
    def refiner_features(self) -> Array:
        """(n, features): `Scores.features`, whose last column is the frontier's own log q."""

    @abstractmethod
    def at(self, threshold: Array, log_ratio: Array) -> Sublevel:
        """The regions {G <= threshold}. `log_ratio` is the log of each (n,) threshold over the row's q."""


class FittedFrontier(ABC):
    """A frontier as it is stored. `tau` is always the level that it was trained for.

    `history` has a line for each block of training steps. `window_gain` is the share by which the window cut the
    validation volume, and is 0 if the warm-up's checkpoint was kept.
    """

    anchor: Anchor | ComponentAnchor | None
    history: History
    window_gain: float
    n_targets: int

    @property
    @abstractmethod
    def n_components(self) -> int: ...

    @abstractmethod
    def level_sets(self, rows: RowInputs, space: Space, tau: float) -> LevelSets: ...

    @abstractmethod
    def distribution(self, rows: RowInputs, space: Space, tau: float) -> Distribution:
        """Of each row's transformed targets. Boxes, totals, scenarios and regions for some targets come from it."""

    @abstractmethod
    def level_sets_of(self, distribution: Any, rows: RowInputs, space: Space, tau: float) -> LevelSets:
        """The highest-density regions of a marginal or conditional of `distribution`, whose targets `space` holds."""

    @abstractmethod
    def training_scores(self, inputs: Array, z: Array, space: Space, tau: float) -> Scores:
        """What the refiner learns from, for rows with these network inputs and (n, d) transformed targets."""

    @abstractmethod
    def values_per_row(self, n_points: int) -> int:
        """The numbers that one row holds in memory while G is computed at `n_points` points."""

    @abstractmethod
    def search_points(self, for_volume: bool, rough: bool = False) -> int:
        """The points that one row holds at once while its volume, or else its bounds, are found."""

    def closed_boxes(self, distribution: Any, space: Space, weights: Array | None, tau: float) -> Array | None:
        """(3, columns, n): the middle and both reaches of boxes or weighted sums, or None if no formula gives them."""
        return None

    def expected_errors(self, distribution: Any, standardised: Array) -> Errors:
        """What a series' corrections compare these rows' targets with."""
        return pooled_errors(distribution, standardised)

    @property
    def n_followed(self) -> int:
        """How many numbers of each row a series' corrections follow."""
        return self.n_targets

    @property
    def has_users_class(self) -> bool:
        """Whether it was built from a class of the user's own, which is not stored."""
        return False

    def use_class(self, frontier: type) -> None:
        """Take back the user's class after loading."""
        raise TypeError("This frontier is built in, and takes no class.")
