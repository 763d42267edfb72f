"""Regions as a table, under the index and in the frame library of the rows that they were asked for."""

from dataclasses import dataclass, replace
from typing import Any

import narwhals
import numpy as np
import pandas as pd

from superlevel.support.arrays import Array
from superlevel.support.wording import number

Columns = dict[str, Any]
_ROWS_SHOWN, _COLUMNS_SHOWN = 5, 13
_MOST_TARGETS_FOR_VOLUME_ALONE = 32  # that many widths of up to a billion each still fit in a float
_LIBRARIES = ("polars", "pyarrow")


@dataclass
class Origin:
    """What the table of answers takes from the table of features.

    `far` marks the rows outside the training range. `library` is None for pandas and for arrays.
    """

    index: pd.Index
    far: Array
    library: str | None = None

    @classmethod
    def of(cls, X: Any, far: Array) -> "Origin":
        index = X.index if isinstance(X, pd.DataFrame) else pd.RangeIndex(len(far))
        packages = {kind.__module__.partition(".")[0] for kind in type(X).__mro__}
        return cls(index=index, far=far, library=next((name for name in _LIBRARIES if name in packages), None))

    def take(self, rows: Any) -> "Origin":
        return replace(self, index=self.index[rows], far=self.far[rows])

    def frame(self, table: pd.DataFrame) -> Any:
        """`table` as the user's kind of frame."""
        if self.library is None:
            return table.set_axis(self.index)
        import pyarrow

        arrow = pyarrow.Table.from_pandas(table, preserve_index=False).replace_schema_metadata()
        return narwhals.from_arrow(arrow, backend=self.library).to_native()  # type: ignore[arg-type]


def target_columns(names: list[str], centers: Array, bounds: Array) -> Columns:
    """Each target's centre and both ends, from (n, d) centres and (n, d, 2) bounds."""
    columns: Columns = {}
    for j, name in enumerate(names):
        columns |= {f"{name}_center": centers[:, j], f"{name}_low": bounds[:, j, 0], f"{name}_high": bounds[:, j, 1]}
    return columns


def volume_columns(log_volumes: Array, n_targets: int) -> Columns:
    """A product of many widths can pass a float's range, so with many targets its logarithm is given too."""
    if n_targets <= _MOST_TARGETS_FOR_VOLUME_ALONE:
        return {"volume": np.exp(log_volumes)}
    with np.errstate(over="ignore"):
        return {"volume": np.exp(log_volumes), "log_volume": log_volumes}


def numeric_centers(regions: Any) -> Array:
    """(n, d) floats: the centres without their labels."""
    return np.asarray((regions.likeliest() if regions.label_names else regions).center())


def center_labels(regions: Any) -> Columns:
    """The label of each region's centre, for each target that is one."""
    if not regions.label_names:
        return {}
    return {f"{name}_center": column for name, column in regions.label_set.columns(regions.center_codes).items()}


def held_labels(regions: Any, with_ranges: bool = True) -> Columns:
    """The labels that each region holds, in one text, and the numeric targets' ranges under each label."""
    if not regions.label_names:
        return {}
    captions = np.array(regions.label_set.captions, dtype=object)
    texts = ["; ".join(captions[held]) for held in regions.labels().to_numpy()]
    columns: Columns = {f"{'_'.join(regions.label_names)}_set": np.array(texts, dtype=object)}
    for code, caption in enumerate(captions if with_ranges else []):
        for name, (low, high) in zip(
            regions.target_names, regions.under(code).bounds().transpose(1, 2, 0), strict=True
        ):
            columns |= {f"{name}_low_if_{caption}": low, f"{name}_high_if_{caption}": high}
    return columns


def regions_frame(regions: Any, origin: Origin | None) -> Any:
    """The body of `to_frame`, for any kind of regions."""
    columns = target_columns(regions.target_names, numeric_centers(regions), regions.bounds())
    columns |= center_labels(regions) | held_labels(regions)
    columns |= volume_columns(regions.log_volume(), len(regions.target_names))
    if origin is None:
        return pd.DataFrame(columns)
    return origin.frame(pd.DataFrame(columns | {"outside_training_range": origin.far}))


def described(regions: Any, origin: Origin | None) -> str:
    """The body of `repr`: the first few rows' centres, bounds and volumes."""
    names = regions.target_names
    targets = names if len(names) <= _COLUMNS_SHOWN else len(names)
    lines = [f"Regions(n={len(regions)}, tau={regions.tau:g}, targets={targets})"]
    if len(first := regions[:_ROWS_SHOWN]):
        bounds = first.bounds()
        write = np.vectorize(
            lambda value, width: "" if np.isnan(width) else number(value, beside=width), otypes=[object]
        )
        widths = bounds[..., 1] - bounds[..., 0]
        columns = target_columns(names, write(numeric_centers(first), widths), write(bounds, widths[..., None]))
        columns |= held_labels(first, with_ranges=False)
        name, volumes = volume_columns(first.log_volume(), len(names)).popitem()
        columns[name] = [number(volume) for volume in volumes]
        table = pd.DataFrame(columns, index=None if origin is None else origin.index[:_ROWS_SHOWN])
        lines.append(table.to_string(max_cols=_COLUMNS_SHOWN))
    return "\n".join(lines + ["..."] * (len(regions) > _ROWS_SHOWN))
