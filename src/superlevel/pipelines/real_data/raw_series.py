"""The nodes of a run with `ahead`, which fits a `Forecaster`. Each stands in for the table's node of the same name."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from superlevel.errors import InputError, warn
from superlevel.evaluation.backtest import backtest_metrics
from superlevel.evaluation.metrics import Outcomes
from superlevel.forecaster import Forecaster
from superlevel.model import stages
from superlevel.model.settings import Settings
from superlevel.model.stages import Anchors, FrontierScores, Refined, Trained
from superlevel.pipelines.real_data import nodes
from superlevel.preprocessing.roles import Roles
from superlevel.preprocessing.splits import Split
from superlevel.reporting.backtest import fan_charts, render_backtest
from superlevel.series import fitting
from superlevel.series.calibration import NO_CONFIDENCE
from superlevel.series.columns import Columns, listed
from superlevel.series.fitting import WITHOUT, Draft, Plan

# What a forecaster does not take, with the values that leave each unused.
_FOR_TABLES_ONLY: dict[str, tuple[Any, ...]] = {
    **dict.fromkeys(["groups", "subject", "weight", "constraints"], (None,)),
    "delay": (None, 0, 1),
    "bounds": ("auto",),
    "calibration_size": ("auto",),
    "target_transform": (None, "auto", "standard"),
}


def either(table_node: Callable[..., Any]) -> Callable[..., Any]:
    """`table_node`, or its namesake in this file. The inputs' types say which, also in a run from saved stages."""
    series_node = globals()[table_node.__name__]

    # Not the annotations: Kedro would match them to the inputs by position.
    @wraps(table_node, assigned=("__module__", "__name__", "__qualname__"))
    def node(**inputs: Any) -> Any:
        of_series = any(isinstance(value, Plan | Draft | Forecaster) for value in inputs.values())
        return (series_node if of_series else table_node)(**inputs)

    return node


def split_rows(
    features: pd.DataFrame,
    targets: pd.DataFrame,
    roles: dict[str, Any],
    known: list[str] | None,
    base: str,
    target_transform: str | None,
    **chosen: Any,
) -> Split | Plan:
    """A raw series is planned for a forecaster, unless the run asks for something that only a table's model has."""
    named = Roles(**roles)
    asked = chosen | vars(named) | {"target_transform": target_transform}
    if named.groups in listed(named.series):  # a forecaster's guarantee holds for each series anyway
        asked["groups"] = None
    extra = " or ".join(name for name, unused in _FOR_TABLES_ONLY.items() if asked.get(name) not in unused)
    if named.ahead and not extra:
        table = features.join(targets).reset_index(drop=True)
        table.attrs = features.attrs
        columns = Columns.of(table, named.time, named.series, list(targets), known)
        return fitting.plan(table, columns, sorted(set(named.ahead)), base, chosen["tau"], chosen["seed"])
    if known or base != "auto":
        fix = f"Leave out {extra}, which it does not take." if named.ahead else "Give time and ahead too."
        raise InputError(f"{'known' if known else 'base'} is for the forecaster of a raw series. {fix}")
    split = nodes.split_rows(features, targets, roles, **chosen)
    if named.ahead:
        warn(
            f"The forecaster takes no {extra}, so this run fits a table of lags. That gives all series one scale, "
            "and follows a trend poorly."
        )
    return split


def preprocess(parts: Plan, seed: int, preset: str, frontier: str, objective: str, **_: Any) -> Draft:
    return fitting.draft(parts, Settings(seed=seed, preset=preset, frontier=frontier, objective=objective))


def fit_anchors(prepared: Draft, **chosen: Any) -> Anchors:
    return nodes.fit_anchors(prepared.rows, without=WITHOUT, **chosen)


def train(prepared: Draft, **others: Any) -> tuple[Trained, FrontierScores, pd.DataFrame]:
    return nodes.train(prepared.rows, without=WITHOUT, **others)


def calibrate(
    prepared: Draft, trained: Trained, refined: Refined, parts: Plan, confidence: float | None, **_: Any
) -> Forecaster:
    if confidence is not None:
        raise InputError(NO_CONFIDENCE)
    tau, effort, seed = (trained.settings[name] for name in ("tau", "effort", "seed"))
    forecaster = Forecaster(parts.layout.steps.tolist(), tau, base=parts.base, effort=effort, random_state=seed)
    return forecaster.adopt(fitting.finish(prepared, stages.calibrate(prepared.rows, trained, refined)))


def evaluate(
    model: Forecaster, parts: Plan, trained: Trained, refined: Refined, dataset: str, **_: Any
) -> tuple[Outcomes, dict[str, Any]]:
    """From the backtest. A row is a window: a series as it stood at one time."""
    fitted = model.model_
    outcomes, figures = backtest_metrics(fitted)
    return outcomes, {
        "dataset": Path(dataset).name,
        "targets": model.target_names_,
        "tau": model.tau,
        "seed": model.random_state,
        "split": "ordered",
        "preset": trained.settings["preset"],
        **figures,
        "refiner": fitted.model.refiner.name,
        "n_components": fitted.model.frontier.n_components,
        "fit_seconds": trained.seconds + refined.seconds,
        "train_rows": len(parts.holdout.train),
        "calibration_rows": len(parts.holdout.held),
        "test_rows": len(outcomes.covered),
        **dict.fromkeys(["stop_rows", "repeated_rows", "dropped_rows"], 0),
        "model": model.folder_,
    }


def draw_regions(model: Forecaster, **_: Any) -> Figure:
    return fan_charts(model.model_)


def write_report(model: Forecaster, metrics: dict[str, Any], history: pd.DataFrame, regions: bytes, **_: Any) -> str:
    return render_backtest(metrics, model.model_, history, regions)
