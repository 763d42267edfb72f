"""Turning the user's table into matrices of well-scaled numbers."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pandas as pd

from superlevel.errors import InputError, warn
from superlevel.preprocessing.columns import CategoryColumn, NumberColumn
from superlevel.preprocessing.dependence import Dependence
from superlevel.support.arrays import Array
from superlevel.tables.cells import kind_of, plain_cells
from superlevel.tables.frames import as_frame, has_names, in_pandas
from superlevel.tables.names import select

_CHANCE_OF_A_FALSE_WARNING = 0.01
_OPEN_ENDED = 0.25  # a column in which this share of labels is new anyway, such as a street, brings no warning


@dataclass
class Surprises:
    """How new rows differ from the training rows: far values and unseen labels, counted by column."""

    n_rows: int = 0
    n_far: int = 0
    far: Counter[str] = field(default_factory=Counter)
    unseen: dict[str, list[str]] = field(default_factory=dict)

    def add(self, other: "Surprises") -> None:
        self.n_rows += other.n_rows
        self.n_far += other.n_far
        self.far += other.far
        for name, labels in other.unseen.items():
            self.unseen.setdefault(name, []).extend(labels)


@dataclass
class Encoded:
    """`x` holds normal scores, which stop at the training range. `standardised` holds the same columns standardised.

    Both are (n, p) float32. `far` marks the rows with a value far outside the training range.
    """

    x: Array
    standardised: Array
    far: Array
    surprises: Surprises


@dataclass
class FeatureEncoder:
    """`names` are all the training columns; `columns` are those that carry information.

    `with_gaps` are those that had missing cells. Format 1 did not record them.
    """

    names: list[str]
    named: bool
    columns: list[NumberColumn | CategoryColumn]
    with_gaps: list[str] | None = None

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
        return cls(
            names=list(frame.columns),
            named=named,
            columns=[column for column in columns if column.width],
            with_gaps=list(frame.columns[frame.isna().any()]),
        )

    def with_means_of(self, frame: pd.DataFrame, y: Array) -> "FeatureEncoder":
        """With the categories' mean targets taken afresh."""
        columns = [
            CategoryColumn.fit(frame[column.name], column.kind, y)
            if isinstance(column, CategoryColumn) and column.means.shape[1]
            else column
            for column in self.columns
        ]
        return FeatureEncoder(self.names, self.named, columns, self.with_gaps)

    @property
    def kinds(self) -> dict[str, str]:
        return {column.name: column.kind for column in self.columns}

    @property
    def levels(self) -> dict[str, list[str]]:
        return {column.name: column.levels for column in self.columns if isinstance(column, CategoryColumn)}

    def align(self, table: Any, every_column: bool = False) -> pd.DataFrame:
        """`table` under the training names: matched by name if both have names, else by position."""
        table = in_pandas(table)
        frame = as_frame(table)
        if self.named and has_names(table):
            return select(frame, self.names if every_column else list(self.kinds))
        if frame.shape[1] != len(self.names):
            raise InputError(
                f"X has {frame.shape[1]} features, but SLSRegressor is expecting {len(self.names)} features "
                "as input. Pass the training columns, in their order."
            )
        return frame.set_axis(self.names, axis=1)

    def encode(self, frame: pd.DataFrame) -> Array:
        return self.encoded(frame).x

    def encoded(self, frame: pd.DataFrame, y: Array | None = None, dependence: Dependence | None = None) -> Encoded:
        """From an aligned frame. Training rows bring their `y`. With nothing to go on, one column of zeros."""
        ends = list(accumulate((column.width for column in self.columns), initial=0))
        x, standardised = (np.zeros((len(frame), max(ends[-1], 1)), np.float32) for _ in range(2))
        far, surprises, cells = np.zeros(len(frame), bool), Surprises(n_rows=len(frame)), plain_cells(frame)
        for column, (start, end) in zip(self.columns, pairwise(ends), strict=True):
            values, scores = cells.get(column.name), x[:, start:end]
            if values is None or not set(map(type, values)).issubset(column.plain_types):
                values = frame[column.name]
            if isinstance(column, NumberColumn):
                outside = column.encode_into(values, scores, standardised[:, start:end])
                if outside is not None and (count := np.count_nonzero(outside)):
                    far |= outside
                    surprises.far[column.name] = int(count)
                continue
            codes, unseen = column.codes(values)
            column.encode_into(codes, scores)
            if y is not None:
                column.hide_own_targets(codes, scores, y, dependence or Dependence())
            standardised[:, start:end] = scores
            if unseen:
                surprises.unseen[column.name] = unseen
        surprises.n_far = int(far.sum())
        return Encoded(x=x, standardised=standardised, far=far, surprises=surprises)

    def warn_of(self, surprises: Surprises, ranges_matter: bool = True, n_fitted: float = np.inf) -> None:
        """One warning for the far rows, and one for each column whose labels are mostly new.

        One exchangeable row in `n_fitted` + 1 passes each end of a column's range, so that many far ones are no sign.
        """
        if ranges_matter and max(surprises.far.values(), default=0) > surprises.n_rows / (n_fitted + 1):
            names = [name for name, _ in surprises.far.most_common(3)]
            dated = any(self.kinds[name] == "date" for name in names)
            fix = 'To predict ahead in time, fit with split="ordered".' if dated else "Fit on rows like these."
            warn(
                f"{surprises.n_far} of {surprises.n_rows} rows lie far outside the training range of "
                f"{', '.join(map(repr, names))}. Their regions follow a straight line, with no guarantee. {fix}"
            )
        for column in self.columns:
            if isinstance(column, CategoryColumn) and _mostly_new(column, surprises):
                unseen = surprises.unseen[column.name]
                warn(
                    f"Column {column.name!r} has a label that training did not have, such as {unseen[0]!r}, in "
                    f"{len(unseen)} of {surprises.n_rows} rows. It tells the model nothing there. Spell the labels "
                    f"as in training: {', '.join(map(repr, column.levels[:3]))}."
                )


def _mostly_new(column: CategoryColumn, surprises: Surprises) -> bool:
    count = len(surprises.unseen.get(column.name, ()))
    if 2 * count <= surprises.n_rows or column.new_share > _OPEN_ENDED:
        return False
    return bool(column.new_share**count < _CHANCE_OF_A_FALSE_WARNING)
