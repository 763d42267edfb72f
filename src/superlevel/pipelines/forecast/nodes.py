"""Forecasts from the end of each series that a saved forecaster knows."""

from dataclasses import replace
from typing import Any

import pandas as pd
from tqdm import tqdm

import superlevel
from superlevel.errors import InputError, check_choice, warn
from superlevel.forecaster import Forecaster
from superlevel.model.new_rows import newest_version
from superlevel.pipelines.cluster import map_in_order
from superlevel.pipelines.output import check_output, write_output
from superlevel.series.files import typed_rows
from superlevel.series.fitted import SeriesModel
from superlevel.series.forecasts import SHAPES, Origins, forecast_table, latest_origins
from superlevel.tables.options import ReadOptions
from superlevel.tables.reader import read_cells

_OUTPUT = "forecast.csv"
_CELLS_IN_A_PART = 2**14  # series times steps: about a second of work


def load_forecaster(model: str | None, rows: str | None, output: str | None) -> Forecaster:
    """Also checks the output, before any work is done."""
    if not model:
        raise InputError('forecast needs a model: --params "model:<folder>,rows:plan.csv,output:forecast.csv".')
    check_output(output or _OUTPUT, [rows])
    forecaster = superlevel.load(newest_version(model))
    if not isinstance(forecaster, Forecaster):
        raise InputError(
            f"{model} holds a model of a table's rows, which the predict pipeline answers for. For forecast, run "
            "real_data with time and ahead."
        )
    return forecaster


def read_future(forecaster: Forecaster, rows: str | None, **options: Any) -> Origins:
    """The end of each series, followed by the known columns in `rows`."""
    fitted = forecaster.model_
    future = typed_rows(fitted, read_cells(rows, ReadOptions(**options))) if rows else None
    if future is not None and pd.notna(fitted.layout.columns.values(future)).any():
        warn(f"{rows} shows values of the targets, which forecast does not read. To build on them, run update first.")
    return latest_origins(fitted, future)


def forecast(
    forecaster: Forecaster,
    origins: Origins,
    levels: list[float] | None,
    shape: str | None,
    total: bool,
    scheduler: str | None,
) -> pd.DataFrame:
    """Each part is some of the series, with their own history."""
    check_choice("shape", shape := shape or "box", SHAPES)
    fitted = replace(forecaster.model_, history=origins.history.take(origins.rows[:0]))
    parts = origins.parts(_CELLS_IN_A_PART // len(fitted.layout.path_names))
    job = fitted, list(dict.fromkeys(levels or [fitted.model.tau])), shape, total
    tables = map_in_order(_forecast_part, job, parts, scheduler)
    return pd.concat(tqdm(tables, "forecast", len(parts), unit=" parts", disable=len(parts) == 1), ignore_index=True)


def _forecast_part(job: tuple[SeriesModel, list[float], str, bool], part: Origins) -> pd.DataFrame:
    fitted, levels, shape, total = job
    return forecast_table(fitted, part, levels, shape, total)


def write(table: pd.DataFrame, output: str | None) -> list[str]:
    write_output(table, output or _OUTPUT)
    return [output or _OUTPUT]
