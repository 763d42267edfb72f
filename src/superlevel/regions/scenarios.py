"""Draws from each row's law, which are as likely as the truth."""

from numbers import Integral

import numpy as np

from superlevel.errors import InputError
from superlevel.frontiers.mixture import Dice
from superlevel.frontiers.space import Space
from superlevel.regions.cases import Cases
from superlevel.support.arrays import Array


def scenarios(cases: Cases, count: int, random_state: int | np.random.Generator | None) -> Array:
    """(n, count, d), in own units and within the bounds. Every row throws dice of its own."""
    if not isinstance(count, Integral) or count < 1:
        raise InputError(f"The number of scenarios must be a whole number from 1 up, not {count!r}.")
    rng, space = np.random.default_rng(random_state), Space.of(cases.targets)
    result = np.empty((len(cases), count, len(cases.targets.names)))
    for rows in cases.batches(count):
        law = cases.take(rows).law()
        drawn = law.draw(Dice.for_each_row(len(law), count, law.n_targets, law.freedom, rng))
        values = cases.targets.as_recorded(space.values(space.reflected(drawn)))
        order = rng.random(values.shape[:2]).argsort(1)  # the draws came piece by piece
        result[rows] = np.take_along_axis(values, order[..., None], axis=1)
    return result
