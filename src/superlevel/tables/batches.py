"""Reading a table of any length a batch at a time. Parquet and delimited text stream; other files are read whole."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import IO

import pandas as pd
import pyarrow.parquet

from superlevel.errors import InputError
from superlevel.support.locations import Location, files_at
from superlevel.tables.archives import STREAMS
from superlevel.tables.cells import TEXT
from superlevel.tables.decoding import decode, marked_encoding
from superlevel.tables.delimited import DELIMITERS, detect_delimiter, sample_rows
from superlevel.tables.layout import header_line, table_in
from superlevel.tables.names import check_unique
from superlevel.tables.options import ReadOptions
from superlevel.tables.parts import check_same_columns, rows_of, with_partitions
from superlevel.tables.reader import cells_in_file, columnar_frame, damage_named, is_delimited
from superlevel.tables.schema import Cells

# A batch takes about a second to score, which hides the cost of a Dask task, and some 50 MB.
BATCH_ROWS = 32_768
_BATCH_CELLS = 1_000_000
_WHOLE_BYTES = 2**22  # a smaller file is read whole, so that rows that sum the others can be found
_BLOCK_BYTES = 2**20
_READ_LENGTH = 2**16  # pandas' parser sets aside dozens of bytes for each character of one read
_LAYOUT_LINES = 1000  # titles and the header lie within the first so many


@dataclass
class Batch:
    """Rows of one file. `start` rows came before them, and `share` of the table has been read at their end."""

    cells: Cells
    start: int
    share: float


def read_batches(address: str, options: ReadOptions) -> Iterator[Batch]:
    """The rows of a file, a folder or a glob, in order. Every batch has the first one's columns."""
    files, first, start = files_at(address), None, 0
    for number, file in enumerate(files):
        for cells, share in _batches_of(file, options, alone=len(files) == 1):
            if not len(cells.table):
                continue
            cells = with_partitions(cells, file, address)
            first = first or Cells(cells.name, cells.table.iloc[:0].copy(), options)
            yield Batch(check_same_columns(cells, first), start, (number + share) / len(files))
            start += len(cells.table)
    if first is None:
        raise InputError(f"{address} has column names but no rows.")


def _batch_rows(n_columns: int) -> int:
    return min(BATCH_ROWS, _BATCH_CELLS // max(n_columns, 1))


def _batches_of(file: Location, options: ReadOptions, alone: bool) -> Iterator[tuple[Cells, float]]:
    """Each batch, and the share of the file that has been read at its end."""
    size = file.system.size(file.path) or 0
    with file.open() as source, damage_named(file.name):
        mark = source.read(16)
        source.seek(0)
        if mark.startswith(b"PAR1") and (size > _WHOLE_BYTES or not alone or _is_long(source)):
            yield from _parquet_batches(source, file.name, options)
            return
        source.seek(0)
        opener = next((opener for start, opener in STREAMS.items() if mark.startswith(start)), None)
        stream = source if opener is None else opener(source)  # type: ignore[operator]
        head = stream.read(_WHOLE_BYTES)
        if len(head) == _WHOLE_BYTES and is_delimited(head, options):
            blocks = chain([head], iter(lambda: stream.read(_BLOCK_BYTES), b""))
            for cells in _delimited_batches(_decoded(blocks, options, file.name), file.name, options):
                yield cells, source.tell() / max(size, source.tell())
            return
    cells = cells_in_file(file, options, alone)
    n_rows, step = len(cells.table), _batch_rows(cells.table.shape[1])
    for start in range(0, n_rows, step):
        yield rows_of(cells, slice(start, start + step)), min(start + step, n_rows) / n_rows


def _is_long(source: IO[bytes]) -> bool:
    """A small Parquet file can hold a great many rows."""
    return pyarrow.parquet.read_metadata(source).num_rows > BATCH_ROWS


def _parquet_batches(source: IO[bytes], name: str, options: ReadOptions) -> Iterator[tuple[Cells, float]]:
    # Without a buffer size, Arrow would load a whole row group, which may be the whole file.
    file = pyarrow.parquet.ParquetFile(source, buffer_size=_BLOCK_BYTES // 4, pre_buffer=False)
    done = 0
    for rows in file.iter_batches(_batch_rows(file.metadata.num_columns), use_threads=False):
        table = columnar_frame(rows, first_line=done + 1)
        check_unique(table.columns)
        done += len(table)
        yield Cells(name, table, options), done / file.metadata.num_rows


def _decoded(blocks: Iterator[bytes], options: ReadOptions, name: str) -> Iterator[str]:
    """The text, in pieces that end at a line's end."""
    head = next(blocks)
    blocks = chain([head], blocks)
    encoding = options.encoding or marked_encoding(head)
    if encoding:
        decode(b"", encoding, name)  # names an unknown encoding
        blocks = (text.encode() for text in codecs.iterdecode(blocks, encoding))
    rest = b""
    for block in blocks:
        block = rest + block
        end = block.rfind(b"\n") + 1 or block.rfind(b"\r", 0, -1) + 1
        rest = block[end:]
        yield decode(block[:end], encoding and "utf-8", name)
    yield decode(rest, encoding and "utf-8", name)


class _TextStream(io.TextIOBase):
    """Pieces of text as a file for pandas' parser, which takes reads of any length."""

    def __init__(self, pieces: Iterable[str]) -> None:
        self.pieces = (
            piece[start : start + _READ_LENGTH] for piece in pieces for start in range(0, len(piece), _READ_LENGTH)
        )

    def read(self, size: int | None = -1) -> str:
        return next(self.pieces, "")


def _delimited_batches(pieces: Iterator[str], name: str, options: ReadOptions) -> Iterator[Cells]:
    """The start of the file settles the delimiter and the header. Each batch is then read under that header."""
    head, delimiter = next(pieces), options.delimiter
    if declared := re.match(r'"?sep=(.)"?\n', head):
        delimiter, head = delimiter or declared[1], head[declared.end() - 1 :]
    delimiter = DELIMITERS.get(delimiter, delimiter) if delimiter else detect_delimiter(head)
    width = max(map(len, sample_rows(head, delimiter)), default=1)
    reader = pd.read_csv(
        _TextStream(chain([head], pieces)), sep=delimiter, header=None, names=range(width + 1), dtype=TEXT,
        na_filter=False, skip_blank_lines=False, skipinitialspace=True, index_col=False, chunksize=_batch_rows(width),
    )  # fmt: skip
    grids = (grid.set_axis(grid.index + 1) for grid in reader)
    grid = next(grids)
    line = options.header or header_line(grid.head(_LAYOUT_LINES))
    header, opens = grid[grid.index == line], True
    while grid is not None:
        following = next(grids, None)
        lines = grid if opens else pd.concat([header, grid])
        table = table_in(lines, options.header if opens else line, name, opens=opens, closes=following is None)
        check_unique(table.columns)
        yield Cells(name, table, options, delimiter)
        grid, opens = following, False
