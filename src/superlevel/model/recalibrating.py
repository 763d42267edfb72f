"""Calibrating a fitted model afresh, on rows that the user brings."""

from dataclasses import replace

import pandas as pd

from superlevel.calibration.weights import FeatureShift
from superlevel.datasets.problem import Problem
from superlevel.errors import InputError, warn
from superlevel.model.calibrating import calibrated, inputs_of_rows, recalibrated_series
from superlevel.model.fitted import Model
from superlevel.model.splitting import usable_rows
from superlevel.preprocessing.constraints import WHY_WHOLE_ROWS
from superlevel.preprocessing.dependence import Dependence
from superlevel.preprocessing.seen import row_hashes, warn_if_seen
from superlevel.support.arrays import Array

_FEWEST_ROWS_TO_COMPARE = 20
_ABOUT_THE_OLD_ROWS = ("these very rows", "calibration rows are training rows")  # words of the doubts that end here


def judged_rows(model: Model, problem: Problem) -> Array:
    """Positions of the rows whose targets, which have been read, the model can judge."""
    why_whole = None if model.preprocessor.constraints is None else WHY_WHOLE_ROWS
    return usable_rows(problem, problem.targets.to_numpy(), model.target_names, why_whole)


def _lasting_doubts(model: Model, problem: Problem) -> list[str]:
    """That rows depend on each other is true of new calibration rows too. Subjects allow for that, but not in time."""
    if problem.subjects is not None:
        return [doubt for doubt in model.doubts or [] if "time series" in doubt]
    doubts = [doubt for doubt in model.doubts or [] if not any(words in doubt for words in _ABOUT_THE_OLD_ROWS)]
    if model.calibration is not None and model.calibration.basis == "subjects":
        warn("The model was calibrated by subject, and these rows have none. If subjects recur in them, pass subjects.")
    return doubts


def conformalized(model: Model, problem: Problem, like: pd.DataFrame | None = None) -> Model:
    """`problem`'s features, and `like`, are aligned frames."""
    preprocessor = model.preprocessor
    delay = 0 if model.series is None else model.series.recent.delay
    dependence = Dependence.of(problem.subjects, delay, weighted=problem.weights is not None or like is not None)
    usable = judged_rows(model, problem)
    problem = problem.take(usable)
    frame, y = problem.features, problem.targets.to_numpy()
    doubt = warn_if_seen(model.seen, row_hashes(preprocessor.features, frame, y))
    model = replace(model, doubts=_lasting_doubts(model, problem) + ([doubt] if doubt else []))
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
