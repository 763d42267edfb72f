"""Calibrating a fitted model afresh, on rows that the user brings."""

from dataclasses import replace

import pandas as pd

from superlevel.calibration.weights import FeatureShift
from superlevel.datasets.problem import Problem
from superlevel.errors import InputError
from superlevel.model.calibrating import calibrated, inputs_of_rows, recalibrated_series
from superlevel.model.fitted import Model
from superlevel.model.splitting import usable_rows
from superlevel.preprocessing.dependence import Dependence
from superlevel.preprocessing.seen import row_hashes, warn_if_seen

_FEWEST_ROWS_TO_COMPARE = 20


def conformalized(model: Model, problem: Problem, like: pd.DataFrame | None = None) -> Model:
    """`problem`'s features, and `like`, are aligned frames."""
    preprocessor = model.preprocessor
    delay = 0 if model.series is None else model.series.recent.delay
    dependence = Dependence.of(problem.subjects, delay, weighted=problem.weights is not None or like is not None)
    usable = usable_rows(problem, problem.targets.to_numpy(), model.target_names)
    problem = problem.take(usable)
    frame, y = problem.features, problem.targets.to_numpy()
    doubt = warn_if_seen(model.seen, row_hashes(preprocessor.features, frame, y))
    model = replace(model, doubts=[doubt] if doubt else [])  # the fit's doubts were about other calibration rows
    center = model.center_of(frame)
    rows = preprocessor.rows(frame, y, center, weights=problem.weights, dependence=dependence.take(usable))
    groups = None if problem.groups is None else list(problem.groups)
    if model.series is not None:
        return recalibrated_series(model, frame, rows, groups)
    assert rows.standardised is not None
    shift = None
    if like is not None:
        if problem.weights is not None:
            raise InputError("like estimates the weights that sample_weight gives. Pass one or the other.")
        if min(len(like), len(rows)) < _FEWEST_ROWS_TO_COMPARE:
            raise InputError(f"like needs at least {_FEWEST_ROWS_TO_COMPARE} rows, and as many to calibrate on.")
        shift = FeatureShift.fit(rows.standardised, preprocessor.features.encoded(like).standardised)
        rows.weights = shift.weights(rows.standardised)
    return replace(calibrated(model, rows, inputs_of_rows(model, rows), groups), shift=shift)
