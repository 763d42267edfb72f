"""Giving a file's columns of text their types."""

from collections.abc import Collection

import pandas as pd

from superlevel.errors import InputError, warn
from superlevel.tables.cells import FLAGS, TRUTHS, from_day_counts, looks_like_date, parse_dates, to_numbers

DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_SAMPLE = 2000


def _sample(text: pd.Series) -> pd.Series:
    present = text.dropna()
    return present.iloc[:: max(len(present) // _SAMPLE, 1)]


def guess_kind(text: pd.Series) -> str:
    """Most cells decide, so that a few bad ones don't turn numbers into categories."""
    sample = _sample(text)
    if not len(sample):
        return "number"
    if sample.str.lower().isin(TRUTHS).all():
        return "truth"
    if text.str.fullmatch(r"0\d+|\d{16,}").any() and sample.str.fullmatch(r"\d+").mean() > 0.5:
        return "category"  # codes: as numbers they would lose leading zeros or last digits
    numeric = to_numbers(sample, ".").notna()
    if not numeric.all():
        numeric |= to_numbers(sample, ",").notna()
    for kind, fits in (("number", numeric), ("date", looks_like_date(sample))):
        if fits.mean() >= 0.8 or ((~fits).sum() == 1 and fits.sum() > 1):
            return kind
    return "category"


def detect_decimal(columns: dict[str, pd.Series], delimiter: str, money: Collection[str] = ()) -> dict[str, str]:
    """Each column's decimal mark: by its own cells, else by the other columns', else by the delimiter.

    Between commas, a sum of `money` such as USD 12,500 has a thousands separator.
    """
    marks, unclear = {}, {}
    for name, text in columns.items():
        marked = _sample(text[text.str.contains("[.,]")])
        if len(marked) and delimiter == "," and not marked.str.contains(",").any():
            marks[name] = "."
            continue
        by_point, by_comma = to_numbers(marked, ".").notna(), to_numbers(marked, ",").notna()
        if by_point.sum() != by_comma.sum():
            marks[name] = "." if by_point.sum() > by_comma.sum() else ","
        elif by_point.any():
            unclear[name] = marked[by_point]
    seen = set(marks.values())
    for name, cells in unclear.items():
        if len(seen) == 1:
            marks[name] = next(iter(seen))
        elif (delimiter != ";" and not cells.str.contains(",").any()) or (delimiter == "," and name in money):
            marks[name] = "."
        else:
            raise InputError(
                f"Column {name!r} holds {cells.iloc[0]!r} on line {cells.index[0]}, where the mark may be decimal or "
                "may group thousands. Set decimal:point or decimal:comma."
            )
    return marks


def convert(
    text: pd.Series, kind: str, decimal: str, dayfirst: bool | None, file: str, strict: bool = False
) -> pd.Series:
    """A cell that is not of the column's kind becomes missing, with a warning, or with `strict` an error."""
    if kind == "category":
        return text
    if kind == "truth":
        values = text.str.lower().str.replace(r"[.,]0+$", "", regex=True).map(FLAGS).astype("boolean")
    elif kind == "number" and text.count() and _sample(text).str.lower().isin(TRUTHS).all():
        values = text.str.lower().map(FLAGS).astype(float)  # a flag that was 1 and 0 in training
    elif kind == "date" and text.count() and _sample(text).str.fullmatch(r"\d{12,13}").all():
        values = pd.to_datetime(to_numbers(text, "."), unit="ms", errors="coerce")  # as pandas writes dates in JSON
    elif kind == "date" and _sample(text).str.fullmatch(r"[1-7]\d{4}(?:[.,]\d+)?").all():
        # A spreadsheet that lost a column's date format shows its count of days.
        values = from_day_counts(to_numbers(text.str.replace(",", "."), "."))
    else:
        values = to_numbers(text, decimal) if kind == "number" else parse_dates(text, dayfirst)
    bad = text[values.isna() & text.notna()]
    if len(bad):
        problem = f"{file}: column {text.name!r} should hold {kind}s, but line {bad.index[0]} has {bad.iloc[0]!r}"
        if strict:
            raise InputError(f"{problem}. Correct or empty that cell.")
        if len(bad) > max(1, text.count() / 2):
            raise InputError(f"{problem}, and most other cells are no {kind}s either. Correct it, or set `decimal`.")
        warn(f"{problem}. Such cells ({len(bad)}) count as missing; correct them, or list it in `categorical`.")
    return values
