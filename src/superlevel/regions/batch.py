"""Many rows' regions, as users get them."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any, overload

from superlevel.regions.rows import RowRegions
from superlevel.regions.single import Region
from superlevel.support.arrays import Array


class Regions(RowRegions):
    """Index it for one `Region`, or slice it."""

    @overload
    def __getitem__(self, rows: int) -> Region: ...
    @overload
    def __getitem__(self, rows: slice | Array | list[int]) -> "Regions": ...
    def __getitem__(self, rows: Any) -> "Region | Regions":
        return Region(self.take([int(rows)])) if isinstance(rows, Integral) else self.take(rows)

    def __iter__(self) -> Iterator[Region]:
        return (self[i] for i in range(len(self)))

    def __repr__(self) -> str:
        return f"Regions(n={len(self)}, tau={self.tau:g}, targets={self.target_names})"
