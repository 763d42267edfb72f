"""CSV and its kin, as a grid of text."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import pandas as pd

from superlevel.errors import InputError
from superlevel.support.limits import MAX_FEATURES, MAX_TARGETS, check_width
from superlevel.tables.cells import TEXT

DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
_SAMPLE_LINES = 200


def sample_rows(text: str, delimiter: str) -> list[list[str]]:
    lines = io.StringIO(text[:4_000_000])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        return [row for row in islice(reader, _SAMPLE_LINES) if any(cell.strip() for cell in row)]
    except csv.Error:
        return []


def detect_delimiter(text: str) -> str:
    """The one that gives the most lines the same number of cells. On a tie the comma loses: it may be decimal."""

    def merit(delimiter: str) -> float:
        widths = Counter(len(row) for row in sample_rows(text, delimiter) if len(row) > 1)
        return max(widths.values(), default=0) * (0.5 if delimiter == " " else 1)

    best = max(DELIMITERS.values(), key=merit)
    rows = sample_rows(text, best)
    # With one column, the header has no delimiter, though the cells may hold spaces or decimal commas.
    headed = any(len(row) > 1 and re.search(r"[^\W\d]{2}|^[^\W\d]", "".join(row)) for row in rows[:20])
    even = len({len(row) for row in rows}) == 1
    return best if (even and len(rows[0]) > 1) or (headed and best != " ") else "\x1f"


def read_delimited(text: str, delimiter: str | None, name: str) -> tuple[pd.DataFrame, str]:
    """Every cell as text, indexed by line from 1, and the delimiter."""
    if declared := re.match(r'"?sep=(.)"?\n', text):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    delimiter = DELIMITERS.get(delimiter, delimiter) if delimiter else detect_delimiter(text)
    if len(delimiter) != 1:
        raise InputError(f"delimiter must be one character or one of {', '.join(DELIMITERS)}, not {delimiter!r}.")
    width = max(map(len, sample_rows(text, delimiter)), default=1)
    if width > MAX_FEATURES + MAX_TARGETS:
        check_width(width, 0)
    try:
        grid = pd.read_csv(
            io.BytesIO(text.encode()), sep=delimiter, header=None, names=range(width + 1), dtype=TEXT,
            na_filter=False, skip_blank_lines=False, skipinitialspace=True, index_col=False,
        )  # fmt: skip
    except pd.errors.ParserError as error:
        cause = str(error).split("error: ")[-1].strip()
        raise InputError(f"{name} can't be read as a table: {cause}. Mend its quotes, or set `delimiter`.") from None
    grid.index += 1
    return grid, delimiter
