"""Forecasts in the frame library that the user's table came in."""

from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import narwhals
import numpy as np
import pandas as pd

from superlevel.regions.frames import Origin


@dataclass
class FrameKind:
    """`library` is None for pandas. `time_unit` is "date" or that of the times, which a join needs to be the same."""

    library: str | None = None
    time_unit: str | None = None

    @classmethod
    def of(cls, table: Any, time: str) -> "FrameKind":
        library, native = Origin.of(table, np.zeros(0)).library, narwhals.from_native(table, pass_through=True)
        if library is None or not isinstance(native, narwhals.DataFrame | narwhals.LazyFrame):
            return cls(library)
        dtype = native.collect_schema().get(time)
        return cls(library, "date" if dtype == narwhals.Date else getattr(dtype, "time_unit", None))

    def frame(self, table: pd.DataFrame, time: str | None = None) -> Any:
        """Only pandas has an index, so elsewhere a named one becomes columns."""
        if self.library is None or find_spec(self.library) is None:  # a saved model may be opened without it
            return table
        table = table.reset_index(drop=table.index.names == [None])
        if self.time_unit is not None and time in table and table[time].dtype.kind == "M":
            times = table[time].dt
            table[time] = times.date if self.time_unit == "date" else times.as_unit(self.time_unit)  # type: ignore[arg-type]
        return Origin(table.index, np.zeros(0), self.library).frame(table)
