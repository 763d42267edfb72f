"""Finding rows that sum or average the others. Their values give them away, whatever their label."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from superlevel.errors import warn
from superlevel.support.arrays import Array
from superlevel.tables.cells import TEXT, to_numbers, without_missing
from superlevel.tables.units import without_units

_MOST_CLOSING_ROWS = 8
_FEWEST_ROWS = 4
_MOST_COLUMNS = 12
_MOST_COMPARED_ROWS = 2000
_BY_CHANCE = 1e-4  # an ordinary row is taken for a summary no more often than this
_ODD_LABEL = 0.003  # how often an ordinary row has no label, or one of its own, where the others share theirs
_SUBTOTAL = r"(?i)\b(?:sub|sous-)?(?:totals?|totale|totaal|sum|summe|zwischensumme|suma|somme)\b"


@dataclass
class _Numbers:
    """A column's values, and its cells if they are text."""

    values: Array
    text: pd.Series | None

    def rounding(self, row: int) -> float:
        """Half a unit of the last digit that is written."""
        written = repr(float(self.values[row])).removesuffix(".0")
        decimals = len(written.partition(".")[2]) if "e" not in written else 12
        return 0.5 * 10.0**-decimals + 1e-9 * abs(self.values[row])

    def is_unusual(self, row: int) -> bool:
        """Whether the cell is filled, and most rows differ from it by more than a unit of its last digit."""
        distances = np.abs(self.values[:_MOST_COMPARED_ROWS] - self.values[row])
        return bool(2 * np.count_nonzero(distances > 2 * self.rounding(row)) > np.count_nonzero(np.isfinite(distances)))


def without_summaries(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Without closing rows, an opening row and labelled subtotals that summarise the others."""
    n = len(table)
    if n <= _FEWEST_ROWS:
        return table
    numbers, words = _columns(table)
    summary = np.zeros(n, bool)
    with np.errstate(all="ignore"):
        _mark_subtotals(summary, numbers, words)
        for count in range(min(_MOST_CLOSING_ROWS, n - _FEWEST_ROWS), 0, -1):
            body = np.flatnonzero(~summary[:-count])
            if all(summary[row] or _summarises(row, body, numbers, words) for row in range(n - count, n)):
                summary[-count:] = True
                break
        summary[0] = _summarises(0, np.flatnonzero(~summary)[1:], numbers, words)
    if summary.any():
        lines = ", ".join(map(str, table.index[summary][:10]))
        warn(f"{name}: left out the rows that sum or average the others, on line {lines}.")
    return table[~summary]


def _columns(table: pd.DataFrame) -> tuple[list[_Numbers], list[pd.Series]]:
    numbers, words = [], []
    for _, column in table.iloc[:, : 3 * _MOST_COLUMNS].items():
        if column.dtype.kind in "iuf":
            numbers.append(_Numbers(column.to_numpy(dtype=float, na_value=np.nan), None))
        elif column.dtype == TEXT and len(numbers) < _MOST_COLUMNS:
            text = without_units(without_missing(column))[0].reset_index(drop=True)
            shares = {mark: to_numbers(text.head(200), mark).notna().mean() for mark in ".,"}
            if shares[mark := max(shares, key=shares.__getitem__)] > 0.5:
                numbers.append(_Numbers(to_numbers(text, mark).to_numpy(), text))
            else:
                words.append(text)
    return numbers[:_MOST_COLUMNS], words


def _summarises(row: int, body: Array, numbers: list[_Numbers], words: list[pd.Series]) -> bool:
    """Each matching cell, and an odd label, makes it less likely that this is an ordinary row."""
    filled = [column for column in numbers if np.isfinite(column.values[row])]
    if len(body) < _FEWEST_ROWS or not filled:
        return False
    chances = [_chance_of_matching(column, row, body, ("sum", "mean")) for column in filled]
    odd = _has_an_odd_label(row, body, numbers, words)
    if odd and None in chances:
        chances = [_chance_of_matching(column, row, body, ("sum", "mean", "others")) for column in filled]
    matched = [chance for chance in chances if chance is not None]
    if len(matched) < (2 / 3 if odd else 1) * len(filled):
        return False
    return bool(np.prod(matched) * (_ODD_LABEL if odd else 1) < _BY_CHANCE)


def _chance_of_matching(column: _Numbers, row: int, body: Array, kinds: tuple[str, ...]) -> float | None:
    """None if the cell is no summary of its column. Else, how often an ordinary cell would look as much like one."""
    value, others, rounding = column.values[row], column.values[body], column.rounding(row)
    others = others[np.isfinite(others)]
    if len(others) < _FEWEST_ROWS:
        return None
    figures = [others.mean()]
    if "others" in kinds:
        figures += [np.median(others), others.min(), others.max(), len(others), others.std(), others.std(ddof=1)]
    spread = others.std() + 1e-300
    # The rows' own rounding adds up in a sum that was taken before it.
    if abs(value - others.sum()) <= rounding * (1 + np.sqrt(len(others)) * (rounding < 0.4)):
        if abs(value - others.mean()) > 2 * np.abs(others - others.mean()).max():
            return _BY_CHANCE / 10
    elif not any(abs(value - figure) <= rounding for figure in figures):
        return None
    return float(min(max(np.mean(np.abs(others - value) <= rounding), 2 * rounding / spread, 1e-6), 1))


def _has_an_odd_label(row: int, body: Array, numbers: list[_Numbers], words: list[pd.Series]) -> bool:
    for column in numbers:  # a word where the other rows have a number
        if column.text is not None and np.isnan(column.values[row]) and pd.notna(column.text[row]):
            return True
    for text in words:
        others, label = text.iloc[body[:2000]], text[row]
        if pd.isna(label):
            if others.notna().all():
                return True
        elif not (text.iloc[body] == label).any() and (
            others.duplicated(keep=False).all() or _differs_in_form(label, others)
        ):
            return True
    return False


def _differs_in_form(label: str, others: pd.Series) -> bool:
    return not re.search(r"\d", label) and bool(others.dropna().str.contains(r"\d").all())


def _mark_subtotals(summary: Array, numbers: list[_Numbers], words: list[pd.Series]) -> None:
    """Those that say so, and hold the sum of the rows since the one before."""
    labelled = [text.str.contains(_SUBTOTAL).to_numpy(dtype=bool) for text in words[:3]]
    start = 0
    for row in np.flatnonzero(np.any(labelled, axis=0)).tolist() if labelled else []:
        # A usual value, such as a rare flag's 0, equals such a sum in ordinary rows too, so it has no say.
        telling = [column for column in numbers if column.is_unusual(row)]
        sums = [abs(one.values[row] - np.nansum(one.values[start:row])) <= 2 * one.rounding(row) for one in telling]
        if row > start and telling and np.mean(sums) >= 2 / 3:
            summary[row], start = True, row + 1
