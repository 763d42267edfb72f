"""Regions as a table with one line for each row."""

import numpy as np
import pandas as pd

from superlevel.model.fitted import Model
from superlevel.support.arrays import Array, batches


def region_table(
    model: Model, frame: pd.DataFrame, tau: float | None = None, truth: Array | None = None, groups: Array | None = None
) -> pd.DataFrame:
    """Centre, bounds and volume and, where all of a row's true values are known, `inside` and `p_value`."""
    parts = [
        _part(model, frame.iloc[rows], tau, *(None if extra is None else extra[rows] for extra in (truth, groups)))
        for rows in batches(len(frame))
    ]
    return pd.concat(parts, ignore_index=True)


def _part(
    model: Model, frame: pd.DataFrame, tau: float | None, truth: Array | None, groups: Array | None
) -> pd.DataFrame:
    regions, scores = model.uncalibrated(frame, None if truth is None else np.where(np.isfinite(truth), truth, 0))
    regions = model.at_level(regions, tau, groups)
    centers, bounds = regions.center(), regions.bounds()
    table: dict[str, Array] = {}
    for j, name in enumerate(regions.target_names):
        table |= {f"{name}_center": centers[:, j], f"{name}_low": bounds[:, j, 0], f"{name}_high": bounds[:, j, 1]}
    part = pd.DataFrame(table | {"volume": regions.volume()})
    if truth is not None:
        known = np.isfinite(truth).all(1)
        part["inside"] = pd.Series(scores <= regions._cut, dtype="boolean").where(known)
        part["p_value"] = pd.Series(model.require_calibration().p_values(scores, groups)).where(known)
    return part
