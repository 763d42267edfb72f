"""The nodes that draw a run's pictures and write its report."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from superlevel.datasets.named import paper_results
from superlevel.estimator import SLSRegressor
from superlevel.evaluation.metrics import Outcomes
from superlevel.evaluation.slices import worst_slices
from superlevel.experiments.baselines.plain import sizes_beside_ours
from superlevel.pipelines.real_data.nodes import problem_in
from superlevel.preprocessing.splits import Split
from superlevel.preprocessing.targets import target_matrix
from superlevel.reporting.figures import example_regions, training_curves
from superlevel.reporting.pareto import pareto_plot
from superlevel.reporting.report import png_bytes, render_report
from superlevel.reporting.series import coverage_by_date, fan_chart

_EXAMPLES = 6


def draw_regions(
    model: SLSRegressor, features: pd.DataFrame, targets: pd.DataFrame, roles: dict[str, Any], parts: Split
) -> Figure:
    test = problem_in(features, targets, roles)[0].take(parts.test)
    if model.model_.series is not None:
        return fan_chart(model.model_, test)
    first = test.take(slice(_EXAMPLES))
    regions = model.predict_region(first.features, groups=first.groups, sample_weight=first.weights)
    return example_regions(regions, target_matrix(first.targets))


def draw_pareto(
    metrics: dict[str, Any], earlier: pd.DataFrame, targets: list[str] | None, target_transform: str
) -> Figure:
    # With "auto", every run has a transform of its own, so only own units compare.
    size = "volume_original" if target_transform == "auto" else "volume"
    this = pd.DataFrame([{"label": "this run", "kind": "this", "volume": metrics[size], "ert": metrics["ert"]}])
    labels = earlier["label"].where(earlier.index < 6, "")
    points = [this, earlier.assign(kind="earlier", label=labels, volume=earlier[size])]
    if metrics["split"] == "paper" and target_transform == "quantile" and not targets:
        paper = paper_results()
        paper = paper[(paper["dataset"] == metrics["dataset"]) & (paper["tau"] == metrics["tau"])]
        points.append(paper.assign(kind="paper", label=paper["method"]))
    title = f"{metrics['dataset']}, tau = {metrics['tau']:g}"
    return pareto_plot(pd.concat([part for part in points if len(part)], ignore_index=True), title)


def write_report(
    model: SLSRegressor,
    metrics: dict[str, Any],
    outcomes: Outcomes,
    features: pd.DataFrame,
    targets: pd.DataFrame,
    roles: dict[str, Any],
    parts: Split,
    history: pd.DataFrame,
    regions: bytes,
) -> str:
    problem, fitted, tau = problem_in(features, targets, roles)[0], model.model_, metrics["tau"]
    known, test = problem.take(np.concatenate(parts.parts[:3])), problem.take(parts.test)
    rivals = sizes_beside_ours(fitted, known, test, outcomes) if np.isfinite(metrics["volume"]) else {}
    slices = worst_slices(fitted.align(test.features), outcomes.covered, tau)
    pictures = {"regions": regions, "curves": png_bytes(training_curves(history, tau))}
    if fitted.series is not None:
        pictures["dates"] = png_bytes(coverage_by_date(model.monitor_.head(len(test)), tau))
    return render_report(metrics, fitted, outcomes, slices, rivals, pictures)
