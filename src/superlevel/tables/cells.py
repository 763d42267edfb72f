"""What a cell's text stands for: a missing value, a number, a truth value, a date or a label."""

import math
import re
import unicodedata
import warnings
from datetime import date, timedelta, timezone
from typing import Any

import numpy as np
import pandas as pd

from superlevel.errors import InputError
from superlevel.support.arrays import Array

# What pandas 3 calls "str". In pandas 2 that name gives objects, and turns a missing value into the text "nan".
TEXT = pd.StringDtype(na_value=np.nan)
MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "?", "-", "--", "–", "—", ".", "missing", "nat"]
    + ["<na>", "\\n", "(blank)", "#n/a", "#na", "#value!", "#div/0!", "#ref!", "#name?", "#num!", "#null!"]
)
TRUTHS = {"true": "true", "yes": "true", "false": "false", "no": "false"}
FLAGS = dict.fromkeys(["true", "yes", "t", "y", "on", "1"], True)
FLAGS |= dict.fromkeys(["false", "no", "f", "n", "off", "0"], False)
_FEW_CELLS = 64  # for so few, plain Python is quicker than pandas
_OFFSET = r"\d:\d\d(?::\d\d(?:\.\d+)?)? ?(Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)$"

_WIDE_FORMS = str.maketrans("０１２３４５６７８９．，－＋％", "0123456789.,-+%")
_SYMBOLS = re.compile(r"^[$€£¥]\s*|(?<=^[-+])[$€£¥]\s*|\s*[$€£¥]$")
_NUMBER = r"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{0} '’]\d{{3}})+|[1-9]\d?(?:{0}\d\d)+{0}\d{{3}})(?:{1}\d*)?|{1}\d+)(?:[eE][-+]?\d+)?%?"  # noqa: E501
_NUMBERS = {".": _NUMBER.format(",", r"\."), ",": _NUMBER.format(r"\.", ",")}
_DAY_AND_MONTH = r"^(\d{1,2})([-/.])(\d{1,2})[-/.](?:\d{4}|\d\d)\b"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = rf"(?i)\d{{4}}[-/.]\d{{1,2}}[-/.]\d{{1,2}}|\d{{8}}T\d|\d{{1,2}}[-/.]\d{{1,2}}[-/.]\d{{2,4}}(?:$|[ T,])|(?:\w+,? )?(?:\d{{1,2}}\w{{0,2}}[-. ]+{_MONTH}|{_MONTH}[-. ]+\d{{1,2}}\w{{0,2}})[-., ]+\d{{2,4}}"  # noqa: E501


def without_missing(text: pd.Series) -> pd.Series:
    """Trimmed text, with every spelling of "missing" as NaN."""
    text = text.astype(TEXT).str.replace("[\u00a0\u202f\u2009]", " ", regex=True).str.strip()
    return text.mask(text.str.lower().isin(MISSING))


def to_numbers(text: pd.Series, decimal: str) -> pd.Series:
    """NaN where the text is no number. Takes digit groups, currency signs, percents, (negatives) and negatives-."""
    if decimal == ".":
        try:
            return text.astype("float64[pyarrow]").astype(float)
        except ValueError:
            pass
    text = text.str.translate(_WIDE_FORMS) if text.str.contains("[０-９]").any() else text
    text = text.str.replace("−", "-").str.replace(r"^\((.*)\)$", r"-\1", regex=True)
    text = text.str.replace(r"^([^-]*[0-9]) ?-(%?)$", r"-\1\2", regex=True)
    if text.str.contains("[$€£¥]").any():
        text = text.str.replace(_SYMBOLS, "", regex=True)
    valid = text.str.fullmatch(_NUMBERS[decimal]) | text.str.fullmatch(r"(?i)[-+]?inf(?:inity)?")
    plain = text.where(valid).str.replace(f"[{',' if decimal == '.' else '.'} '’%]", "", regex=True)
    numbers = plain.str.replace(decimal, ".").astype(float)
    return numbers.mask(text.str.endswith("%"), numbers / 100)


