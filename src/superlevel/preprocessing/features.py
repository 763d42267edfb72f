"""Turning the user's table into a matrix of well-scaled numbers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from superlevel.errors import InputError, warn
from superlevel.preprocessing.columns import CategoryColumn, NumberColumn
from superlevel.support.arrays import Array
from superlevel.tables.cells import kind_of
from superlevel.tables.names import check_unique, select


def as_frame(table: Any, prefix: str = "x") -> pd.DataFrame:
    """Any table as a DataFrame with text names. An array's columns are named `prefix`0, `prefix`1, ..."""
    if issparse(table):
        raise InputError("A sparse matrix is not supported. Pass a dense one, from .toarray().")
    if not isinstance(table, pd.DataFrame):
        array = np.asarray(table, dtype=object if isinstance(table, list) else None)
        if array.ndim != 2:
            raise InputError(
                f"Expected a 2D table of rows by columns, but got shape {array.shape}. Reshape your data "
                "with .reshape(-1, 1) for one column, or .reshape(1, -1) for one row."
            )
        names = getattr(table, "columns", [f"{prefix}{j}" for j in range(array.shape[1])])
        table = pd.DataFrame(array, columns=list(names), copy=False)
    if any(dtype.kind == "c" for dtype in table.dtypes):
        raise InputError("Complex data not supported. Pass real and imaginary parts as two columns.")
    names = [str(name) for name in table.columns]
    check_unique(names)
    return table if names == list(table.columns) else table.set_axis(names, axis=1)


def has_names(table: Any) -> bool:
    return any(isinstance(name, str) for name in getattr(table, "columns", []))


@dataclass
class FeatureEncoder:
    """`names` are all the training columns; `columns` are those that carry information."""

    names: list[str]
    named: bool
    columns: list[NumberColumn | CategoryColumn]

    @classmethod
    def fit(cls, frame: pd.DataFrame, y: Array, named: bool = True) -> "FeatureEncoder":
        columns: list[NumberColumn | CategoryColumn] = []
        missing_patterns: set[bytes] = set()
        for name, column in frame.items():
            kind = kind_of(column)
            if kind in ("number", "date"):
                columns.append(NumberColumn.fit(column, kind, missing_patterns))
                continue
            columns.append(CategoryColumn.fit(column, kind, y))
            if not columns[-1].width and column.nunique() > 1:
                warn(f"Column {name!r} has another value in every row, like an identifier, and is not used.")
        return cls(list(frame.columns), named, [column for column in columns if column.width])

    @property
    def kinds(self) -> dict[str, str]:
        return {column.name: column.kind for column in self.columns}

    def align(self, table: Any, every_column: bool = False) -> pd.DataFrame:
        """`table` under the training names: matched by name if both have names, else by position."""
        frame = as_frame(table)
        if self.named and has_names(table):
            return select(frame, self.names if every_column else list(self.kinds))
        if frame.shape[1] != len(self.names):
            raise InputError(
                f"X has {frame.shape[1]} features, but SLSRegressor is expecting {len(self.names)} features "
                "as input. Pass the training columns, in their order."
            )
        return frame.set_axis(self.names, axis=1)

    def encode(self, frame: pd.DataFrame, training_y: Array | None = None) -> Array:
        """(n, p) float32 from an aligned frame. With nothing to go on, one column of zeros."""
        encoded = np.zeros((len(frame), max(sum(column.width for column in self.columns), 1)), np.float32)
        start = 0
        for column in self.columns:
            values = frame[column.name]
            block = column.encode(values, training_y) if isinstance(column, CategoryColumn) else column.encode(values)
            encoded[:, start : start + column.width] = block
            start += column.width
        return encoded
