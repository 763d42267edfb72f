"""Column names, which match whatever their spacing and letter case."""

import unicodedata
from collections import Counter
from collections.abc import Iterable

import pandas as pd

from superlevel.errors import InputError, nearest


def tidy(name: object) -> str:
    return " ".join(unicodedata.normalize("NFC", str(name)).replace("\ufeff", "").split())


def _key(name: object) -> str:
    return tidy(name).casefold()


def check_unique(names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{count} columns are named {name!r}. Give each column a name of its own.")


def find(name: object, columns: Iterable[str]) -> str | None:
    """The column that `name` stands for, if there is one."""
    columns = list(columns)
    if str(name) in columns:
        return str(name)
    matches = [column for column in columns if _key(column) == _key(name)]
    if len(matches) > 1:
        raise InputError(f"{name!r} could be any of the columns {matches}. Rename them so that they differ.")
    return matches[0] if matches else None


def require(names: Iterable[object], columns: Iterable[str]) -> list[str]:
    """The columns that `names` stand for."""
    columns = list(columns)
    exact = set(columns)
    found = {str(name): str(name) if name in exact else find(name, columns) for name in names}
    missing = [name for name, column in found.items() if column is None]
    if missing:
        unclaimed = [column for column in columns if column not in found.values()]
        hint = f" The nearest name to {missing[0]!r} is {nearest(missing[0], unclaimed)!r}." if unclaimed else ""
        listed = ", ".join(map(repr, missing[:10])) + (", ..." if len(missing) > 10 else "")
        raise InputError(f"The table lacks these columns: {listed}. Add or rename them.{hint}")
    return [column for column in found.values() if column is not None]


def select(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The columns that `names` stand for, in that order and under those names."""
    if frame.columns.tolist() == names:
        return frame
    return frame[require(names, frame.columns)].set_axis(names, axis=1)
