"""Answers for the rest of a path, when some of its steps are already known."""

from dataclasses import replace

import numpy as np
import pandas as pd

from superlevel.errors import InputError, collected_warnings
from superlevel.model.answers import Question, answer_table
from superlevel.model.new_rows import NewRows
from superlevel.series.bands import Distributions
from superlevel.support.arrays import Array
from superlevel.tables.names import require


def check_given(names: list[str], truth: Array, question: Question) -> None:
    if np.isnan(_known(names, truth, question)).all():
        raise InputError(
            "given was asked for, but no row is followed by a step of its path. Add such rows, or drop it."
        )


def _known(names: list[str], values: Array, question: Question) -> Array:
    chosen = require(question.given, names) if isinstance(question.given, list) else names
    return np.where(np.isin(names, chosen), values, np.nan)


def answers_given(found: Distributions, truth: Array, question: Question) -> pd.DataFrame:
    """The estimator answers for the standardised errors, and its columns are brought back to own units.

    A total is the sum of the ends, so it holds at least as often as they all do.
    """
    paths, names = found.paths, found.model.target_names
    rows = NewRows(paths.frame, (truth - paths.center) / paths.scale, groups=None, weights=None, unused=[])
    known = _known(names, rows.truth, question)
    with collected_warnings():  # they would speak of the estimator's features, which the user never sees
        table = answer_table(found.model, rows, replace(question, total=False), known)
    for j, name in enumerate(names):
        parts = tuple(f"{name}_{part}" for part in ("center", "low", "high", "scenario"))
        for column in [column for column in table if column.startswith(parts)]:
            values = np.maximum(paths.center[:, j] + paths.scale[:, j] * table[column], paths.floor[:, j])
            table[column] = np.where(np.isnan(known[:, j]), values, truth[:, j])
    for column in [
        column for column in table if column.split("_")[0] == "volume" and not column.startswith(tuple(names))
    ]:
        table[column] *= np.prod(paths.scale, axis=1, where=np.isnan(known))
    ends = [
        column.removeprefix(names[0]) for column in table if column.startswith((f"{names[0]}_low", f"{names[0]}_high"))
    ]
    return table.assign(**{f"total{end}": sum(table[name + end] for name in names) for end in ends if question.total})
