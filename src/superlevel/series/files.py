"""A forecaster's side of the pipelines: reading a file's rows, and a forecast from each of them."""

from typing import Any

import numpy as np
import pandas as pd

from superlevel.errors import InputError, warn
from superlevel.model.answers import Question
from superlevel.regions.scenarios import scenarios
from superlevel.series.backtest import beside
from superlevel.series.bands import Distributions
from superlevel.series.calibration import NO_CONFIDENCE, REGION
from superlevel.series.fitted import SeriesModel
from superlevel.series.forecasts import Origins, doubts, ends_of, lacks_known, level_suffix, regions_of, totals_of
from superlevel.series.given import answers_given, check_given
from superlevel.series.regions import PathRegions
from superlevel.support.arrays import Array
from superlevel.tables.cells import kind_of, labels
from superlevel.tables.names import find, require
from superlevel.tables.schema import Cells, Schema


def input_columns(fitted: SeriesModel) -> list[str]:
    """The raw columns that the forecaster reads."""
    columns = fitted.layout.columns
    return [columns.time, *columns.series, *columns.targets, *(one.name for one in columns.known + columns.others)]


def typed_rows(fitted: SeriesModel, cells: Cells) -> pd.DataFrame:
    """Those of the forecaster's columns that the file has, read as they were in training."""
    columns, keys = fitted.layout.columns, fitted.history.keys.table
    require([columns.time, *columns.series], cells.table)
    covariates = columns.known + columns.others
    levels = {one.name: one.levels for one in covariates if one.levels is not None}
    levels |= {name: list(labels(keys[name])) for name in keys if kind_of(keys[name]) == "category"}
    kinds = dict.fromkeys([*columns.targets, *(one.name for one in covariates)], "number")
    kinds |= dict.fromkeys(levels, "category") | {name: "number" for name in keys if kind_of(keys[name]) == "number"}
    schema = Schema(kinds=kinds, levels=levels, units=columns.units or {}, dayfirst=columns.dayfirst)
    found = {column: name for name in input_columns(fitted) if (column := find(name, cells.table))}
    return cells.typed(list(found), schema, for_a_model=True).rename(columns=found)


def answer_file(fitted: SeriesModel, cells: Cells, question: Question, ids: list[str] | None = None) -> pd.DataFrame:
    """A forecast from each row, in the `predict` pipeline's columns. Later rows show whether it came true.

    With `ids=None`, the time, the series and the unused columns identify a row.
    """
    origins, answered = _origins_in(fitted, cells)
    if question.given:
        check_given(fitted.layout.path_names, fitted.layout.paths(origins.history, origins.rows), question)
    far, parts = doubts(fitted.layout, origins), []
    for some in fitted.batches(len(answered)):
        parts.append(_answers(fitted, Origins(origins.history, origins.rows[some]), question, far[some]))
    table = pd.concat(parts).dropna(axis=1, how="all").set_axis(answered)
    if len(table) < len(cells.table):
        table = table.astype({"outside_training_range": "boolean"}).reindex(range(len(cells.table)))
    columns = fitted.layout.columns
    read = [name for name in input_columns(fitted) if name not in (columns.time, *columns.series)]
    kept = [name for name in cells.table if not find(name, read)] if ids is None else require(ids, cells.table)
    return beside(cells.table[kept], table)


def file_regions(fitted: SeriesModel, cells: Cells, tau: float | None) -> PathRegions:
    """The region of the forecast from each row."""
    (origins, answered), tau = _origins_in(fitted, cells), tau or fitted.model.tau
    if len(answered) < len(cells.table):
        raise InputError("GeoJSON needs a region for every row, and some rows have no forecast. Write a .csv.")
    return regions_of(fitted.distributions(origins.history, origins.rows), fitted.thresholds(origins.series, tau), tau)


def empty_answers(fitted: SeriesModel, question: Question) -> pd.DataFrame:
    """No rows, and the columns of an answer whose path is not yet known."""
    last = Origins(fitted.history, fitted.history.last_rows[[fitted.history.ends.argmax()]])
    return _answers(fitted, last, question, np.zeros(1, bool)).dropna(axis=1, how="all").iloc[:0]