def looks_like_date(text: pd.Series) -> pd.Series:
    return text.str.match(_DATE)


def shown_day_order(text: pd.Series) -> bool | None:
    """Whether dates like 25/01/2024 show that the day comes first. None if they show nothing."""
    first, mark, second = _day_and_month(text)
    if (first > 12).any() or (second > 12).any():
        return bool((first > 12).sum() > (second > 12).sum())
    return True if len(mark) and (mark == ".").all() else None  # nobody writes the month first with dots


def day_comes_first(text: pd.Series) -> bool | None:
    """As `shown_day_order`, but False where the order makes no difference."""
    first, _, second = _day_and_month(text)
    return False if (first == second).all() else shown_day_order(text)


def _day_and_month(text: pd.Series) -> tuple[pd.Series, pd.Series, pd.Series]:
    """The first number, the mark after it and the second number, of each distinct date that ends in its year."""
    parts = text.drop_duplicates().str.extract(_DAY_AND_MONTH).dropna()
    return parts[0].astype(int), parts[1], parts[2].astype(int)


def parse_dates(text: pd.Series, dayfirst: bool | None) -> pd.Series:
    """NaT where the text is no date. Times with a zone become UTC."""
    distinct = text.dropna().drop_duplicates()
    dated = distinct[looks_like_date(distinct)]
    by_day = dated.str.match(_DAY_AND_MONTH)
    if dayfirst is None and (dayfirst := day_comes_first(dated)) is None:
        raise InputError(
            f"Column {text.name!r} holds dates like {dated[by_day].iloc[0]!r}, which may have the day or the month "
            "first. Set dayfirst:true or dayfirst:false, or write dates as 2024-01-31."
        )
    dates = pd.to_datetime(dated.mask(by_day), format="ISO8601", utc=True, errors="coerce").dt.as_unit("us")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for rest, order in ((by_day, dayfirst), (dates.isna() & ~by_day, False)):
            parsed = pd.to_datetime(dated[rest], format="mixed", dayfirst=order, utc=True, errors="coerce")
            dates[rest] = parsed.dt.as_unit("us")
    lookup = pd.Series(dates.dt.tz_localize(None).to_numpy(), index=dated.to_numpy())
    return pd.Series(lookup.reindex(text.to_numpy()).to_numpy(), index=text.index, name=text.name)


def from_day_counts(days: pd.Series) -> pd.Series:
    """A spreadsheet's dates, which count days."""
    return pd.to_datetime(days, unit="D", origin="1899-12-30", errors="coerce").dt.round("s")


