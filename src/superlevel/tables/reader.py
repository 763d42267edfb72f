"""The one reader for users' tables: CSV, TSV, Excel, Parquet and ARFF."""

import gzip
import zipfile
import zlib
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from superlevel.errors import InputError, check_choice, warn
from superlevel.support.limits import MAX_FILE_BYTES
from superlevel.tables.arff import is_arff, read_arff
from superlevel.tables.cells import day_comes_first, kind_of, without_missing
from superlevel.tables.decoding import decode
from superlevel.tables.delimited import read_delimited
from superlevel.tables.kinds import DECIMALS, convert, detect_decimal, guess_kind
from superlevel.tables.layout import table_in
from superlevel.tables.names import check_unique, find, require, tidy
from superlevel.tables.options import ReadOptions

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass
class Cells:
    """A file's table before typing, indexed by line. Only Parquet has columns that are not text.

    `native` marks a workbook's true numbers, whose text has a decimal point whatever the locale.
    """

    name: str
    table: pd.DataFrame
    options: ReadOptions
    delimiter: str = ","
    nominal: list[str] = field(default_factory=list)
    native: pd.DataFrame | None = None

    def typed(self, columns: list[str] | None = None, kinds: dict[str, str] | None = None) -> pd.DataFrame:
        """`columns` (or all) with their types. `kinds`, such as a model's training schema, overrules guessing."""
        table = self.table if columns is None else self.table[columns]
        known = dict.fromkeys([*self.nominal, *require(self.options.categorical or [], self.table)], "category")
        known |= {found: kind for name, kind in (kinds or {}).items() if (found := find(name, table))}
        text = {str(name): without_missing(column) for name, column in table.items() if _is_text(column)}
        kind = {name: known.get(name) or guess_kind(column) for name, column in text.items()}
        marks = self._decimal_marks({name: text[name] for name in text if kind[name] == "number"})
        dayfirst = self.options.dayfirst
        if dayfirst is None and any(day_comes_first(text[name]) for name in text if kind[name] == "date"):
            dayfirst = True
        typed = {}
        for name in table:
            if name not in text:
                typed[name] = table[name].astype("category") if known.get(name) == "category" else table[name]
                continue
            cells, mark = text.pop(name), marks.get(name, ".")
            if self.native is not None and mark == ",":
                cells = cells.mask(self.native[name], cells.str.replace(".", ","))
            typed[name] = convert(cells, kind[name], mark, dayfirst, self.name)
        return pd.DataFrame(typed, index=table.index).reset_index(drop=True)

    def _decimal_marks(self, columns: dict[str, pd.Series]) -> dict[str, str]:
        if self.options.decimal is not None:
            check_choice("decimal", self.options.decimal, DECIMALS)
            return dict.fromkeys(columns, DECIMALS[self.options.decimal])
        if self.native is not None:
            columns = {name: text.mask(self.native[name]) for name, text in columns.items()}
        return detect_decimal(columns, self.delimiter)


def _is_text(column: pd.Series) -> bool:
    return column.dtype == "str" or (column.dtype == object and kind_of(column) == "category")


def read_table(path: str | Path, **options: Any) -> pd.DataFrame:
    """The table in a file, with numbers, dates, truth values and text each in their own type.

    `options` settle an ambiguous file: encoding, delimiter, decimal, dayfirst, header, sheet and categorical.
    """
    return read_cells(path, ReadOptions(**options)).typed()


def read_cells(path: str | Path, options: ReadOptions | None = None) -> Cells:
    """The content says which format a file has; its extension doesn't matter."""
    path, options = Path(path).expanduser(), options or ReadOptions()
    if not path.is_file():
        raise InputError(f"There is no file {str(path)!r}. Check the path: it starts from {Path.cwd()}.")
    _check_size(path.stat().st_size, path.name)
    try:
        with path.open("rb") as file:
            mark = file.read(4)
        if mark == b"PAR1":
            cells = _read_parquet(path, options)
        elif mark in _WORKBOOK_MARKS:
            cells = _read_workbook(path, options)
        else:
            with gzip.open(path) if mark[:2] == b"\x1f\x8b" else path.open("rb") as stream:
                raw = bytearray()
                while chunk := stream.read(2**24):
                    raw += chunk
                    _check_size(len(raw), path.name)
            cells = cells_in_text(decode(bytes(raw), options.encoding, path.name), path.name, options)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path.name} can't be read ({error}). Save it again as CSV, Excel or Parquet.") from None
    check_unique(cells.table.columns)
    if not len(cells.table):
        raise InputError(f"{path.name} has column names but no rows.")
    return cells


def cells_in_text(text: str, name: str, options: ReadOptions) -> Cells:
    if is_arff(text):
        table, nominal = read_arff(text, name)
        return Cells(name, table.rename(columns=tidy), options, nominal=nominal)
    if not text.strip():
        raise InputError(f"{name} is empty. It needs a header line and rows.")
    grid, delimiter = read_delimited(text, options.delimiter, name)
    return Cells(name, table_in(grid, options.header, name), options, delimiter)


def _check_size(n_bytes: int, name: str) -> None:
    if n_bytes > MAX_FILE_BYTES:
        raise InputError(f"{name} is over the limit of {MAX_FILE_BYTES / 2**30:g} GB. Use a sample of its rows.")


def _read_parquet(path: Path, options: ReadOptions) -> Cells:
    table = pd.read_parquet(path)
    table = table.reset_index(drop=table.index.names == [None]).rename(columns=tidy)
    table.index += 1
    return Cells(path.name, table, options)


def _cell_text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return value.isoformat() if isinstance(value, date) else str(value)


def _read_workbook(path: Path, options: ReadOptions) -> Cells:
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    sheet = None if options.sheet is None else str(options.sheet)
    if sheet is None:
        sheet = max(sheets, key=lambda name: sheets[name].height * sheets[name].width)
        if sum(one.height > 1 and one.width > 1 for one in sheets.values()) > 1:
            warn(f"{path.name} has the sheets {list(sheets)}. Read the largest, {sheet!r}; set `sheet` for another.")
    check_choice("sheet", sheet, list(sheets))
    values = pd.DataFrame(sheets[sheet].to_python(skip_empty_area=False), dtype=object)
    values.index += 1
    table = table_in(values.map(_cell_text).astype("str"), options.header, path.name)
    check_unique(table.columns)
    numbers = {_cell_text(value) for value in values.to_numpy().ravel() if isinstance(value, float)}
    return Cells(path.name, table, options, native=table.isin(numbers))
