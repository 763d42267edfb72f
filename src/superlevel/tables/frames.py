"""Any table that a Python user holds, as a pandas DataFrame."""

from typing import Any

import narwhals
import numpy as np
import pandas as pd
from scipy.sparse import issparse

from superlevel.errors import InputError
from superlevel.support.limits import check_width
from superlevel.tables.names import check_unique


def in_pandas(data: Any) -> Any:
    """A frame or a series of Polars, Arrow and the like as pandas. Anything else is returned as it came."""
    if isinstance(data, pd.DataFrame | pd.Series | np.ndarray | list):
        return data
    if type(data).__name__ == "RecordBatch":
        return data.to_pandas()
    known = narwhals.from_native(data, pass_through=True, allow_series=True)
    if isinstance(known, narwhals.LazyFrame):
        known = known.collect()
    if isinstance(known, narwhals.Series):
        return known.to_pandas().rename(known.name or None)
    return known.to_pandas() if isinstance(known, narwhals.DataFrame) else data


def as_frame(table: Any, prefix: str = "x") -> pd.DataFrame:
    """With text names. An array's columns are named `prefix`0, `prefix`1, ..."""
    table = in_pandas(table)
    if issparse(table):
        check_width(table.shape[-1], 0)  # before a dense copy can fill the memory
        table = table.toarray()
    if not isinstance(table, pd.DataFrame):
        array = np.asarray(table, dtype=object if isinstance(table, list) else None)
        if array.ndim != 2:
            raise InputError(
                f"Expected a 2D table of rows by columns, but got shape {array.shape}. Reshape your data "
                "with .reshape(-1, 1) for one column, or .reshape(1, -1) for one row."
            )
        names = getattr(table, "columns", [f"{prefix}{j}" for j in range(array.shape[1])])
        table = pd.DataFrame(array, columns=list(names), copy=False)
    if any(dtype.kind == "c" for dtype in table.dtypes.tolist()):
        raise InputError("Complex data not supported. Pass real and imaginary parts as two columns.")
    given = table.columns.tolist()
    names = [str(name) for name in given]
    check_unique(names)
    return table if names == given else table.set_axis(names, axis=1)


def has_names(table: Any) -> bool:
    """For a table that has been through `in_pandas`."""
    return any(isinstance(name, str) for name in getattr(table, "columns", []))
