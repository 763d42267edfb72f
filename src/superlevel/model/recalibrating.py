"""Calibrating a fitted model afresh, on rows that the user brings."""

from dataclasses import replace

import numpy as np
import pandas as pd

from superlevel.calibration.weights import FeatureShift
from superlevel.datasets.problem import Problem
from superlevel.errors import InputError
from superlevel.model.calibrating import calibrated, inputs_of_rows
from superlevel.model.fitted import Model
from superlevel.model.stages import check_combination, usable_rows
from superlevel.preprocessing.dependence import Dependence
from superlevel.preprocessing.seen import row_hashes, warn_if_seen

_FEWEST_ROWS_TO_COMPARE = 20


def conformalized(model: Model, problem: Problem, like: pd.DataFrame | None = None) -> Model:
    """`problem`'s features, and `like`, are aligned frames."""
    preprocessor = model.preprocessor
    check_combination(
        model.series is not None, problem.subjects is not None, problem.weights is not None or like is not None
    )
    problem = problem.take(usable_rows(problem, problem.targets.to_numpy(), model.target_names))
    frame, y = problem.features, problem.targets.to_numpy()
    warn_if_seen(model.seen, row_hashes(preprocessor.features, frame, y))
    codes = None if problem.subjects is None else np.unique(problem.subjects, return_inverse=True)[1]
    rows = preprocessor.rows(frame, y, model.center_of(frame), weights=problem.weights, dependence=Dependence(codes))
    assert rows.standardised is not None
    shift = None
    if like is not None:
        if problem.weights is not None:
            raise InputError("like estimates the weights that sample_weight gives. Pass one or the other.")
        if min(len(like), len(rows)) < _FEWEST_ROWS_TO_COMPARE:
            raise InputError(f"like needs at least {_FEWEST_ROWS_TO_COMPARE} rows, and as many to calibrate on.")
        shift = FeatureShift.fit(rows.standardised, preprocessor.features.encoded(like).standardised)
        rows.weights = shift.weights(rows.standardised)
    row_inputs = inputs_of_rows(model, rows)
    if model.series is not None:
        row_inputs.shift, row_inputs.stretch = model.series.recent.moves(model.expected(row_inputs, rows.standardised))
    groups = None if problem.groups is None else list(problem.groups)
    return replace(calibrated(model, rows, row_inputs, groups), shift=shift)
