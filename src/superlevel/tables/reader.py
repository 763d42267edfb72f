"""The one reader for users' tables: CSV, TSV, Excel, Parquet, Feather, JSON and ARFF, packed or not."""

import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.feather
import pyarrow.parquet
from python_calamine import CalamineError, CalamineWorkbook

from superlevel.errors import InputError, check_choice, collected_warnings, warn
from superlevel.support import limits
from superlevel.support.locations import Location, explained, files_at
from superlevel.tables.archives import ZIP_MARK, unpacked
from superlevel.tables.arff import is_arff, read_arff
from superlevel.tables.cells import TEXT
from superlevel.tables.decoding import decode, marked_encoding
from superlevel.tables.delimited import read_delimited
from superlevel.tables.json_rows import is_json, read_json
from superlevel.tables.layout import table_in
from superlevel.tables.names import check_unique, tidy
from superlevel.tables.options import ReadOptions
from superlevel.tables.parts import check_same_columns, joined, with_partitions
from superlevel.tables.schema import Cells
from superlevel.tables.summaries import without_summaries

_WORKBOOK_MARKS = (ZIP_MARK, b"\xd0\xcf\x11\xe0")
_FEATHER_MARKS = (b"ARROW1", b"FEA1")
_COLUMNAR_MARKS = (b"PAR1", *_FEATHER_MARKS)
_DAMAGE = (
    OSError, EOFError, ValueError, NotImplementedError, CalamineError, zipfile.BadZipFile, zlib.error, lzma.LZMAError,
    pyarrow.ArrowException,
)  # fmt: skip


def read_table(path: str | Path, **options: Any) -> pd.DataFrame:
    """Read a table as the pipelines do, with numbers, dates, booleans and text each in their own type.

    The content decides the format: CSV, TSV, Excel, Parquet, Feather, JSON, JSON Lines or ARFF, also compressed.

    Parameters
    ----------
    path : str or Path
        A file, a folder of parts or a glob, at a local path or any fsspec address.
    **options
        Settings for an ambiguous file, each of which is otherwise worked out from its content: `encoding`,
        `delimiter`, `decimal`, `dayfirst`, `header` (a line number, from 1), `sheet`, and `categorical` (columns of
        labels that look like numbers).

    Returns
    -------
    DataFrame
        The table, with a row for each record.

    Examples
    --------
    >>> from pathlib import Path
    >>> from superlevel import read_table
    >>> _ = Path("sales.csv").write_text("town;price\\nGhent;1.200,50\\nLeeds;980,25\\n")
    >>> read_table("sales.csv")["price"].tolist()
    [1200.5, 980.25]
    """
    return read_cells(path, ReadOptions(**options)).typed()


def read_cells(path: str | Path, options: ReadOptions | None = None) -> Cells:
    """The whole of a file, or of the parts in a folder or a glob, at a local path or any fsspec address."""
    address, options = str(path), options or ReadOptions()
    files = files_at(address)
    parts = [with_partitions(cells_in_file(file, options, len(files) == 1), file, address) for file in files]
    if not (parts := [part for part in parts if len(part.table)]):
        raise InputError(f"{address} has column names but no rows.")
    return joined([check_same_columns(part, parts[0]) for part in parts], Location.of(address).name)


def cells_in_file(file: Location, options: ReadOptions, alone: bool) -> Cells:
    """One of several parts may be empty. A program wrote it, so it is not searched for rows that sum the others."""
    with explained(file):
        limits.check_size(file.system.size(file.path) or 0, file.name)
        with file.open() as source:
            raw = source.read()
    return cells_in_bytes(raw, file.name, options) if alone else _all_cells(raw, file.name, options)


def cells_in_bytes(raw: bytes, name: str, options: ReadOptions) -> Cells:
    """The content says which format a file has; its extension doesn't matter."""
    cells = _all_cells(raw, name, options)
    if not len(cells.table):
        raise InputError(f"{name} has column names but no rows.")
    return without_summary_rows(cells)


def without_summary_rows(cells: Cells) -> Cells:
    table = without_summaries(cells.table, cells.name)
    return replace(cells, table=table, native=None if cells.native is None else cells.native.loc[table.index])


def _all_cells(raw: bytes, name: str, options: ReadOptions) -> Cells:
    with damage_named(name):
        raw = unpacked(raw, name, options.sheet)
        if raw.startswith(_COLUMNAR_MARKS):
            cells = Cells(name, _read_columnar(raw, name), options)
        elif raw.startswith(_WORKBOOK_MARKS):
            cells = _read_workbook(unpacked(raw, name, None), name, options)
        else:
            cells = _cells_in_text(decode(raw, options.encoding, name), name, options)
    check_unique(cells.table.columns)
    return cells


