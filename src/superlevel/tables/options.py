"""The parameters that settle an ambiguous file."""

from dataclasses import dataclass


@dataclass
class ReadOptions:
    """None means: work it out from the file. `header` is a line number, from 1."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    header: int | None = None
    sheet: str | None = None
    categorical: list[str] | None = None
