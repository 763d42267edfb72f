"""The one reader for users' tables: CSV, TSV, Excel, Parquet, Feather, JSON and ARFF, packed or not."""

import io
import lzma
import zipfile
import zlib
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow
import pyarrow.feather
import pyarrow.parquet
from python_calamine import CalamineError, CalamineWorkbook

from superlevel.errors import InputError, check_choice, warn
from superlevel.support import limits
from superlevel.tables.archives import ZIP_MARK, unpacked
from superlevel.tables.arff import is_arff, read_arff
from superlevel.tables.decoding import decode
from superlevel.tables.delimited import read_delimited
from superlevel.tables.json_rows import is_json, read_json
from superlevel.tables.layout import table_in
from superlevel.tables.names import check_unique, tidy
from superlevel.tables.options import ReadOptions
from superlevel.tables.schema import Cells
from superlevel.tables.summaries import without_summaries

_WORKBOOK_MARKS = (ZIP_MARK, b"\xd0\xcf\x11\xe0")
_FEATHER_MARKS = (b"ARROW1", b"FEA1")
_DAMAGE = (
    OSError, EOFError, ValueError, NotImplementedError, CalamineError, zipfile.BadZipFile, zlib.error, lzma.LZMAError,
    pyarrow.ArrowException,
)  # fmt: skip


def read_table(path: str | Path, **options: Any) -> pd.DataFrame:
    """The table in a file, with numbers, dates, truth values and text each in their own type.

    `options` settle an ambiguous file: encoding, delimiter, decimal, dayfirst, header, sheet and categorical.
    """
    return read_cells(path, ReadOptions(**options)).typed()


def read_cells(path: str | Path, options: ReadOptions | None = None) -> Cells:
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {str(path)!r}. Check the path: it starts from {Path.cwd()}.")
    limits.check_size(path.stat().st_size, path.name)
    return cells_in_bytes(path.read_bytes(), path.name, options or ReadOptions())


def cells_in_bytes(raw: bytes, name: str, options: ReadOptions) -> Cells:
    """The content says which format a file has; its extension doesn't matter."""
    try:
        raw = unpacked(raw, name, options.sheet)
        if raw.startswith((b"PAR1", *_FEATHER_MARKS)):
            cells = Cells(name, _read_columnar(raw, name), options)
        elif raw.startswith(_WORKBOOK_MARKS):
            cells = _read_workbook(unpacked(raw, name, None), name, options)
        else:
            cells = _cells_in_text(decode(raw, options.encoding, name), name, options)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{name} can't be read ({error}). Save it again as CSV, Excel or Parquet.") from None
    check_unique(cells.table.columns)
    if not len(cells.table):
        raise InputError(f"{name} has column names but no rows.")
    table = without_summaries(cells.table, name)
    return replace(cells, table=table, native=None if cells.native is None else cells.native.loc[table.index])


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
    return Cells(name, values.map(_cell_text).astype("str"), options, native=native)


def _read_columnar(raw: bytes, name: str) -> pd.DataFrame:
    if raw.startswith(_FEATHER_MARKS):
        table = pyarrow.feather.read_table(pyarrow.BufferReader(raw))
    else:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(raw))
        limits.check_cells(file.metadata.num_rows, file.metadata.num_columns, name)
        table = file.read()
    frame = table.to_pandas()
    frame = frame.reset_index(drop=frame.index.names == [None]).rename(columns=tidy)
    return frame.set_axis(frame.index + 1)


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
    table = table_in(values.map(_cell_text).astype("str"), options.header, name)
    check_unique(table.columns)
    numbers = {_cell_text(value) for value in values.to_numpy().ravel() if isinstance(value, float)}
    return Cells(name, table, options, native=table.isin(numbers))
