"""Calibration rows with gaps. They give a guarantee for the targets that a row shows, and whole rows can add one."""

from dataclasses import replace

import numpy as np
import pandas as pd

from superlevel.calibration.ranks import rows_needed
from superlevel.calibration.sampling import Sampling
from superlevel.support.arrays import Array

_PLENTY = 5  # times the rows that the level needs. The threshold of fewer is so noisy that it would swell the regions


def with_whole_rows(sampling: Sampling, y: Array, tau: float) -> Sampling:
    """With the whole rows of `y` as a second sample, where they are enough. No threshold is then below theirs.

    A series has one threshold to track, and a table with copies has its two samples already.
    """
    whole = ~np.isnan(y).any(1)
    if whole.all() or sampling.basis == "time" or sampling.samples is not None:
        return sampling
    units = pd.Series(np.arange(len(y)) if sampling.subjects is None else sampling.subjects)
    groups = np.array(sampling.groups or [""] * len(y), dtype=object)
    n_units, n_whole = (one.groupby(groups).transform("nunique").to_numpy() for one in (units, units.where(whole)))
    enough = n_whole >= np.clip(n_units / 2, rows_needed(tau), _PLENTY * rows_needed(tau))
    return replace(sampling, samples=np.c_[np.ones(len(y), bool), whole | ~enough]) if enough.any() else sampling
