"""Targets that are labels: finding them, and numbering the combinations that training saw."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from superlevel.errors import InputError
from superlevel.support.arrays import Array
from superlevel.support.limits import MAX_LABELS
from superlevel.tables.cells import kind_of, labels
from superlevel.tables.names import require

UNSEEN = -1
MISSING = -2


def label_columns(targets: pd.DataFrame, named: Any = None) -> list[str]:
    """The `named` targets, and those that hold text. A column of mostly numbers is one with typing errors."""
    named = [] if named is None else [named] if isinstance(named, str | int) else list(named)
    by_position = [targets.columns[one] for one in named if _is_position(one, targets)]
    chosen = {*by_position, *require([one for one in named if not _is_position(one, targets)], targets.columns)}
    found = [name for name, column in targets.items() if name in chosen or _holds_text(column)]
    if found and len(found) == targets.shape[1]:
        raise InputError(
            f"Every target is a label ({', '.join(map(repr, found))}), and at least one must hold numbers. "
            "Add a numeric target, or use a conformal classifier."
        )
    return [str(name) for name in found]


def _is_position(one: Any, targets: pd.DataFrame) -> bool:
    return isinstance(one, int) and str(one) not in targets and 0 <= one < targets.shape[1]


def _holds_text(column: pd.Series) -> bool:
    if column.dtype.kind != "O" or kind_of(column) != "category":
        return False
    values = column.dropna().astype(object)
    return bool(len(values)) and pd.to_numeric(values, errors="coerce").isna().mean() > 0.5


def has_labels(table: pd.DataFrame) -> Array:
    """(n,): whether a row has a label in every column."""
    return np.all([labels(column).to_numpy() != "" for _, column in table.items()], axis=0)


@dataclass
class Labels:
    """`combinations` holds, sorted, each combination of labels in the columns `names`. A row's code is its place there.

    `positions` are the places of those columns among all the targets.
    """

    names: list[str]
    positions: list[int]
    combinations: list[list[Any]]

    @classmethod
    def fit(cls, table: pd.DataFrame, positions: list[int]) -> "Labels":
        """From the training rows' label columns."""
        texts = pd.DataFrame({name: labels(column) for name, column in table.items()})
        columns = [_as_first_written(table[name], texts[name]) for name in table]
        first_rows = np.flatnonzero(~texts.duplicated())
        if len(first_rows) > MAX_LABELS:
            what = "labels" if table.shape[1] == 1 else "combinations of labels"
            raise InputError(
                f"There are {len(first_rows):,} {what} in {', '.join(map(repr, table))}, and the limit is "
                f"{MAX_LABELS}. Merge the rare ones, or leave that column out of the targets."
            )
        combinations = [[column[text] for column, text in zip(columns, texts.iloc[i], strict=True)] for i in first_rows]
        combinations.sort(key=lambda values: [(isinstance(value, str), value) for value in values])
        return cls([str(name) for name in table], positions, combinations)

    def __len__(self) -> int:
        return len(self.combinations)

    @cached_property
    def _values(self) -> Array:
        return np.array(self.combinations, dtype=object)

    @cached_property
    def _texts(self) -> list[Array]:
        return [_texts_of(column) for column in self._values.T]

    @cached_property
    def _indicators(self) -> Array:
        each = [texts[:, None] == np.unique(texts) for texts in self._texts]
        return np.concatenate(each, axis=1, dtype=np.float32)

    @property
    def index(self) -> pd.Index:
        """One entry for each combination."""
        if len(self.names) == 1:
            return pd.Index(self._values[:, 0].tolist(), name=self.names[0])
        return pd.MultiIndex.from_tuples(map(tuple, self.combinations), names=self.names)

    @property
    def captions(self) -> list[str]:
        return [" & ".join(map(str, values)) for values in self.combinations]

    def codes(self, columns: Sequence[Any]) -> Array:
        """(n,), from one column for each name: `UNSEEN` for a new combination, `MISSING` where a label is blank."""
        texts = [_texts_of(column) for column in columns]
        codes = pd.MultiIndex.from_arrays(self._texts).get_indexer(pd.MultiIndex.from_arrays(texts))
        return np.where(np.any([one == "" for one in texts], axis=0), MISSING, codes)

    def codes_in(self, table: pd.DataFrame) -> Array:
        return self.codes([table[name] for name in require(self.names, table.columns)])

    def code_of(self, chosen: dict[str, Any]) -> int:
        """For a label by the name of each column."""
        by_name = dict(zip(require(chosen, self.names), chosen.values(), strict=True))
        if len(by_name) < len(self.names):
            example = ", ".join(f"{n}={value!r}" for n, value in zip(self.names, self.combinations[0], strict=True))
            raise InputError(f"Give one label for each of {self.names}, as in where({example}).")
        return int(self.codes([[by_name[name]] for name in self.names])[0])

    def beside(self, x: Array, codes: Array) -> Array:
        """(n, p) features, followed by an indicator of each row's label in each column."""
        # Twice 0 or 1, so that a common label varies about as much as a standardised feature.
        return np.concatenate([x, 2 * self._indicators[np.maximum(codes, 0)]], axis=1, dtype=x.dtype)

    def values(self, codes: Array) -> Array:
        """(..., columns) labels, as training first saw them written."""
        return self._values[codes]

    def joined(self, codes: Array, numbers: Array) -> Array:
        """(..., all targets) objects in the order of the targets, from (...,) codes and (..., d) numbers."""
        points = np.empty((*codes.shape, len(self.names) + numbers.shape[-1]), dtype=object)
        points[..., self.positions] = self.values(codes)
        points[..., np.delete(np.arange(points.shape[-1]), self.positions)] = numbers
        return points

    def all_names(self, numeric_names: list[str]) -> list[str]:
        names = list(numeric_names)
        for position, name in zip(self.positions, self.names, strict=True):
            names.insert(position, name)
        return names


def _texts_of(values: Any) -> Array:
    return labels(pd.Series(np.asarray(values, dtype=object), dtype=object)).to_numpy()


def _as_first_written(column: pd.Series, texts: pd.Series) -> dict[str, Any]:
    """By its tidied text, each label as a value that JSON can hold."""
    first = np.flatnonzero(~texts.duplicated())
    values = [value.item() if isinstance(value, np.number | np.bool_) else value for value in column.iloc[first]]
    pairs = zip(texts.iloc[first], values, strict=True)
    return {text: value if isinstance(value, str | int | float) else str(value) for text, value in pairs}
