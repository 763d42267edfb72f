"""Regions for new rows, from a saved model."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from superlevel.errors import InputError
from superlevel.estimator import SLSRegressor
from superlevel.model.new_rows import NewRows, newest_version, read_new_rows
from superlevel.reporting.export import TABLE_SUFFIXES, write_geojson, write_table
from superlevel.reporting.table import Question, answer_table
from superlevel.tables.names import require
from superlevel.tables.options import ReadOptions
from superlevel.tables.reader import read_cells

_GEOJSON_SUFFIXES = (".geojson", ".json")


@dataclass
class FileRows:
    """`identity` holds the columns that are copied to the output, as text."""

    rows: NewRows
    identity: pd.DataFrame


def question_of(requested_taus: list[float] | None, given: Any, **asked: Any) -> Question:
    return Question(levels=requested_taus or [], given=given or False, **asked)


def load_model(model: str | None, rows: str | None, output: str, geojson: str | None) -> SLSRegressor:
    """Also checks the outputs, before any work is done."""
    if not model or not rows:
        raise InputError('predict needs a model and rows: --params "model:<folder>,rows:new.csv,output:regions.csv".')
    if Path(output).suffix.lower() not in (suffixes := TABLE_SUFFIXES + _GEOJSON_SUFFIXES):
        raise InputError(f"output must end in one of {', '.join(suffixes)}, unlike {output!r}.")
    if Path(rows).expanduser().resolve() in [Path(path).expanduser().resolve() for path in (output, geojson) if path]:
        raise InputError(f"The output would overwrite the input {rows}. Choose another output file.")
    estimator = SLSRegressor.load(newest_version(model))
    if (geojson or Path(output).suffix.lower() in _GEOJSON_SUFFIXES) and len(estimator.target_names_) != 2:
        raise InputError(f"GeoJSON needs two targets, and this model has {len(estimator.target_names_)}. Write a .csv.")
    return estimator


def read_rows(
    estimator: SLSRegressor, rows: str, ids: list[str] | None, groups: str | None, **options: Any
) -> FileRows:
    """By the training schema. Columns that are neither features nor targets identify a row."""
    cells = read_cells(rows, ReadOptions(**options))
    new = read_new_rows(estimator.model_, cells, groups)
    kept = require(ids, cells.table) if ids else new.unused
    identity = (
        cells.table[kept].reset_index(drop=True) if kept else pd.DataFrame({"row": np.arange(len(new.truth)) + 1})
    )
    return FileRows(rows=new, identity=identity)


def predict(estimator: SLSRegressor, file: FileRows, question: Question) -> pd.DataFrame:
    table = answer_table(estimator.model_, file.rows, question)
    return file.identity.rename(columns={name: f"{name}_input" for name in table}).join(table)


def write(
    table: pd.DataFrame, estimator: SLSRegressor, file: FileRows, question: Question, output: str, geojson: str | None
) -> list[str]:
    as_map = {output: Path(output).suffix.lower() in _GEOJSON_SUFFIXES} | ({geojson: True} if geojson else {})
    if any(as_map.values()) and (len(question.levels) > 1 or question.shape != "region" or question.given):
        raise InputError(
            "GeoJSON holds one region for each row. Ask for one tau, with no shape or given, or write a .csv."
        )
    for name, is_map in as_map.items():
        if not is_map:
            write_table(table, Path(name).expanduser())
            continue
        regions = estimator.predict_region(
            file.rows.features,
            tau=next(iter(question.levels), None),
            groups=file.rows.groups,
            confidence=question.confidence,
            sample_weight=file.rows.weights,
        )
        write_geojson(table, regions, Path(name).expanduser())
    return list(as_map)
