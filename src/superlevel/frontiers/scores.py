"""What a refiner learns from: rows' features, and their scores under a fitted frontier."""

from dataclasses import dataclass, replace

import numpy as np

from superlevel.support.arrays import Array

LEAST_SCORE = 1e-12  # G is 0 at a region's centre, where its log must stay finite


@dataclass
class Scores:
    """`features` are the network's inputs and outputs, of which the last is its own log q. `log_score` is log G.

    `independent` rows have no order in time and no subjects, so any of them may be held out from the others.
    """

    features: Array
    log_score: Array
    independent: bool = False

    @property
    def log_base_quantile(self) -> Array:
        """The frontier's own log q, which a refiner corrects."""
        return self.features[:, -1]

    @property
    def residuals(self) -> Array:
        """log(G / q)."""
        return self.log_score - self.log_base_quantile

    def take(self, rows: Array | slice) -> "Scores":
        return replace(self, features=self.features[rows], log_score=self.log_score[rows])

    def followed_by(self, other: "Scores") -> "Scores":
        features, log_score = np.r_[self.features, other.features], np.r_[self.log_score, other.log_score]
        return replace(self, features=features, log_score=log_score)
