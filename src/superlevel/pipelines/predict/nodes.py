"""Regions for new rows, from a saved model."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from superlevel.errors import InputError, warn
from superlevel.estimator import SLSRegressor
from superlevel.preprocessing.targets import read_targets
from superlevel.reporting.export import TABLE_SUFFIXES, write_geojson, write_table
from superlevel.reporting.table import region_table
from superlevel.support.arrays import Array, batches
from superlevel.tables.names import find, require
from superlevel.tables.options import ReadOptions
from superlevel.tables.reader import read_cells

_GEOJSON_SUFFIXES = (".geojson", ".json")


def load_model(model: str | None, rows: str | None, output: str, geojson: str | None) -> SLSRegressor:
    """Also checks the outputs, before any work is done."""
    if not model or not rows:
        raise InputError('predict needs a model and rows: --params "model:<folder>,rows:new.csv,output:regions.csv".')
    if Path(output).suffix.lower() not in (suffixes := TABLE_SUFFIXES + _GEOJSON_SUFFIXES):
        raise InputError(f"output must end in one of {', '.join(suffixes)}, unlike {output!r}.")
    if Path(rows).expanduser().resolve() in [Path(path).expanduser().resolve() for path in (output, geojson) if path]:
        raise InputError(f"The output would overwrite the input {rows}. Choose another output file.")
    estimator = SLSRegressor.load(model)
    if (geojson or Path(output).suffix.lower() in _GEOJSON_SUFFIXES) and len(estimator.target_names_) != 2:
        raise InputError(f"GeoJSON needs two targets, and this model has {len(estimator.target_names_)}. Write a .csv.")
    return estimator


def read_rows(
    estimator: SLSRegressor, rows: str, ids: list[str] | None, groups: str | None, **options: Any
) -> dict[str, Any]:
    """By the training schema. Columns that are neither features nor targets identify a row, and stay as text."""
    cells, encoder = read_cells(rows, ReadOptions(**options)), estimator.model_.preprocessor.features
    if not encoder.named:
        raise InputError("This model was fitted on an array, so its columns have no names. Fit it on a DataFrame.")
    features = require(encoder.kinds if estimator.center is None else encoder.names, cells.table)
    targets = [column for name in estimator.target_names_ if (column := find(name, cells.table))]
    table = cells.typed([*features, *targets], encoder.kinds | dict.fromkeys(targets, "number"))
    complete = len(targets) == len(estimator.target_names_)
    if targets and not complete:
        warn(f"Only the targets {targets} are in {cells.name}, so nothing is said about inside or outside.")
    kept = require(ids, cells.table) if ids else [name for name in cells.table if name not in table]
    identity = cells.table[kept].reset_index(drop=True)
    return {
        "features": estimator.model_.align(table),
        "truth": read_targets(table[targets].set_axis(estimator.target_names_, axis=1), estimator.target_names_)
        if complete
        else None,
        "groups": cells.typed(require([groups], cells.table)).iloc[:, 0].to_numpy() if groups else None,
        "identity": identity if kept else pd.DataFrame({"row": np.arange(len(table)) + 1}),
    }


def predict(estimator: SLSRegressor, rows: dict[str, Any], requested_tau: float | None) -> pd.DataFrame:
    table = region_table(estimator.model_, rows["features"], requested_tau, rows["truth"], rows["groups"])
    return rows["identity"].rename(columns={name: f"{name}_input" for name in table}).join(table)


def write(
    table: pd.DataFrame,
    estimator: SLSRegressor,
    rows: dict[str, Any],
    requested_tau: float | None,
    output: str,
    geojson: str | None,
) -> list[str]:
    groups: Array | None = rows["groups"]
    as_map = {output: Path(output).suffix.lower() in _GEOJSON_SUFFIXES} | ({geojson: True} if geojson else {})
    for name, is_map in as_map.items():
        if not is_map:
            write_table(table, Path(name).expanduser())
            continue
        regions = (
            region
            for b in batches(len(table))
            for region in estimator.predict_region(
                rows["features"].iloc[b], requested_tau, None if groups is None else groups[b]
            )
        )
        write_geojson(table, regions, Path(name).expanduser())
    return list(as_map)
