"""Targets that are labels: finding them, and numbering the combinations that training saw."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from superlevel.errors import InputError
from superlevel.preprocessing.targets import matched_targets, target_matrix
from superlevel.support.arrays import Array
from superlevel.support.limits import MAX_LABELS
from superlevel.tables.cells import kind_of, labels
from superlevel.tables.frames import as_frame, in_pandas
from superlevel.tables.names import require

UNSEEN = -1
WHY_NO_LABELS_AHEAD = (
    "a path is forecast from each target's own past numbers. Leave it out of the targets, or put the labels that are "
    "to come in a column of their own and fit that table in time order."
)


def label_columns(targets: pd.DataFrame, named: Any = None) -> list[str]:
    """The `named` targets, and those that hold text. A column of mostly numbers is one with typing errors."""
    named = [] if named is None else [named] if isinstance(named, str | int) else list(named)
    by_position = [targets.columns[one] for one in named if _is_position(one, targets)]
    chosen = {*by_position, *require([one for one in named if not _is_position(one, targets)], targets.columns)}
    found = [name for name, column in targets.items() if name in chosen or holds_text(column)]
    if found and len(found) == targets.shape[1]:
        raise InputError(
            f"Every target is a label ({', '.join(map(repr, found))}), and at least one must hold numbers. "
            "Add a numeric target, or use a conformal classifier."
        )
    return [str(name) for name in found]


def coded_targets(
    targets: pd.DataFrame, label_targets: Any, known: Any = slice(None)
) -> "tuple[Array, list[str], Labels | None]":
    """All rows' targets as floats, the numeric ones' names, and any labels, which are those of the `known` rows."""
    targets = as_frame(targets)
    label_names = label_columns(targets, label_targets)
    names = [name for name in targets if name not in label_names]
    if not label_names:
        return target_matrix(targets), names, None
    found = Labels.fit(targets.iloc[known], label_names)
    return found.read(targets.to_numpy(dtype=object), names), names, found


def _is_position(one: Any, targets: pd.DataFrame) -> bool:
    return isinstance(one, int) and str(one) not in targets and 0 <= one < targets.shape[1]


def holds_text(column: pd.Series) -> bool:
    if column.dtype.kind != "O" or kind_of(column) != "category":
        return False
    values = column.dropna().astype(object)
    return bool(len(values)) and pd.to_numeric(values, errors="coerce").isna().mean() > 0.5


@dataclass
class Labels:
    """`combinations` holds, sorted, each combination of labels in the columns `names`. A row's code is its place there.

    `positions` are the places of those columns among all the targets. Once read, a row's targets are floats: the
    numeric ones, and then its code, which is `UNSEEN` for a new combination and NaN where a label is missing.
    """

    names: list[str]
    positions: list[int]
    combinations: list[list[Any]]

    @classmethod
    def fit(cls, targets: pd.DataFrame, names: list[str]) -> "Labels":
        """From the rows of `targets` that have a label in each of the columns `names`."""
        texts = pd.DataFrame({name: labels(targets[name]) for name in names})
        labelled = (texts != "").all(axis=1).to_numpy()
        table, texts = targets.loc[labelled, names], texts[labelled]
        if not len(table):
            raise InputError(f"No row has a label in {', '.join(map(repr, names))}. Fill it, or choose other targets.")
        columns = [_as_first_written(table[name], texts[name]) for name in table]
        first_rows = np.flatnonzero(~texts.duplicated())
        if len(first_rows) > MAX_LABELS:
            what = "labels" if table.shape[1] == 1 else "combinations of labels"
            raise InputError(
                f"There are {len(first_rows):,} {what} in {', '.join(map(repr, table))}, and the limit is "
                f"{MAX_LABELS}. Merge the rare ones. If they are meant as numbers, write them without text."
            )
        combinations = [[column[text] for column, text in zip(columns, texts.iloc[i], strict=True)] for i in first_rows]
        combinations.sort(key=lambda values: [(isinstance(value, str), value) for value in values])
        return cls(names, [list(targets.columns).index(name) for name in names], combinations)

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
    def levels(self) -> dict[str, list[str]]:
        """Each column's labels, as text."""
        return {name: np.unique(texts).tolist() for name, texts in zip(self.names, self._texts, strict=True)}

    @property
    def width(self) -> int:
        """The number of columns that `beside` adds."""
        return int(self._indicators.shape[1])

    @property
    def index(self) -> pd.Index:
        """One entry for each combination."""
        if len(self.names) == 1:
            return pd.Index(self._values[:, 0].tolist(), name=self.names[0])
        return pd.MultiIndex.from_tuples(map(tuple, self.combinations), names=self.names)

    @property
    def captions(self) -> list[str]:
        return [" & ".join(map(str, values)) for values in self.combinations]

    def read(self, Y: Any, numeric_names: list[str]) -> Array:
        """(..., d + 1) floats, from a table, one of its rows, or an array with the targets along its last axis."""
        Y, names = in_pandas(Y), self.all_names(numeric_names)
        if isinstance(Y, pd.Series | dict) and set(names) <= set(Y.keys()):
            Y = [Y[name] for name in names]
        cells = np.asarray(matched_targets(Y, names) if isinstance(Y, pd.DataFrame) else Y, dtype=object)
        if not cells.ndim or cells.shape[-1] != len(names):
            raise InputError(f"Expected {len(names)} targets ({', '.join(names)}), but got shape {cells.shape}.")
        table = pd.DataFrame(cells.reshape(-1, len(names)), columns=names, dtype=object)
        codes = self.codes([table[name] for name in self.names])
        return np.c_[target_matrix(table[numeric_names]), codes].reshape(*cells.shape[:-1], len(numeric_names) + 1)

    def codes(self, columns: Sequence[Any]) -> Array:
        """(n,), from one column for each name."""
        texts = [_texts_of(column) for column in columns]
        codes = pd.MultiIndex.from_arrays(self._texts).get_indexer(pd.MultiIndex.from_arrays(texts))
        return np.where(np.any([one == "" for one in texts], axis=0), np.nan, codes)

    def code_of(self, chosen: dict[str, Any]) -> int:
        """For a label by the name of each column."""
        by_name = dict(zip(require(chosen, self.names), chosen.values(), strict=True))
        if len(by_name) < len(self.names):
            raise InputError(f"Give one label for each of {self.names}, as in {self.example}.")
        return int(np.nan_to_num(self.codes([[by_name[name]] for name in self.names])[0], nan=UNSEEN))

    @property
    def example(self) -> str:
        pairs = zip(self.names, self.combinations[0], strict=True)
        return f"where({', '.join(f'{name}={value!r}' for name, value in pairs)})"

    def beside(self, x: Array, codes: Array) -> Array:
        """(n, p) features, followed by an indicator of each row's label in each column."""
        # Twice 0 or 1, so that a common label varies about as much as a standardised feature.
        return np.concatenate([x, 2 * self._indicators[np.maximum(codes, 0)]], axis=1, dtype=x.dtype)

    def columns(self, codes: Array) -> dict[str, Array]:
        """For a table: each column's labels at these codes, in one type. Labels of mixed types become text."""
        columns = {}
        for name, values in zip(self.names, self._values.T, strict=True):
            is_text = any(isinstance(value, str) for value in values)
            columns[name] = (values.astype(str).astype(object) if is_text else np.array(values.tolist()))[codes]
        return columns

    def written(self, points: Array) -> Array:
        """The reverse of `read`: objects in the order of the targets, with each label as training first saw it."""
        cells = np.empty((*points.shape[:-1], len(self.names) + points.shape[-1] - 1), dtype=object)
        cells[..., self.positions] = self._values[points[..., -1].astype(int)]
        cells[..., np.delete(np.arange(cells.shape[-1]), self.positions)] = points[..., :-1]
        return cells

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
