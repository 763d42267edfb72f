"""Answers as a table with one line for each row."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from superlevel.calibration.scores import Query
from superlevel.errors import InputError, check_choice, check_level, warn
from superlevel.model import decisions
from superlevel.model.fitted import Model
from superlevel.model.marginals import marginal_intervals
from superlevel.model.new_rows import NewRows
from superlevel.regions import Regions
from superlevel.regions.cases import Cases
from superlevel.regions.frames import (
    Columns,
    center_labels,
    held_labels,
    numeric_centers,
    target_columns,
    volume_columns,
)
from superlevel.regions.scenarios import scenarios
from superlevel.support.arrays import Array
from superlevel.tables.names import require

# What the columns <target>_low and <target>_high hold.
SHAPES = {
    "region": "the joint region's shadow on each axis, which holds a target more often than tau",
    "box": "a box, which holds all targets at once with probability tau",
    "interval": "an interval for each target, which holds that target with probability tau",
}


@dataclass
class Question:
    """No `levels` means the model's own. `given` is True to use every target that a row shows, or names some."""

    levels: list[float] = field(default_factory=list)
    shape: str = "region"
    total: bool = False
    scenarios: int = 0
    given: bool | list[str] = False
    confidence: float | None = None
    seed: int = 0
    volume: bool = True

    def __post_init__(self) -> None:
        self.levels = list(dict.fromkeys(check_level(tau) for tau in self.levels))
        check_choice("shape", self.shape, SHAPES)


def answer_table(model: Model, rows: NewRows, question: Question, known: Array | None = None) -> pd.DataFrame:
    """With several levels, the columns that depend on the level end in it.

    `known` is (n, d), with NaN where a target is unknown. By default, `question.given` chooses it from the rows.
    """
    model.require_calibration()
    reading = model.read(rows.features)
    known = _known(model, rows, question) if known is None else known
    absent, of_a_path = np.isnan(rows.truth).all(0), model.roles is not None and model.roles.lagging is not None
    unjudged = absent.any() and not absent.all() and question.shape != "interval"
    if unjudged and np.isnan(known).all() and not of_a_path and not model.with_gaps:
        warn("The rows show only some targets, so nothing is said about inside or outside. given:true uses them.")
    query = model.query(len(known), reading.weights, None, rows.groups, question.confidence, rows.weights)
    levels, columns = question.levels or [model.tau], {}
    for tau in levels:
        answers = _answers(model, reading.cases, replace(query, tau=tau), question, rows, known)
        for name, values in answers.items():
            level_free = len(levels) == 1 or name.endswith("_center") or name == "p_value"
            columns[name if level_free else f"{name}_{tau:g}"] = values
    columns["outside_training_range"] = reading.far
    if question.scenarios:
        drawn = scenarios(reading.cases, question.scenarios, question.seed, known)
        by_target = dict(zip(model.target_names, drawn.T, strict=False))
        if (labels := model.preprocessor.labels) is not None:
            by_target |= labels.columns(drawn[..., -1].T.astype(int))
        for i in range(question.scenarios):
            columns |= {f"{name}_scenario_{i + 1}": values[i] for name, values in by_target.items()}
    return pd.DataFrame(columns)


def _known(model: Model, rows: NewRows, question: Question) -> Array:
    """(n, d): the targets to build on, and NaN for the others."""
    names = model.target_names
    chosen = require(question.given, names) if isinstance(question.given, list) else names * question.given
    known = np.where(np.isin(names, chosen), rows.truth, np.nan)
    if question.given and np.isnan(known).all() and len(known):
        raise InputError(f"given was asked for, but the rows show none of the targets {chosen}. Add them, or drop it.")
    return known


def _answers(model: Model, cases: Cases, query: Query, question: Question, rows: NewRows, known: Array) -> Columns:
    truth, shown, unknown = rows.truth, ~np.isnan(rows.truth), np.isnan(known)
    judged = np.asarray(shown.all(1) | ((shown & unknown).any(1) & model.with_gaps))
    points = truth
    if model.label_names and question.shape == "region":
        codes = np.full(len(truth), np.nan) if rows.codes is None else rows.codes
        judged, points = ~np.isnan(codes) & (shown.all(1) | model.with_gaps), np.c_[truth, codes]
    filled = np.where(judged[:, None], points, 0)
    regions = decisions.regions_in_view(model, cases, query, list(range(truth.shape[1])), known)
    if question.shape == "region":
        bounds = regions.bounds()
    elif question.shape == "box":
        bounds = decisions.intervals(model, cases, query, given=known)
    else:
        bounds = marginal_intervals(model, cases, query, known)
    columns = target_columns(model.target_names, numeric_centers(regions), bounds) | center_labels(regions)
    if question.shape == "region":
        columns |= held_labels(regions)
    if question.volume and question.shape == "region":
        columns |= volume_columns(regions.log_volume(), truth.shape[1])
    elif question.volume:
        measured = unknown if cases.constraints is None else cases.constraints.measured
        with np.errstate(divide="ignore"):  # a box may have no width
            log_volumes = np.log(bounds[..., 1] - bounds[..., 0]).sum(1, where=measured)
        columns |= volume_columns(np.where(unknown.any(1), log_volumes, -np.inf), truth.shape[1])
    if question.total:
        low, high = decisions.intervals(model, cases, query, np.ones(truth.shape[1]), known)[:, 0].T
        prefix = "total" if "total" not in model.target_names else "total_of_targets"
        columns |= {f"{prefix}_low": low, f"{prefix}_high": high}
    between = (bounds[..., 0] <= truth) & (truth <= bounds[..., 1])
    if question.shape == "interval" and not np.isnan(truth).all():
        for j, name in enumerate(model.target_names):
            columns[f"{name}_inside"] = pd.Series(between[:, j], dtype="boolean").mask(np.isnan(truth[:, j]))
    if not judged.any():
        return columns
    if question.shape == "region" and isinstance(regions, Regions) and unknown.all():
        scores = regions.scores_at(filled)
        columns["inside"] = pd.Series(scores <= regions.conformal_threshold, dtype="boolean").where(judged)
        columns["p_value"] = np.where(judged, model.require_calibration().p_values(scores, query), np.nan)
    else:
        inside = regions.contains(filled) if question.shape == "region" else between.all(1, where=shown)
        columns["inside"] = pd.Series(inside, dtype="boolean").where(judged)
    return columns
