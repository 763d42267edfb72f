"""Writing a table of any length to the address that the user names, whole or not at all."""

import re
import tempfile
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow
import pyarrow.parquet

from superlevel.errors import InputError
from superlevel.reporting.export import TABLE_SUFFIXES, defused, write_table
from superlevel.support.locations import COMPLETE_MARK, Location, atomic_output, explained, files_at

_PART_ROWS = 2**24  # about a gigabyte
_OWN_FILE = rf"answers-\d+\.parquet|{COMPLETE_MARK}|\.partial-\w+|\.DS_Store"
_EXCEL_ROWS = 2**20


class Spool:
    """A table that is kept on disk in batches. The file has no name, so even a killed run leaves nothing behind.

    Batches may differ in their columns, and in a column's type. They are read back with all columns, in one type each.
    """

    def __init__(self, batches: Iterable[pd.DataFrame]) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._sizes: list[int] = []
        self._types: dict[str, Any] = {}
        self._names: list[str] = []
        self._n_rows = 0
        for batch in batches:
            self._append(pyarrow.Table.from_pandas(batch, preserve_index=False, nthreads=1))

    def __len__(self) -> int:
        return self._n_rows

    def __del__(self) -> None:
        self._file.close()

    def _append(self, table: pyarrow.Table) -> None:
        for position, field in enumerate(table.schema):
            if field.name not in self._types:
                after = self._names.index(table.column_names[position - 1]) + 1 if position else 0
                self._names.insert(after, field.name)
            self._types[field.name] = _common_type(self._types.get(field.name, field.type), field.type)
        if not self._sizes or table.column_names == self._names:
            self._pandas_types = table.schema.metadata
        start = self._file.tell()
        options = pyarrow.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
        with pyarrow.ipc.new_stream(self._file, table.schema, options=options) as writer:
            writer.write_table(table)
        self._sizes.append(self._file.tell() - start)
        self._n_rows += len(table)

    @property
    def schema(self) -> pyarrow.Schema:
        return pyarrow.schema([(name, self._types[name]) for name in self._names], self._pandas_types)

    def tables(self) -> Iterator[pyarrow.Table]:
        start, schema = 0, self.schema
        for size in self._sizes:
            self._file.seek(start)
            table = pyarrow.ipc.open_stream(self._file.read(size)).read_all()
            start += size
            columns = [
                table[field.name].cast(field.type, safe=False)
                if field.name in table.column_names
                else pyarrow.nulls(len(table), field.type)
                for field in schema
            ]
            yield pyarrow.table(columns, schema=schema)

    def frames(self) -> Iterator[pd.DataFrame]:
        return (table.to_pandas(use_threads=False) for table in self.tables())

    def to_frame(self) -> pd.DataFrame:
        return pyarrow.concat_tables(self.tables()).to_pandas()

    def to_parquet(self, path: Any) -> None:
        """Named as a DataFrame's method, so that a catalog entry can save either."""
        _write_parquet(self.tables(), self.schema, path)


def _common_type(one: pyarrow.DataType, other: pyarrow.DataType) -> pyarrow.DataType:
    """Such as floats for integers and floats, or text for numbers and text."""
    schemas = [pyarrow.schema([("column", kind)]) for kind in (one, other)]
    try:
        return pyarrow.unify_schemas(schemas, promote_options="permissive").field(0).type
    except pyarrow.ArrowException:
        return pyarrow.large_string()


def check_output(output: str, inputs: Iterable[str | None] = (), also: tuple[str, ...] = ()) -> None:
    """Refuses an output that could not be written, before any work is done. `also` are further extensions."""
    location = Location.of(output)
    if location.suffix and location.suffix not in (suffixes := TABLE_SUFFIXES + also):
        raise InputError(
            f"output must end in one of {', '.join(suffixes)}, or name a folder for Parquet parts, unlike {output!r}."
        )
    check_apart(output, inputs)
    _check_replaceable(location)


def check_apart(output: str, inputs: Iterable[str | None]) -> None:
    location = Location.of(output)
    for address in filter(None, inputs):
        source = Location.of(address)
        if location.holds(source) or any(location.holds(file) for file in files_at(address)):
            raise InputError(f"The output would overwrite the input {address}. Choose another output.")
        if source.holds(location):
            raise InputError(f"The output would become a part of the input {address}. Choose another folder.")


def _check_replaceable(location: Location) -> None:
    system, path = location.system, location.path
    with explained(location):
        if location.suffix:
            if system.isdir(path):
                raise InputError(f"{location.address} is a folder. Name a file in it, or another output.")
        elif system.exists(path):
            names = [name.rstrip("/").rpartition("/")[2] for name in system.ls(path, detail=False)]
            if not all(re.fullmatch(_OWN_FILE, name) for name in names):
                raise InputError(
                    f"{location.address} holds other files than earlier answers. Name a new folder, or a file such as "
                    f"{location.address.rstrip('/')}/regions.csv."
                )


def write_output(table: pd.DataFrame | Spool, output: str) -> None:
    """The extension gives the format. An address with none becomes a folder of Parquet parts."""
    location, spool = Location.of(output), table if isinstance(table, Spool) else Spool([table])
    _check_replaceable(location)
    with atomic_output(location) as path:
        if not location.suffix:
            _write_parts(spool, path)
        elif location.suffix == ".parquet":
            spool.to_parquet(path)
        elif location.suffix == ".xlsx":
            if len(spool) >= _EXCEL_ROWS:
                raise InputError(f"Excel holds {_EXCEL_ROWS - 1:,} rows, not {len(spool):,}. Write .csv or .parquet.")
            write_table(spool.to_frame(), path)
        else:
            delimiter = "\t" if location.suffix == ".tsv" else ","
            for number, frame in enumerate(spool.frames()):
                defused(frame).to_csv(path, sep=delimiter, index=False, header=not number, mode="a")


def _write_parquet(tables: Iterable[pyarrow.Table], schema: pyarrow.Schema, path: Any) -> None:
    # Floats hardly ever repeat, so a dictionary of them only takes time.
    repeating = [field.name for field in schema if not pyarrow.types.is_floating(field.type)]
    with pyarrow.parquet.ParquetWriter(path, schema, use_dictionary=repeating) as writer:
        for table in tables:
            writer.write_table(table)


def _write_parts(spool: Spool, folder: Path) -> None:
    def numbered() -> Iterator[tuple[int, pyarrow.Table]]:
        n_rows = 0
        for table in spool.tables():
            yield n_rows // _PART_ROWS, table
            n_rows += len(table)

    folder.mkdir()
    for number, group in groupby(numbered(), key=lambda pair: pair[0]):
        _write_parquet((table for _, table in group), spool.schema, folder / f"answers-{number:05d}.parquet")
    (folder / COMPLETE_MARK).touch()