def _origins_in(fitted: SeriesModel, cells: Cells) -> tuple[Origins, Array]:
    """The rows that can start a forecast, and their places in the file. A warning names the others."""
    layout = fitted.layout
    require(input_columns(fitted), cells.table)
    new, places = fitted.read(typed_rows(fitted, cells))
    history = fitted.history.merged(new)
    rows = history.find(new.codes[places])
    valued = (places >= 0) & history.has_recent_values(rows, layout.length)
    lacking = lacks_known(layout, Origins(history, rows)).any(1) & valued
    reasons = {
        f"{layout.columns.known_names} is not given for the times that they look ahead to. Add rows for those "
        "times, with blank targets": lacking,
        "no recent value comes before them. Give each series' latest rows": ~valued,
    }
    for reason, flagged in reasons.items():
        if flagged.any():
            message = f"{flagged.sum()} of {len(rows)} rows have no forecast, because {reason}."
            if not (valued & ~lacking).any():
                raise InputError(message)
            warn(message)
    answered = np.flatnonzero(valued & ~lacking)
    return Origins(history, rows[answered]), answered


def _answers(fitted: SeriesModel, origins: Origins, question: Question, far: Array) -> pd.DataFrame:
    """A row for each origin, and columns for each target and step."""
    if question.confidence is not None:
        raise InputError(NO_CONFIDENCE)
    names, levels = fitted.layout.path_names, question.levels or [fitted.model.tau]
    found = fitted.distributions(origins.history, origins.rows)
    truth = fitted.layout.paths(origins.history, origins.rows)
    if question.given:
        return answers_given(found, truth, question).assign(outside_training_range=far)
    columns: dict[str, Any] = {}
    for tau in levels:
        for name, values in _at_level(fitted, origins, found, truth, tau, question).items():
            level_free = name.endswith("_center") or name == "p_value"
            columns[name if level_free else name + level_suffix(levels, tau)] = values
    columns["outside_training_range"] = far
    if question.scenarios:
        drawn = found.paths.values(scenarios(found.cases, question.scenarios, [question.seed, origins.rows[0]]))
        for i in range(question.scenarios):
            columns |= {f"{name}_scenario_{i + 1}": drawn[:, i, j] for j, name in enumerate(names)}
    return pd.DataFrame(columns)


def _at_level(
    fitted: SeriesModel, origins: Origins, found: Distributions, truth: Array, tau: float, question: Question
) -> dict[str, Any]:
    thresholds, names = fitted.thresholds(origins.series, tau), fitted.layout.path_names
    low, high = ends_of(found, thresholds, tau, question.shape)
    regions = regions_of(found, thresholds, tau)
    columns: dict[str, Any] = {}
    for j, name in enumerate(names):
        columns |= {f"{name}_center": found.steps.middle[:, j], f"{name}_low": low[:, j], f"{name}_high": high[:, j]}
    if question.volume:
        columns["volume"] = regions.volume() if question.shape == "region" else np.prod(high - low, axis=1)
    if question.total:
        columns["total_low"], columns["total_high"] = (end[:, 0] for end in totals_of(found, thresholds))
    whole, between = np.asarray(~np.isnan(truth).any(1)), (low <= truth) & (truth <= high)
    for j, name in enumerate(names if question.shape == "interval" else []):
        columns[f"{name}_inside"] = pd.Series(between[:, j], dtype="boolean").mask(np.isnan(truth[:, j]))
    if question.shape != "region":
        return columns | {"inside": pd.Series(between.all(1), dtype="boolean").where(whole)}
    scores = found.scores(np.where(whole[:, None], truth, found.steps.middle))
    p_values = fitted.calibration.p_values(scores, fitted.tracking.offsets(origins.series), REGION)
    inside = pd.Series(scores[:, REGION] <= thresholds[:, REGION], dtype="boolean")
    return columns | {"inside": inside.where(whole), "p_value": np.where(whole, p_values, np.nan)}
