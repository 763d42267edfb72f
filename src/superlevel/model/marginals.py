"""An interval for each target by itself, as a library for one target would give it."""

import numpy as np

from superlevel.calibration.scores import Query
from superlevel.model import decisions
from superlevel.model.fitted import Model
from superlevel.regions.cases import Cases
from superlevel.support.arrays import Array


def marginal_intervals(
    model: Model, cases: Cases, query: Query, given: Array | None = None, targets: list[int] | None = None
) -> Array:
    """(n, d, 2), or only for the positions in `targets`. `given` is (n, d), with NaN where a target is unknown.

    One target is a weighted sum with a single weight of 1, so each is calibrated by itself, as a total is.
    """
    weights = np.eye(len(model.target_names))[slice(None) if targets is None else targets]
    return np.concatenate([decisions.intervals(model, cases, query, one, given) for one in weights], axis=1)
