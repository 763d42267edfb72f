"""Finding the header and the rows in a grid of cells."""

from collections import Counter

import pandas as pd

from superlevel.errors import InputError, warn
from superlevel.tables.cells import TEXT, to_numbers, without_missing
from superlevel.tables.names import tidy

_TOTALS = r"(?i)(?:grand )?totals?:?|sum:?"


def _filled(grid: pd.DataFrame) -> pd.DataFrame:
    return grid.apply(lambda column: column.notna() & (column.astype(TEXT).str.strip() != ""))


def header_line(grid: pd.DataFrame) -> int:
    """The line that holds the column names."""
    filled = _filled(grid)
    used = filled.any(axis=1)
    return _header_line(grid[used].head(100), filled[used].head(100))


def _header_line(top: pd.DataFrame, filled: pd.DataFrame) -> int:
    """The first line about as full as the rows are, which a title or a note is not."""
    counts = filled.sum(axis=1)
    usual = max(Counter(counts).most_common(), key=lambda pair: (pair[1], pair[0]))[0]
    least = max(min(usual, 2), 0.6 * usual)
    lines = list(counts.index[counts >= least])
    for line, following in zip(lines, lines[1:], strict=False):
        # A short note ("Exported, 2024") is followed by a fuller line that holds no number.
        if counts[line] >= counts[following] or _share_of_numbers(top.loc[following]) > 0:
            return int(line)
    return int(lines[-1])


def _share_of_numbers(row: pd.Series) -> float:
    text = row.dropna().astype(TEXT).str.strip()
    return float(_are_numbers(text[text != ""]).mean())


def _are_numbers(text: pd.Series) -> pd.Series:
    return to_numbers(text, ".").notna() | to_numbers(text, ",").notna()


def _starts_with_units(rows: pd.DataFrame) -> bool:
    """Whether the first row holds no number, and has words above several columns of numbers, or nothing else."""
    if len(rows) < 3 or _share_of_numbers(rows.iloc[0]) > 0:
        return False
    worded = without_missing(rows.iloc[0]).notna()
    above_numbers = sum(_share_of_numbers(rows[column].iloc[1:20]) > 0.5 for column in rows.columns[worded][:50])
    return above_numbers > 1 or (above_numbers == worded.sum() == 1 and _filled(rows.head(3)).any().sum() > 2)


def table_in(
    grid: pd.DataFrame, header: int | None, name: str, opens: bool = True, closes: bool = True
) -> pd.DataFrame:
    """The rows under the header, without titles, units, notes, totals, empty rows and empty unnamed columns.

    `opens` and `closes` say whether the grid holds the file's first and last rows.
    """
    filled = _filled(grid)
    used = filled.any(axis=1)
    if not used.any():
        raise InputError(f"{name} is empty. It needs a header line and rows.")
    grid, filled = grid[used], filled[used]
    if header is not None and header not in grid.index:
        raise InputError(f"header is {header}, but that line of {name} is empty or missing. Lines count from 1.")
    line = header or _header_line(grid.head(100), filled.head(100))
    names = [tidy(cell) if there else "" for cell, there in zip(grid.loc[line], filled.loc[line], strict=True)]
    given = [n for n in names if n]
    if header is None and _share_of_numbers(grid.loc[line]) == 1 and given != [str(j) for j in range(len(given))]:
        raise InputError(
            f"Line {line} of {name} holds numbers, not column names. Add a header, or set header:{line} if it is one."
        )
    below = grid.index > line
    rows, filled = grid[below], filled[below]
    last_named = max(j for j, n in enumerate(names) if n)
    if (overflowing := filled.iloc[:, last_named + 1 :].any(axis=1)).any():
        raise InputError(
            f"Line {overflowing.idxmax()} of {name} has more cells than the header on line {line}. Quote the cell "
            "that holds the delimiter, name the column, or set `delimiter` or `header`."
        )
    rows = rows[~_are_notes(rows, filled, grid.loc[line], name, closes)]
    if opens and _starts_with_units(rows):
        warn(f"{name}: left out line {rows.index[0]}, which looks like a row of units.")
        rows = rows.iloc[1:]
    kept = [j for j, n in enumerate(names) if n or filled.iloc[:, j].any()]
    return rows.iloc[:, kept].set_axis([names[j] or f"column {j + 1}" for j in kept], axis=1)


def _are_notes(rows: pd.DataFrame, filled: pd.DataFrame, header: pd.Series, name: str, closes: bool) -> pd.Series:
    """Repeats of the header, # comments, and a total or a sentence at the very end."""
    first = rows.iloc[:, 0].astype(TEXT).str.strip()
    alone = filled.iloc[:, 0] & (filled.sum(axis=1) == 1) & (header.astype(TEXT).str.len().gt(0).sum() > 1)
    notes = alone & first.str.startswith(("#", "```"))
    repeats = rows[first == str(header.iloc[0]).strip()]
    notes[repeats.index[(repeats.fillna("") == header.fillna("")).all(axis=1)]] = True
    if not closes:
        return notes
    closing = (first.str.fullmatch(_TOTALS) | (alone & first.str.contains(r"\w\W* \W*\w")))[::-1].cummin()[::-1]
    if closing.any():
        warn(f"{name}: left out the total or note from line {closing.idxmax()} on ({first[closing].iloc[0]!r}).")
    return notes | closing
