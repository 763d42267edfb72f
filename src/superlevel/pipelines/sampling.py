"""Reading as much of a table as a fit has memory for."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from superlevel.errors import InputError, warn
from superlevel.preprocessing.timeline import as_times
from superlevel.support.arrays import Array
from superlevel.support.locations import Location
from superlevel.tables.batches import read_batches
from superlevel.tables.cells import kind_of, labels
from superlevel.tables.names import require
from superlevel.tables.options import ReadOptions
from superlevel.tables.parts import joined, rows_of
from superlevel.tables.reader import without_summary_rows
from superlevel.tables.schema import Cells

# A run takes about 1 GB, and 100 bytes more for each cell. Twice that leaves room for text and for other programs.
_BASE_BYTES = 2**30
_BYTES_PER_CELL = 200
_LEAST_ROWS = 10_000
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_bytes() -> int:
    """The machine's memory, or the container's limit. What is free just now would give each run another sample."""
    limits = [psutil.virtual_memory().total]
    for file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    return min(limits)


@dataclass
class Sample:
    """How to choose at most `max_rows` rows. None means as many as fit in memory.

    Each row gets a key, and those with the smallest keys are kept: the latest in `time`, the last if the rows are
    `ordered`, whole subjects at random, or else rows at random. No key depends on a target, so the sample is as
    exchangeable with new rows as the table is.
    """

    max_rows: int | None = None
    seed: int = 0
    subject: str | None = None
    time: str | None = None
    ordered: bool = False

    def read(self, address: str, options: ReadOptions | None = None) -> Cells:
        """The whole table if it fits, and else a sample in the table's order. It is read once."""
        held: list[Cells] = []
        keys: list[Array] = []
        n_read, cutoff, rng = 0, np.inf, np.random.default_rng(self.seed)
        for batch in read_batches(address, options or ReadOptions()):
            limit = self.max_rows or _rows_that_fit(batch.cells.table.shape[1])
            held.append(batch.cells)
            n_read += len(batch.cells.table)
            if n_read <= limit:
                continue
            # Keys are needed only once the table has turned out too long.
            end = n_read - sum(len(cells.table) for cells in held[len(keys) :])
            for cells in held[len(keys) :]:
                end += len(cells.table)
                keys.append(self._keys(cells, end, rng))
            held[-1], keys[-1] = rows_of(held[-1], keys[-1] < cutoff), keys[-1][keys[-1] < cutoff]
            if sum(map(len, keys)) > 1.25 * limit:  # dropping rows after every batch would copy the sample each time
                held, keys, cutoff = _smallest(held, keys, limit, cutoff)
        name = Location.of(address).name
        if not keys:
            one_file = len({cells.name for cells in held}) == 1
            return without_summary_rows(joined(held, name)) if one_file and len(held) > 1 else joined(held, name)
        held = _smallest(held, keys, limit, cutoff)[0]
        if not held:
            raise InputError(
                f"More than {limit:,} rows of {name} share one {'time' if self.time else 'subject'}, so no sample of "
                "that size can keep them together. Raise max_rows."
            )
        sample = replace(joined(held, name), name=name)
        reason = f"max_rows is {limit:,}" if self.max_rows else "more than a fit has memory for"
        warn(
            f"{name} has {n_read:,} rows, and {reason}. The model is fitted and tested on {len(sample.table):,} of "
            f"them: {self._description}. Set max_rows for another number."
        )
        return sample

    @property
    def _description(self) -> str:
        if self.time or self.ordered:
            return f"the latest by {self.time!r}" if self.time else "the last in the table"
        return f"all the rows of a random sample of {self.subject!r}" if self.subject else "a random sample"

    def _keys(self, cells: Cells, end: int, rng: np.random.Generator) -> Array:
        """`end` is the number of rows up to the end of these."""
        n_rows = len(cells.table)
        if self.time:
            (column,) = require([self.time], cells.table)
            times = cells.typed([column])[column]
            # A number is in order whatever it stands for, and one batch alone could mistake it for a date.
            times = times if kind_of(times) == "number" else as_times(times)
            if times.dtype.kind == "M":
                times = (pd.to_datetime(times, utc=True) - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
            return -times.to_numpy(dtype=float, na_value=-np.inf)
        if self.ordered:
            return -np.arange(end - n_rows, end, dtype=float)
        if self.subject:
            (column,) = require([self.subject], cells.table)
            names = labels(cells.table[column]).to_numpy()
            return pd.util.hash_array(names, hash_key=f"{self.seed:016d}").astype(float)
        return rng.random(n_rows)


def _rows_that_fit(n_columns: int) -> int:
    return max((memory_bytes() - _BASE_BYTES) // (_BYTES_PER_CELL * n_columns), _LEAST_ROWS)


def _smallest(
    held: list[Cells], keys: list[Array], limit: int, cutoff: float
) -> tuple[list[Cells], list[Array], float]:
    """At most `limit` rows, their keys, and the key that a row must be under. Rows with equal keys stay together."""
    if sum(map(len, keys)) > limit:
        cutoff = min(cutoff, np.partition(np.concatenate(keys), limit)[limit])
    pairs = [(cells, own) for cells, own in zip(held, keys, strict=True) if (own < cutoff).any()]
    return [rows_of(cells, own < cutoff) for cells, own in pairs], [own[own < cutoff] for _, own in pairs], cutoff
