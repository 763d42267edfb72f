"""From what a Python user passes to the checked records that the stages and the model take."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from superlevel.calibration.scores import row_labels
from superlevel.calibration.weights import row_weights
from superlevel.datasets.problem import Problem
from superlevel.errors import InputError
from superlevel.preprocessing.constraints import check_constraints
from superlevel.preprocessing.features import FeatureEncoder
from superlevel.preprocessing.rows import Preprocessor
from superlevel.preprocessing.targets import matched_targets, target_frame, target_matrix
from superlevel.support.arrays import Array
from superlevel.tables.cells import labels
from superlevel.tables.frames import has_names, in_pandas
from superlevel.tables.names import find, require

_NO_SUBJECT = "no subject"


def problem_of(
    frame: pd.DataFrame, targets: pd.DataFrame, groups: Any = None, subjects: Any = None, sample_weight: Any = None
) -> Problem:
    n = len(frame)
    problem = Problem(
        features=frame,
        targets=targets,
        groups=None if groups is None else row_labels(groups, n),
        subjects=None if subjects is None else row_labels(subjects, n, "subjects"),
        weights=None if sample_weight is None else row_weights(sample_weight, n),
    )
    return problem.checked()


def known_targets(y: Any, preprocessor: Preprocessor) -> pd.DataFrame:
    """The targets of rows that a fitted model is to learn from, as floats. They must obey its constraints."""
    values, index = preprocessor.read(y), target_frame(y).index
    if preprocessor.constraints is not None:
        check_constraints(preprocessor.constraints.forms, values, preprocessor.target_names, index)
    return pd.DataFrame(values)


def without_subject_column(problem: Problem) -> Problem:
    """A column that holds the subjects' own labels is marked as no feature: a new subject's label tells nothing."""
    if problem.subjects is None or len(set(problem.subjects)) == len(problem):
        return problem
    frame, first = problem.features, problem.subjects[:50]
    alike = [column for column in frame if (labels(frame[column].head(50)).to_numpy() == first).all()]
    same = [column for column in alike if (labels(frame[column]).to_numpy() == problem.subjects).all()]
    return replace(problem, subject_columns=tuple(same))


def with_validation_rows(problem: Problem, eval_set: Any, named: bool) -> Problem:
    """`eval_set`'s rows come last. They count as subjects of their own, with an average weight."""
    X, y = eval_set[0] if len(eval_set) == 1 else eval_set
    frame = FeatureEncoder(list(problem.features.columns), named, []).align(X, every_column=True)
    names = list(problem.targets.columns)
    extra = problem_of(frame, matched_targets(y, names).set_axis(names, axis=1))
    n = len(extra)
    own_subjects = np.array([f" {_NO_SUBJECT} {i}" for i in range(n)], dtype=object)
    return Problem(
        features=pd.concat([problem.features, frame]),
        targets=pd.concat([problem.targets, extra.targets]),
        groups=None if problem.groups is None else np.r_[problem.groups, [""] * n],
        subjects=None if problem.subjects is None else np.r_[problem.subjects, own_subjects],
        weights=None if problem.weights is None else np.r_[problem.weights, np.full(n, problem.weights.mean())],
        subject_columns=problem.subject_columns,
    )


def read_view(given: Any, targets: Any, names: list[str], n_rows: int) -> tuple[list[int], Array]:
    """The positions of the targets that regions are wanted for, and the (n, d) known values, NaN where unknown."""
    known, columns = np.full((n_rows, len(names)), np.nan), []
    if given is not None:
        given = in_pandas(given)
        frame = (
            pd.DataFrame(given, index=None if np.ndim(next(iter(given.values()))) else range(n_rows))
            if isinstance(given, dict)
            else target_frame(given)
        )
        by_name = has_names(given) or isinstance(given, dict) or getattr(given, "name", None) is not None
        if not by_name and frame.shape[1] != len(names):
            raise InputError(f"given needs its columns' names, or all of {names} with NaN for the unknown ones.")
        columns = _positions(frame.columns, names) if by_name else list(range(len(names)))
        if len(frame) != n_rows:
            raise InputError(f"X has {n_rows} rows and given has {len(frame)}.")
        known[:, columns] = target_matrix(frame)
        if np.isinf(known).any():
            raise InputError("given holds an infinite value. Use NaN for a target that is not known.")
    if targets is not None:
        wanted = _positions([targets] if isinstance(targets, str | int) else targets, names)
    elif len(columns) < len(names):
        wanted = [j for j in range(len(names)) if j not in columns]
    else:
        wanted = np.flatnonzero(np.isnan(known).any(0)).tolist()
    if not wanted or len(set(wanted)) < len(wanted) or (n_rows and not np.isnan(known[:, wanted]).any()):
        raise InputError(f"No target is left to predict, or one is named twice. The targets are {names}.")
    return wanted, known


def _positions(chosen: Any, names: list[str]) -> list[int]:
    def position(one: Any) -> int:
        if isinstance(one, int | np.integer) and find(one, names) is None and 0 <= one < len(names):
            return int(one)
        return names.index(require([one], names)[0])

    return [position(one) for one in chosen]
