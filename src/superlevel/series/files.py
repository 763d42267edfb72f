"""A forecaster's side of the pipelines: reading a file's rows, and a forecast from each of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from superlevel.errors import InputError, warn
from superlevel.model.answers import Question
from superlevel.regions.cases import View, views_of
from superlevel.regions.frames import target_columns
from superlevel.regions.scenarios import scenarios
from superlevel.series.backtest import beside
from superlevel.series.bands import Distributions
from superlevel.series.calibration import NO_CONFIDENCE, REGION
from superlevel.series.fitted import SeriesModel
from superlevel.series.forecasts import Origins, doubts, ends_of, lacks_known, level_suffix, regions_of, totals_of
from superlevel.series.given import calibrated_for, known_values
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
    names = fitted.layout.path_names
    known = known_values(names, fitted.layout.paths(origins.history, origins.rows), question.given)
    far, parts = doubts(fitted.layout, origins), []
    for rows, view in views_of(known, list(range(len(names)))):
        calibrated = calibrated_for(fitted, view)
        for some in (rows[batch] for batch in fitted.batches(len(rows))):
            part = _answers(calibrated, Origins(origins.history, origins.rows[some]), question, far[some], view)
            parts.append(part.set_axis(answered[some]))
    table = pd.concat(parts).sort_index().dropna(axis=1, how="all")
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
    whole = View(kept=tuple(range(len(fitted.layout.path_names))))
    return _answers(fitted, last, question, np.zeros(1, bool), whole).dropna(axis=1, how="all").iloc[:0]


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


def _answers(fitted: SeriesModel, origins: Origins, question: Question, far: Array, view: View) -> pd.DataFrame:
    """A row for each origin, and columns for each target and step. `fitted` is calibrated for the `view`."""
    if question.confidence is not None:
        raise InputError(NO_CONFIDENCE)
    layout, levels = fitted.layout, question.levels or [fitted.model.tau]
    paths, truth = fitted.predictor.paths(origins.history, origins.rows), layout.paths(origins.history, origins.rows)
    found = Distributions.of(fitted.model, paths, len(layout.columns.targets), view, truth) if view.kept else None
    columns: dict[str, Any] = {}
    for tau in levels:
        rest = _Rest.none(len(truth)) if found is None else _rest(fitted, origins, found, truth, tau, question, view)
        for name, values in _columns(layout.path_names, rest, truth, question, view).items():
            level_free = name.endswith("_center") or name == "p_value"
            columns[name if level_free else name + level_suffix(levels, tau)] = values
    columns["outside_training_range"] = far
    if question.scenarios:
        drawn, seed = np.repeat(truth[:, None], question.scenarios, axis=1), [question.seed, origins.rows[0]]
        if found is not None:
            drawn[..., list(view.kept)] = found.paths.values(scenarios(found.cases, question.scenarios, seed))
        for i in range(question.scenarios):
            columns |= {f"{name}_scenario_{i + 1}": drawn[:, i, j] for j, name in enumerate(layout.path_names)}
    return pd.DataFrame(columns)


@dataclass
class _Rest:
    """The answers at one level for the k values that are not given.

    `ends` is (3, n, k): the centre, the low end and the high end. `total` is (2, n), and the others are (n,).
    """

    ends: Array
    total: Array
    volume: Array
    inside: Array
    p_values: Array

    @classmethod
    def none(cls, count: int) -> "_Rest":
        zeros = np.zeros(count)
        return cls(np.zeros((3, count, 0)), np.zeros((2, count)), zeros, zeros == 0, zeros + np.nan)


def _rest(
    fitted: SeriesModel,
    origins: Origins,
    found: Distributions,
    truth: Array,
    tau: float,
    question: Question,
    view: View,
) -> _Rest:
    thresholds, truth = fitted.thresholds(origins.series, tau), truth[:, list(view.kept)]
    low, high = ends_of(found, thresholds, tau, question.shape)
    ends, total = np.stack([found.steps.middle, low, high]), np.stack(totals_of(found, thresholds))[..., 0]
    absent = np.full(len(truth), np.nan)
    if question.shape != "region":
        inside = np.asarray(((low <= truth) & (truth <= high)).all(1))
        with np.errstate(over="ignore"):
            return _Rest(ends, total, np.prod(high - low, axis=1), inside, absent)
    volume = regions_of(found, thresholds, tau).volume() if question.volume else absent
    scores = found.scores(np.where(np.isnan(truth), found.steps.middle, truth))
    p_values = fitted.calibration.p_values(scores, fitted.tracking.offsets(origins.series), REGION)
    return _Rest(ends, total, volume, scores[:, REGION] <= thresholds[:, REGION], p_values)


def _columns(names: list[str], rest: _Rest, truth: Array, question: Question, view: View) -> dict[str, Any]:
    """A given value is its own centre and both its ends."""
    center, low, high = ends = np.stack([truth] * 3)
    ends[..., list(view.kept)] = rest.ends
    columns = target_columns(names, center, np.stack([low, high], axis=-1))
    if question.volume:
        columns["volume"] = rest.volume
    if question.total:
        columns["total_low"], columns["total_high"] = rest.total + truth[:, list(view.known)].sum(1)
    whole, between = np.asarray(~np.isnan(truth).any(1)), (low <= truth) & (truth <= high)
    for j, name in enumerate(names if question.shape == "interval" else []):
        columns[f"{name}_inside"] = pd.Series(between[:, j], dtype="boolean").mask(np.isnan(truth[:, j]))
    columns["inside"] = pd.Series(rest.inside, dtype="boolean").where(whole)
    return columns | ({"p_value": np.where(whole, rest.p_values, np.nan)} if question.shape == "region" else {})
