"""Test rows as a reader knows them: by name, and with their cells written out."""

from typing import Any

import pandas as pd

from superlevel.datasets.problem import Problem
from superlevel.preprocessing.roles import Roles
from superlevel.support.wording import exact
from superlevel.tables.cells import kind_of, labels

_LONGEST_CELL = 40


def identifiers(columns: pd.DataFrame) -> pd.Index | None:
    """The first column that has a different label in every row. Decimals are measurements, and no labels."""
    for name, column in columns.items():
        text = labels(column)
        if text.is_unique and (text != "").all() and not text.str.fullmatch(r"[-+]?\d*[.,]\d+(?:[eE].*)?").any():
            return pd.Index(text, name=name)
    return None


def row_names(rows: Problem, roles: Roles, table_index: pd.Index) -> list[str]:
    """By series and time if the rows have a time. Else by the table's `identifiers`, or by subject and number."""
    frame = rows.features
    if roles.time is not None and roles.time in frame:
        named_by = [name for name in roles.columns if name in frame and name != roles.groups] or [roles.time]
        return [", ".join(cells) for cells in zip(*(written(frame[name]) for name in named_by), strict=True)]
    if roles.time is None and table_index.name is not None:
        return [f"{table_index.name} {label}" for label in table_index[frame.index]]
    numbers = [f"row {position + 1:,}" for position in frame.index]
    if rows.subjects is None:
        return numbers
    return [f"{roles.subject} {subject}, {number}" for subject, number in zip(rows.subjects, numbers, strict=True)]


def written(column: pd.Series) -> list[str]:
    is_number = kind_of(column) == "number" and column.dtype.kind in "iuf"

    def write(value: Any, label: str) -> str:
        if not label:
            return "missing"
        return exact(value) if is_number else label.removesuffix(" 00:00:00")[:_LONGEST_CELL]

    return [write(value, label) for value, label in zip(column, labels(column), strict=True)]
