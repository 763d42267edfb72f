"""From a table to a calibrated model and its metrics. Each fitting node calls one of `model.stages`."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from superlevel.datasets.named import NAMED_SETS, load_problem
from superlevel.datasets.problem import Problem
from superlevel.errors import InputError, SuperlevelWarning
from superlevel.estimator import SLSRegressor
from superlevel.evaluation.metrics import Outcomes, outcomes_on, summarise
from superlevel.model import stages
from superlevel.model.settings import Settings
from superlevel.model.stages import Anchors, FrontierScores, Refined, Trained
from superlevel.pipelines.real_data.findings import with_findings
from superlevel.pipelines.sampling import Sample
from superlevel.preprocessing.labels import WHY_NO_LABELS_AHEAD, label_columns
from superlevel.preprocessing.linear_forms import with_suffix
from superlevel.preprocessing.prepared import Prepared
from superlevel.preprocessing.roles import Roles
from superlevel.preprocessing.splits import PARTS, Split
from superlevel.reporting.rows import identifiers
from superlevel.tables.names import require
from superlevel.tables.options import ReadOptions
from superlevel.tables.schema import Cells

_TEST_SHARE = 0.1


def read(
    dataset: str,
    targets: list[str] | None,
    drop: list[str] | None,
    roles: dict[str, Any],
    max_rows: int | None = None,
    seed: int = 0,
    split: str = "random",
    label_targets: list[str] | None = None,
    **options: Any,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """If a dropped column identifies the rows, it becomes the index, by which the report names them."""
    sample = Sample(max_rows, seed, roles.get("subject"), roles.get("time"), ordered=split == "ordered")
    dropped = pd.DataFrame()

    def read_sample(source: str, options: ReadOptions | None) -> Cells:
        nonlocal dropped
        cells = sample.read(source, options)
        dropped = cells.table[require(drop or [], cells.table)]
        return cells

    kept = Roles(**roles).columns
    problem = load_problem(dataset, targets, drop, ReadOptions(**options), kept, read_sample, label_targets)
    if roles.get("ahead") and (labels := label_columns(problem.targets, label_targets)):
        raise InputError(f"ahead can't take the label target {labels[0]!r}, since {WHY_NO_LABELS_AHEAD}")
    index = identifiers(dropped.drop(columns=[*problem.features, *problem.targets], errors="ignore"))
    if index is None:
        return problem.features, problem.targets
    return problem.features.set_axis(index), problem.targets.set_axis(index)


def problem_in(features: pd.DataFrame, targets: pd.DataFrame, roles: dict[str, Any]) -> tuple[Problem, Roles]:
    """The rows that a split's positions refer to: in time order, and with lags if they were asked for."""
    features, targets = features.reset_index(drop=True), targets.reset_index(drop=True)
    resolved = Roles(**roles).resolved(features, targets)
    return resolved.problem(features, targets), resolved


def _settings(problem: Problem, roles: Roles, split: str, delay: int | None, **others: Any) -> Settings:
    if split == "ordered":
        delay = max(delay or 1, roles.least_delay(problem))
    settings = Settings(split=split, delay=delay, **others)
    if (lagging := roles.lagging) is None:
        return settings
    # A raw series' constraints hold at each step ahead.
    texts = [with_suffix(one, lagging.targets, f"_in{step}") for one in settings.constraints for step in lagging.ahead]
    return replace(settings, constraints=list(dict.fromkeys(texts)))


def split_rows(
    features: pd.DataFrame, targets: pd.DataFrame, roles: dict[str, Any], dataset: str, **chosen: Any
) -> Split:
    problem, resolved = problem_in(features, targets, roles)
    with warnings.catch_warnings():
        if dataset in NAMED_SETS:  # their few incomplete rows are documented, and counted in the metrics
            warnings.simplefilter("ignore", SuperlevelWarning)
        return stages.split_rows(problem, _settings(problem, resolved, **chosen), _TEST_SHARE)


def preprocess(
    features: pd.DataFrame, targets: pd.DataFrame, roles: dict[str, Any], parts: Split, **chosen: Any
) -> Prepared:
    problem, resolved = problem_in(features, targets, roles)
    return stages.preprocess(problem, parts, _settings(problem, resolved, **chosen))


def fit_anchors(prepared: Prepared, **chosen: Any) -> Anchors:
    return stages.fit_anchors(prepared, Settings(**chosen))


def train(
    prepared: Prepared, anchors: Anchors, checkpoints: Path, **chosen: Any
) -> tuple[Trained, FrontierScores, pd.DataFrame]:
    trained, scores = stages.train(prepared, anchors, Settings(verbose=True, **chosen), checkpoints)
    return trained, scores, pd.DataFrame(trained.frontier.history or {"step": []})


def refine(scores: FrontierScores, **chosen: Any) -> Refined:
    return stages.refine(scores, Settings(**chosen))


def calibrate(
    prepared: Prepared,
    trained: Trained,
    refined: Refined,
    features: pd.DataFrame,
    targets: pd.DataFrame,
    roles: dict[str, Any],
    parts: Split,
    confidence: float | None,
    **chosen: Any,
) -> SLSRegressor:
    """A model of ordered rows is then updated with the test rows one by one, so that it ends up to date."""
    problem, resolved = problem_in(features, targets, roles)
    model = replace(stages.calibrate(prepared, trained, refined), roles=resolved, confidence=confidence)
    model.require_calibration().check_confidence(confidence)
    arguments, delay = trained.settings | refined.settings | chosen, prepared.train.dependence.delay
    estimator = SLSRegressor(
        random_state=arguments.pop("seed"), split="ordered" if delay else "random", delay=delay or None, **arguments
    )
    estimator.adopt(model)
    if delay:
        test = problem.take(parts.test)
        estimator.update(test.features, test.targets, test.groups)
    return estimator


def evaluate(
    model: SLSRegressor,
    features: pd.DataFrame,
    targets: pd.DataFrame,
    roles: dict[str, Any],
    parts: Split,
    trained: Trained,
    refined: Refined,
    dataset: str,
    split: str,
) -> tuple[Outcomes, dict[str, Any]]:
    problem, fitted = problem_in(features, targets, roles)[0], model.model_
    test = problem.take(parts.test)
    outcomes, x = outcomes_on(fitted, test), fitted.preprocessor.features.encode(fitted.align(test.features))
    sizes = {f"{name}_rows": len(rows) for name, rows in zip(PARTS, parts.parts, strict=True)}
    gap = (model.delay or 1) - 1 if parts.skipped is None else parts.skipped  # format 2 did not count its gap
    metrics = {
        "dataset": Path(dataset).name,
        "targets": model.target_names_,
        "label_targets": model.label_names_,
        "tau": model.tau,
        "seed": model.random_state,
        "split": split,
        "preset": model.preset,
        **summarise(outcomes, x, model.tau, fitted.frontier.n_targets),
        "refiner": model.refiner_,
        "n_components": model.n_components_,
        "fit_seconds": trained.seconds + refined.seconds,
        **sizes,
        "repeated_rows": parts.repeats,
        "dropped_rows": len(problem) - sum(sizes.values()) - parts.repeats - gap,
        "model": model.folder_,
    }
    return with_findings(fitted, problem, parts, outcomes, metrics)
