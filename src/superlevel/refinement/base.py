"""The one interface of the refiners."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

from superlevel.support.arrays import Array


class Refiner(Protocol):
    name: ClassVar[str]

    def log_quantile(self, features: Array) -> Array:
        """(n,): log q, from `Scores.features`."""
        ...


@dataclass
class NetworkRefiner:
    """No refinement: the quantile network's own q."""

    name: ClassVar[str] = "network"

    def log_quantile(self, features: Array) -> Array:
        return features[:, -1].astype(float)
