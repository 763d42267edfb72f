"""JSON and JSON Lines, in the layouts that pandas and web services write."""

import json
import re
from typing import Any

import pandas as pd

from superlevel.errors import InputError
from superlevel.support.limits import check_cells, check_width

_COMMENT = re.compile(r"(?m)^[ \t]*(?://|#|```|/\*).*$")


def is_json(text: str) -> bool:
    return bool(re.match(r'\s*(?:\[\s*[\[\]{]|\{\s*["}])', _COMMENT.sub("", text[:5000])))


def read_json(text: str, name: str) -> pd.DataFrame:
    """Cells as Python values, indexed from 1. Nested objects become columns such as `address.town`."""
    try:
        records = [_flattened(record) for record in _records(_documents(_tidied(text), name), name)]
    except RecursionError:
        raise InputError(f"{name} is nested too deeply to be a table. Write one flat object for each row.") from None
    names = list(dict.fromkeys(key for record in records for key in record))
    if not names:
        raise InputError(f"{name} is empty. It needs one object for each row.")
    check_width(len(names), 0)
    check_cells(len(records), len(names), name)
    cells = [[record.get(key) for key in names] for record in records]
    return pd.DataFrame(cells, columns=names, index=range(1, len(records) + 1), dtype=object)


def _tidied(text: str) -> str:
    """Without what hand-edited JSON picks up: lines of comment, a Markdown fence, and a comma before a bracket."""
    text = _COMMENT.sub("", text)
    if re.search(r",\s*[\]}]", text):
        text = re.sub(r'("(?:[^"\\]|\\.)*+")|,(?=\s*[\]}])', lambda found: found[1] or "", text)
    return text


def _documents(text: str, name: str) -> list[Any]:
    decoder, documents, place = json.JSONDecoder(strict=False), [], 0
    start = re.compile(r"[^\s,]")
    while found := start.search(text, place):
        try:
            document, place = decoder.raw_decode(text, found.start())
        except ValueError as error:
            raise InputError(f"{name} is not valid JSON: {error}. Mend that place, or save it again.") from None
        documents.append(document)
    return documents


def _records(documents: list[Any], name: str) -> list[dict]:
    content = documents if len(documents) > 1 else documents[0]
    if isinstance(content, dict):
        content = _rows_in(content, name)
    if content and all(isinstance(row, list) for row in content):  # the first is the header
        header, *rows = content
        if all(isinstance(key, str) for key in header) and all(
            len(row) == len(set(header)) == len(header) for row in rows
        ):
            content = [dict(zip(header, row, strict=True)) for row in rows]
    if not isinstance(content, list) or not all(isinstance(row, dict) for row in content):
        raise InputError(f'{name} is JSON, but no table. Write one object for each row, as in [{{"area": 80}}].')
    return content


def _rows_in(document: dict, name: str) -> list:
    values = list(document.values())
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return [document["columns"], *document["data"]]
    tables = {
        key: value
        for key, value in document.items()
        if value and isinstance(value, list) and isinstance(value[0], dict)
    }
    if len(tables) > 1:
        raise InputError(f"{name} holds several tables: {list(tables)}. Save the one you want by itself.")
    if tables:
        return next(iter(tables.values()))
    if values and all(isinstance(value, list) for value in values):
        if len({len(value) for value in values}) > 1:
            raise InputError(f"The columns of {name} have different lengths. Fill them with null.")
        return [list(document), *map(list, zip(*values, strict=True))]
    if values and all(isinstance(value, dict) for value in values):
        inner = list(dict.fromkeys(key for value in values for key in value))
        by_row = (
            all(key[:1].isdigit() for key in document)
            or not all(key[:1].isdigit() for key in inner)
            and len(values) > len(inner)
        )
        check_cells(len(inner), len(values), name)
        return values if by_row else [{column: cells.get(key) for column, cells in document.items()} for key in inner]
    return [document]


def _flattened(record: dict, prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = json.dumps(value) if isinstance(value, list) else value
    return flat
