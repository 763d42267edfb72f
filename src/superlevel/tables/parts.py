"""Several files, or several batches, as one table."""

import re
from dataclasses import replace
from urllib.parse import unquote

import pandas as pd

from superlevel.errors import InputError
from superlevel.support.arrays import Array
from superlevel.support.locations import Location
from superlevel.tables.cells import TEXT
from superlevel.tables.names import find, tidy
from superlevel.tables.schema import Cells

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def with_partitions(cells: Cells, file: Location, address: str) -> Cells:
    """With a column for each folder such as `year=2024`. Spark and Arrow keep that column in the path alone."""
    if file.address == address:
        return cells
    root = re.split(r"[*?\[]", Location.of(address).path)[0].rpartition("/")[0]
    folders = file.path.removeprefix(root).split("/")[:-1]
    pairs = [folder.split("=", 1) for folder in folders if "=" in folder]
    values = {tidy(unquote(name)): "" if value == _NO_VALUE else unquote(value) for name, value in pairs}
    added = {name: value for name, value in values.items() if find(name, cells.table) is None}
    native = None if cells.native is None else cells.native.assign(**dict.fromkeys(added, False))
    table = cells.table.assign(**added).astype(dict.fromkeys(added, TEXT))
    return replace(cells, name=file.path.removeprefix(root).lstrip("/"), table=table, native=native)


def check_same_columns(cells: Cells, first: Cells) -> Cells:
    """`cells`, with its columns in the order of the first part's."""
    if odd := set(cells.table) ^ set(first.table):
        raise InputError(
            f"{cells.name} and {first.name} differ in the columns {sorted(odd)[:10]}. Give every part the same "
            "columns, or choose the parts with a glob such as parts/*.parquet."
        )
    return replace(cells, table=cells.table[first.table.columns])


def joined(parts: list[Cells], name: str) -> Cells:
    """One table, whose lines are counted through all the parts."""
    if len(parts) == 1:
        return parts[0]
    table = pd.concat([part.table for part in parts])
    if len({part.name for part in parts}) > 1:
        table.index = pd.RangeIndex(1, len(table) + 1)
    native = None
    if any(part.native is not None for part in parts):
        marks = [pd.DataFrame(False, p.table.index, p.table.columns) if p.native is None else p.native for p in parts]
        native = pd.concat(marks).set_axis(table.index)
    return replace(parts[0], name=name, table=table, native=native)


def rows_of(cells: Cells, positions: slice | Array) -> Cells:
    """The rows at a slice, a mask or an array of positions."""
    native = None if cells.native is None else cells.native.iloc[positions]
    return replace(cells, table=cells.table.iloc[positions], native=native)
