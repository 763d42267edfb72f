"""The rest of a path, when some of its steps are already known."""

from dataclasses import replace

import numpy as np

from superlevel.errors import InputError
from superlevel.regions.cases import View
from superlevel.series.bands import Distributions
from superlevel.series.calibration import PathCalibration
from superlevel.series.fitted import SeriesModel
from superlevel.support.arrays import Array
from superlevel.tables.names import require


def known_values(names: list[str], truth: Array, given: bool | list[str]) -> Array:
    """(n, d): the values to build on, and NaN for the others."""
    chosen = require(given, names) if isinstance(given, list) else names * given
    known = np.where(np.isin(names, chosen), truth, np.nan)
    if given and np.isnan(known).all():
        raise InputError(
            "given was asked for, but no row is followed by a step of its path. Add such rows, or drop it."
        )
    return known


def calibrated_for(fitted: SeriesModel, view: View) -> SeriesModel:
    """With thresholds for the steps that `view` keeps, from the same held-out paths and with the same margin.

    Tracking judges whole paths, whose hits say nothing certain about this question. So the thresholds rise with the
    tracked ones, but never fall below where they started.
    """
    if not view.known or not view.kept:
        return fitted
    held = fitted.held
    found = Distributions.of(fitted.model, held.paths, len(fitted.layout.columns.targets), view, held.truth)
    scores = found.scores(held.truth[:, list(view.kept)])
    calibration = PathCalibration(scores, held.masses, found.questions, fitted.calibration.paths)
    return replace(fitted, calibration=calibration, tracking=fitted.tracking.rises_only())
