"""Regions for new rows, from a saved model. The rows are read, answered and written in batches."""

import sys
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

import superlevel
from superlevel.errors import InputError
from superlevel.estimator import SLSRegressor
from superlevel.forecaster import Forecaster
from superlevel.model.answers import Question, answer_table
from superlevel.model.new_rows import NewRows, newest_version, read_new_rows
from superlevel.pipelines.cluster import map_in_order
from superlevel.pipelines.output import Spool, check_apart, check_output, write_output
from superlevel.reporting.export import write_geojson
from superlevel.series.files import answer_file, file_regions
from superlevel.support.locations import Location, atomic_output
from superlevel.tables.batches import BATCH_ROWS, Batch, read_batches
from superlevel.tables.names import require
from superlevel.tables.options import ReadOptions
from superlevel.tables.parts import joined
from superlevel.tables.reader import read_cells
from superlevel.tables.schema import Cells

_GEOJSON_SUFFIXES = (".geojson", ".json")


@dataclass
class FileRows:
    """Where the new rows are, and how to read them. `ids` are the columns that are copied to the output."""

    estimator: SLSRegressor | Forecaster
    address: str
    ids: list[str] | None
    groups: str | None
    options: ReadOptions

    def batches(self) -> Iterator[Batch]:
        if isinstance(self.estimator, Forecaster) or ((roles := self.estimator.model_.roles) and roles.lagging):
            # A row of a raw series needs the rows before it.
            return iter([Batch(read_cells(self.address, self.options), start=0, share=1)])
        return read_batches(self.address, self.options)

    def typed(self, cells: Cells, start: int = 0) -> tuple[NewRows, pd.DataFrame]:
        """The rows by the training schema, and the columns that identify them. `start` rows came before these."""
        assert isinstance(self.estimator, SLSRegressor)
        rows = read_new_rows(self.estimator.model_, cells, self.groups)
        if kept := require(self.ids, cells.table) if self.ids else rows.unused:
            return rows, cells.table[kept].reset_index(drop=True)
        return rows, pd.DataFrame({"row": start + 1 + np.arange(len(rows.truth))})

    @cached_property
    def _whole(self) -> tuple[NewRows, pd.DataFrame]:
        return self.typed(joined([batch.cells for batch in self.batches()], self.address))

    @property
    def rows(self) -> NewRows:
        """All of them, in memory."""
        return self._whole[0]

    @property
    def identity(self) -> pd.DataFrame:
        return self._whole[1]


def question_of(requested_taus: list[float] | None, given: Any, **asked: Any) -> Question:
    return Question(levels=requested_taus or [], given=given or False, **asked)


def load_model(model: str | None, rows: str | None, output: str, geojson: str | None) -> SLSRegressor | Forecaster:
    """Also checks the outputs, before any work is done."""
    if not model or not rows:
        raise InputError('predict needs a model and rows: --params "model:<folder>,rows:new.csv,output:regions.csv".')
    check_output(output, [rows], also=_GEOJSON_SUFFIXES)
    if geojson:
        check_apart(geojson, [rows])
    estimator = superlevel.load(newest_version(model))
    if geojson or Location.of(output).suffix in _GEOJSON_SUFFIXES:
        if (n_targets := len(estimator.target_names_)) != 2:
            raise InputError(f"GeoJSON needs two targets, and this model has {n_targets}. Write a .csv.")
        if labels := getattr(estimator, "label_names_", []):
            raise InputError(f"GeoJSON holds numbers only, and this model predicts labels too: {labels}. Write a .csv.")
    return estimator


def read_rows(
    estimator: SLSRegressor | Forecaster, rows: str, ids: list[str] | None, groups: str | None, **options: Any
) -> FileRows:
    """By default, the columns that are neither features nor targets identify a row."""
    return FileRows(estimator, rows, ids, groups, ReadOptions(**options))