@contextmanager
def damage_named(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, PermissionError):
        raise
    except _DAMAGE as error:
        raise InputError(f"{name} can't be read ({error}). Save it again as CSV, Excel or Parquet.") from None


def is_delimited(head: bytes, options: ReadOptions) -> bool:
    """Whether a file that starts so is CSV or one of its kin."""
    if head.startswith(_COLUMNAR_MARKS + _WORKBOOK_MARKS):
        return False
    try:
        text = head.decode(options.encoding or marked_encoding(head) or "utf-8", errors="replace")
    except LookupError:
        return False  # the whole file's reader names the unknown encoding
    return not is_arff(text) and not is_json(text)


def cells_in_request(raw: bytes, name: str) -> Cells:
    """For CSV that a program sent. A bad cell is an error, and so is a row that a file's reader would leave out."""
    with collected_warnings() as messages, damage_named(name):
        cells = _cells_in_text(decode(raw, "utf-8", name), name, ReadOptions())
    if messages:
        raise InputError(f"Send one header line and then only rows. {messages[0]}")
    if len(skipped := np.flatnonzero(np.diff(cells.table.index) > 1)):
        raise InputError(f"Line {cells.table.index[skipped[0]] + 1} of {name.lower()} holds no row. Take it out.")
    check_unique(cells.table.columns)
    return replace(cells, strict=True)


def cells_in_frame(frame: pd.DataFrame, name: str) -> Cells:
    """For rows that come as values rather than as a file."""
    frame = frame.rename(columns=tidy).set_axis(range(1, len(frame) + 1))
    check_unique(frame.columns)
    return replace(_cells_in_values(frame.astype(object), name, ReadOptions()), strict=True)


def _cells_in_text(text: str, name: str, options: ReadOptions) -> Cells:
    if is_arff(text):
        table, kinds = read_arff(text, name)
        return Cells(name, table.rename(columns=tidy), options, declared={tidy(key): kinds[key] for key in kinds})
    if is_json(text):
        values = read_json(text, name).rename(columns=tidy)
        check_unique(values.columns)
        return _cells_in_values(values, name, options)
    if not text.strip():
        raise InputError(f"{name} is empty. It needs a header line and rows.")
    grid, delimiter = read_delimited(text, options.delimiter, name)
    return Cells(name, table_in(grid, options.header, name), options, delimiter)


def _cells_in_values(values: pd.DataFrame, name: str, options: ReadOptions) -> Cells:
    native = values.map(lambda value: isinstance(value, int | float)).astype(bool)
    return Cells(name, values.map(_cell_text).astype(TEXT), options, native=native)


def _read_columnar(raw: bytes, name: str) -> pd.DataFrame:
    if raw.startswith(_FEATHER_MARKS):
        table = pyarrow.feather.read_table(pyarrow.BufferReader(raw))
    else:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(raw))
        limits.check_cells(file.metadata.num_rows, file.metadata.num_columns, name)
        table = file.read()
    return columnar_frame(table)


def columnar_frame(table: pyarrow.Table | pyarrow.RecordBatch, first_line: int = 1) -> pd.DataFrame:
    frame = table.to_pandas()
    frame = frame.reset_index(drop=frame.index.names == [None]).rename(columns=tidy)
    return frame.set_axis(frame.index + first_line)


def _cell_text(value: Any) -> str:
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return value.isoformat() if isinstance(value, date) else str(value).encode(errors="replace").decode()


def _read_workbook(raw: bytes, name: str, options: ReadOptions) -> Cells:
    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    sheets = {title: book.get_sheet_by_name(title) for title in book.sheet_names}
    sheet = None if options.sheet is None else str(options.sheet)
    if sheet is None:
        sheet = max(sheets, key=lambda title: sheets[title].height * sheets[title].width)
        if sum(one.height > 1 and one.width > 1 for one in sheets.values()) > 1:
            warn(f"{name} has the sheets {list(sheets)}. Read the largest, {sheet!r}; set `sheet` for another.")
    check_choice("sheet", sheet, list(sheets))
    values = pd.DataFrame(sheets[sheet].to_python(skip_empty_area=False), dtype=object)
    values.index += 1
    table = table_in(values.map(_cell_text).astype(TEXT), options.header, name)
    check_unique(table.columns)
    numbers = {_cell_text(value) for value in values.to_numpy().ravel() if isinstance(value, float)}
    return Cells(name, table, options, native=table.isin(numbers))
