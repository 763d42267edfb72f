"""Weka's ARFF format. SciPy's reader refuses string attributes and text beyond ASCII."""

import io
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

import pandas as pd

from superlevel.errors import InputError, warn
from superlevel.support.limits import check_cells
from superlevel.tables.cells import TEXT

WEIGHT = "instance_weight"
_TOKEN = re.compile(r"""'((?:\\.|[^'\\])*)'|"((?:\\.|[^"\\])*)"|(%.*)|([{}])|([^\s,{}%'"][^\s,{}%]*)|(['"])""")
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}
_JAVA_FIELDS = {
    "yyyy": "%Y", "yy": "%y", "MMMM": "%B", "MMM": "%b", "MM": "%m", "M": "%m", "dd": "%d", "d": "%d", "HH": "%H",
    "H": "%H", "hh": "%I", "h": "%I", "mm": "%M", "ss": "%S", "SSS": "%f", "a": "%p", "Z": "%z", "X": "%z",
    "XXX": "%z", "EEE": "%a", "EEEE": "%A", "DDD": "%j",
}  # fmt: skip
_OPEN, _CLOSE = object(), object()


@dataclass
class Attribute:
    """`kind` is "number", "date" or "category". `details` are a nominal one's levels, or a date's format."""

    name: str
    kind: str
    details: list[str]


def is_arff(text: str) -> bool:
    lines = (line.strip() for line in text[:100_000].split("\n"))
    return next((line for line in lines if line and line[0] != "%"), "").lower().startswith("@relation")


def read_arff(text: str, name: str) -> tuple[pd.DataFrame, dict[str, str]]:
    """Every cell as text or missing, indexed by line, and each attribute's kind."""
    parts = re.split(r"(?im)^[ \t]*@data[ \t]*(?:%.*)?$", text, maxsplit=1)
    lines = [line for line in parts[0].split("\n") if line.strip().lower().startswith("@attribute")]
    if len(parts) < 2 or not lines:
        raise InputError(f"{name} has no @attribute lines or no @data line. Is the file whole?")
    attributes, first_line = [_attribute(line, name) for line in lines], parts[0].count("\n") + 1
    cells = _plain_rows(parts[1], attributes, first_line)
    if cells is None:
        cells = _tokenised_rows(parts[1], attributes, first_line, name)
    for j, attribute in enumerate(attributes):
        if attribute.kind == "date" and attribute.details:
            cells[j] = _iso_dates(cells[j], attribute, name)
    names = [attribute.name for attribute in attributes]
    cells = cells.set_axis([*names, WEIGHT][: cells.shape[1]], axis=1)
    return cells, {attribute.name: attribute.kind for attribute in attributes}


def _tokens(line: str, where: str) -> list:
    """Values, with None for a bare question mark. Commas, tabs and spaces all part them."""
    tokens: list = []
    for single, double, comment, brace, bare, unclosed in _TOKEN.findall(line):
        if unclosed:
            raise InputError(f"{where} has a quote that is not closed. Close it, or write it as \\'.")
        if brace:
            tokens.append(_OPEN if brace == "{" else _CLOSE)
        elif bare:
            tokens.append(None if bare == "?" else bare)
        elif not comment:
            tokens.append(re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[1]), single or double))
    return tokens


def _attribute(line: str, file: str) -> Attribute:
    _, *tokens = _tokens(line, f"An @attribute line of {file}")
    if len(tokens) >= 2 and isinstance(tokens[0], str):
        details = [token for token in tokens[2:] if isinstance(token, str)]
        declared = "nominal" if tokens[1] is _OPEN else str(tokens[1]).lower()
        if declared in ("numeric", "real", "integer"):
            return Attribute(tokens[0], "number", [])
        if declared in ("nominal", "string", "date"):
            return Attribute(tokens[0], "date" if declared == "date" else "category", details)
    raise InputError(
        f"{file} has the line {line.strip()[:80]!r}. It needs a name, then numeric, string, date or levels."
    )


def _plain_rows(body: str, attributes: list[Attribute], first_line: int) -> pd.DataFrame | None:
    """For a body with only commas, which pandas reads far quicker. None for any other."""
    if re.search(r"""['"%{\t]""", body):
        return None
    with suppress(ValueError):
        cells = pd.read_csv(io.BytesIO(body.encode()), header=None, dtype=TEXT, na_filter=False, skipinitialspace=True)
        if cells.shape[1] == len(attributes) and not (cells.iloc[:, -1] == "").any():
            cells = cells.apply(lambda column: column.str.strip())
            return cells.mask(cells == "?").set_axis(cells.index + first_line + 1)
    return None


def _tokenised_rows(body: str, attributes: list[Attribute], first_line: int, file: str) -> pd.DataFrame:
    lines, rows, weights = body.split("\n"), {}, {}
    check_cells(len(lines), len(attributes), file)
    for number, line in enumerate(lines, first_line):
        where = f"Line {number} of {file}"
        tokens = _tokens(line, where)
        if len(tokens) > 3 and tokens[-3] is _OPEN and tokens[-1] is _CLOSE and isinstance(tokens[-2], str):
            tokens, weights[number] = tokens[:-3], tokens[-2]
        if tokens and tokens[0] is _OPEN and tokens[-1] is _CLOSE:
            tokens = _filled_in(tokens[1:-1], attributes, where)
        if tokens and (len(tokens) != len(attributes) or _OPEN in tokens or _CLOSE in tokens):
            raise InputError(f"{where} doesn't match the {len(attributes)} attributes. Quote values that hold spaces.")
        if tokens:
            rows[number] = tokens
    cells = pd.DataFrame(list(rows.values()), index=list(rows), columns=range(len(attributes)), dtype=TEXT)
    if weights:
        warn(f"{file} gives its rows weights, read as the column {WEIGHT!r}. Set weight:{WEIGHT}, or drop it.")
        cells[len(attributes)] = pd.Series([weights.get(number, "1") for number in rows], cells.index, dtype=TEXT)
    return cells


def _filled_in(pairs: list, attributes: list[Attribute], where: str) -> list:
    """A sparse row. What it leaves out is 0, or a nominal attribute's first level."""
    row = [next(iter(one.details), "") if one.kind == "category" else "0" for one in attributes]
    places = [str(place) for place in pairs[::2]]
    if len(pairs) % 2 or not all(re.fullmatch("[0-9]{1,6}", place) and int(place) < len(row) for place in places):
        raise InputError(f"{where} is sparse, so it must hold pairs of an attribute's number and a value.")
    for place, value in zip(places, pairs[1::2], strict=True):
        row[int(place)] = value
    return row


def _iso_dates(text: pd.Series, attribute: Attribute, file: str) -> pd.Series:
    """From the format that the attribute declares, in Java's letters."""

    def translated(found: re.Match[str]) -> str:
        return found[1] if found[1] is not None else _JAVA_FIELDS.get(found[0], found[0])

    layout = re.sub(r"'([^']*)'|([A-Za-z])\2*", translated, " ".join(attribute.details).replace("%", "%%"))
    try:
        known = {value: datetime.strptime(value, layout).isoformat() for value in text.dropna().unique()}
    except (ValueError, re.error) as error:
        raise InputError(f"The dates of {attribute.name!r} in {file} don't follow their format: {error}.") from None
    return text.map(known).astype(TEXT)