def to_dates(column: pd.Series) -> pd.Series:
    """A column of dates, in any form, as naive timestamps. Times with a zone become UTC."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        return column
    if column.dtype.kind == "M" or pd.api.types.infer_dtype(column) in ("date", "datetime", "empty"):
        return pd.to_datetime(column, utc=True).dt.tz_localize(None)
    text = without_missing(column).reset_index(drop=True)
    dates = parse_dates(text, None)
    if (unread := text[dates.isna() & text.notna()]).size:
        raise InputError(f"Column {column.name!r} holds dates, but {unread.iloc[0]!r} is none. Correct or empty it.")
    return dates


def is_shifted(column: pd.Series) -> bool | None:
    """Whether a column's times are in a zone other than UTC. None if they have no zone."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        return None
    present = column.dropna()
    sample = present.iloc[:: len(present) // _FEW_CELLS + 1]
    offsets = [found[1] for value in sample if (found := re.search(_OFFSET, str(value).strip()))]
    return any(re.search("[1-9]", offset) for offset in offsets) if offsets else None


def in_its_zone(dates: pd.Series, text: pd.Series) -> pd.Series:
    """Naive UTC `dates` that were read from `text`, at the largest offset that it shows, if it shows any."""
    offsets = text.dropna().drop_duplicates().str.extract(_OFFSET)[0].dropna().unique()
    if not len(offsets):
        return dates
    digits = [re.sub(r"[^-\d]", "", offset).ljust(4 + offset.startswith("-"), "0") for offset in offsets]
    minutes = [int(one[:-2]) * 60 + int(one[-2:]) * (-1 if one[0] == "-" else 1) for one in digits]
    return dates.dt.tz_localize("UTC").dt.tz_convert(
        timezone(timedelta(minutes=int(np.clip(max(minutes), -1439, 1439))))
    )


def to_floats(column: pd.Series | list[float]) -> Array:
    """A column that held numbers in training, in whatever type it has now. Infinite counts as missing."""
    if isinstance(column, list):
        return np.array([value if math.isfinite(value) else math.nan for value in column], dtype=float)
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "iufb":
        values = np.asarray(column.array, dtype=float)
    elif dtype.kind == "m":
        values = column.dt.total_seconds().to_numpy(dtype=float, na_value=np.nan)
    elif dtype.kind == "M":
        raise _no_number(column.name, column.iloc[0])
    else:
        try:
            values = column.to_numpy(dtype=float, na_value=np.nan)
        except (ValueError, TypeError):
            values = _spelt_numbers(column)
    return np.where(np.isfinite(values), values, np.nan)


def _spelt_numbers(column: pd.Series) -> Array:
    text = without_missing(labels(column))
    numbers = pd.to_numeric(text, errors="coerce").fillna(text.map({"true": 1.0, "false": 0.0}))
    if len(unread := text[numbers.isna() & text.notna()]):
        raise _no_number(column.name, unread.iloc[0])
    return numbers.to_numpy(dtype=float, na_value=np.nan)


def _no_number(name: object, value: object) -> InputError:
    return InputError(
        f"Column {name!r} held numbers in training, but here holds {value!r}. Correct or empty that cell."
    )


def _label(value: Any) -> str:
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    text = " ".join(unicodedata.normalize("NFC", str(value)).split())
    return TRUTHS.get(text.lower(), text)


def plain_cells(frame: pd.DataFrame) -> dict[str, list]:
    """A few rows' cells by column, since pandas takes far longer to hand over a column than we do to encode it."""
    return (
        dict(zip(frame.columns.tolist(), frame.to_numpy(object).T.tolist(), strict=True))
        if 0 < len(frame) <= _FEW_CELLS
        else {}
    )


def coded_labels(column: pd.Series | list[str]) -> tuple[Array, list[str]]:
    """Each row's place in a list of labels, whose last is "" for missing."""
    if isinstance(column, list):
        return np.arange(len(column)), [*map(_label, column), ""]
    try:
        codes, values = pd.factorize(column)
    except TypeError:
        raise TypeError(f"Column {column.name!r}: each argument must be a string or a number, not a list.") from None
    return codes, [*map(_label, values), ""]


def labels(column: pd.Series) -> pd.Series:
    """Categories as text, the same for 3 and 3.0, or for True and "yes". Missing is the label ""."""
    codes, texts = coded_labels(column)
    return pd.Series(np.array(texts, dtype=object)[codes], dtype=object)


def kind_of(column: pd.Series) -> str:
    """One of "number", "date", "truth" and "category", for a column of a DataFrame."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "category"
    inferred = pd.api.types.infer_dtype(column)
    if inferred == "boolean":
        return "truth"
    if column.dtype.kind in "iufm" or inferred in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        return "number"
    present = column.dropna()
    if column.dtype.kind == "M" or (len(present) and isinstance(present.iloc[0], date)):
        return "date"
    if inferred == "string" and len(present) and present.astype(TEXT).str.match(r"\d{4}-\d\d-\d\d(?:$|[ T])").all():
        return "date"
    return "category"