def predict(estimator: SLSRegressor | Forecaster, file: FileRows, question: Question) -> pd.DataFrame:
    """The answers, in memory."""
    return pd.concat(_answered_batches(replace(file, estimator=estimator), question, None), ignore_index=True)


def predict_in_batches(
    estimator: SLSRegressor | Forecaster, file: FileRows, question: Question, scheduler: str | None
) -> tuple[pd.DataFrame | Spool, Spool]:
    """The answers twice: for the catalog, which is given a DataFrame if they are few, and for the output."""
    spool = Spool(_answered_batches(replace(file, estimator=estimator), question, scheduler))
    return spool.to_frame() if len(spool) <= BATCH_ROWS else spool, spool


def _answered_batches(file: FileRows, question: Question, scheduler: str | None) -> Iterator[pd.DataFrame]:
    shares: deque[float] = deque()

    def batches() -> Iterator[Batch]:
        for batch in file.batches():
            shares.append(batch.share)
            yield batch

    any_given = False
    interval = 0.2 if sys.stderr.isatty() else 10  # seconds. A log file needs few lines
    with tqdm(desc="predict", unit=" rows", unit_scale=True, mininterval=interval) as bar:
        for table, has_given in map_in_order(_answer_batch, (file, question), batches(), scheduler):
            bar.total = round((bar.n + len(table)) / shares.popleft())
            bar.update(len(table))
            any_given |= has_given
            yield table
    if question.given and not any_given:
        chosen = question.given if isinstance(question.given, list) else file.estimator.target_names_
        raise InputError(f"given was asked for, but the rows show none of the targets {chosen}. Add them, or drop it.")


def _answer_batch(job: tuple[FileRows, Question], batch: Batch) -> tuple[pd.DataFrame, bool]:
    """The batch's answers, and whether any of its rows shows a target that is `given`."""
    file, question = job
    if isinstance(file.estimator, Forecaster):
        return answer_file(file.estimator.model_, batch.cells, question, file.ids or None), bool(question.given)
    model, (rows, identity) = file.estimator.model_, file.typed(batch.cells, batch.start)
    chosen = require(question.given, model.target_names) if isinstance(question.given, list) else model.target_names
    if question.given and np.isnan(rows.truth[:, np.isin(model.target_names, chosen)]).all():
        question, rows = replace(question, given=False), replace(rows, truth=np.full_like(rows.truth, np.nan))
    if batch.start:  # or each batch would draw the same scenarios
        question = replace(
            question, seed=int(np.random.SeedSequence([question.seed, batch.start]).generate_state(1)[0])
        )
    table = answer_table(model, rows, question)
    return identity.rename(columns={name: f"{name}_input" for name in table}).join(table), bool(question.given)


def write(
    table: pd.DataFrame | Spool,
    estimator: SLSRegressor | Forecaster,
    file: FileRows,
    question: Question,
    output: str,
    geojson: str | None,
) -> list[str]:
    as_map = {output: Location.of(output).suffix in _GEOJSON_SUFFIXES} | ({geojson: True} if geojson else {})
    if any(as_map.values()) and (len(question.levels) > 1 or question.shape != "region" or question.given):
        raise InputError(
            "GeoJSON holds one region for each row. Ask for one tau, with no shape or given, or write a .csv."
        )
    for address, is_map in as_map.items():
        if not is_map:
            write_output(table, address)
            continue
        regions = _regions(replace(file, estimator=estimator), question)
        with atomic_output(Location.of(address)) as path:
            write_geojson(table.to_frame() if isinstance(table, Spool) else table, regions, path)
    return list(as_map)


def _regions(file: FileRows, question: Question) -> Any:
    tau = next(iter(question.levels), None)
    if isinstance(file.estimator, Forecaster):
        return file_regions(file.estimator.model_, read_cells(file.address, file.options), tau)
    model, rows = file.estimator.model_, file.rows
    reading = model.read(rows.features)
    query = model.query(len(reading.cases), reading.weights, tau, rows.groups, question.confidence, rows.weights)
    return model.at_level(model.measure(reading.cases)[0], query)
