"""Draws from each row's distribution, which are as likely as the truth."""

from numbers import Integral
from typing import Any

import numpy as np

from superlevel.errors import InputError
from superlevel.frontiers.distribution import BaseSamples
from superlevel.regions.cases import Cases, views_of
from superlevel.regions.draws import Sampler
from superlevel.support.arrays import Array


def scenarios(cases: Cases, count: int, random_state: Any, given: Array | None = None) -> Array:
    """(n, count, d), in own units and within the bounds. With labels, each draw ends in its code.

    `given` is (n, d), with NaN where a target is unknown.
    """
    if not isinstance(count, Integral) or count < 1:
        raise InputError(f"The number of scenarios must be a whole number from 1 up, not {count!r}.")
    rng, d = np.random.default_rng(random_state), len(cases.target_names)
    if given is None or np.isnan(given).all():
        return np.concatenate([_drawn(cases.take(some), count, rng) for some in cases.batches(count)])
    result = np.repeat(given[:, None], count, axis=1)
    for rows, view in views_of(given, list(range(d))):
        seen = cases.take(rows).seen_as(view, given[rows])
        for some in seen.batches(count) if view.kept else []:
            result[np.ix_(rows[some], np.arange(count), view.kept)] = _drawn(seen.take(some), count, rng)
    return result


def _drawn(cases: Cases, count: int, rng: np.random.Generator) -> Array:
    """Every row gets base samples of its own."""
    sampler = Sampler.of(cases)
    base = BaseSamples.for_each_row(len(cases), count, sampler.n_free, sampler.dof, rng)
    if cases.labels is None:
        values = sampler.values(base, as_recorded=True)
    else:
        codes = sampler.codes(rng.random((len(cases), count)))
        values = np.concatenate([sampler.values(base, codes, as_recorded=True), codes[..., None]], axis=-1)
    order = rng.random(values.shape[:2]).argsort(1)  # the draws came component by component
    return np.take_along_axis(values, order[..., None], axis=1)
