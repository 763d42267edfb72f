"""The nodes that draw a run's pictures and write its report."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from superlevel.datasets.named import paper_results
from superlevel.estimator import SLSRegressor
from superlevel.evaluation.metrics import Outcomes
from superlevel.pipelines.real_data.findings import EXAMPLES, with_findings
from superlevel.pipelines.real_data.nodes import problem_in
from superlevel.preprocessing.roles import Roles
from superlevel.preprocessing.splits import Split
from superlevel.reporting.examples import example_regions, labelled_examples
from superlevel.reporting.figures import training_curves
from superlevel.reporting.pareto import pareto_plot
from superlevel.reporting.report import png_bytes, render_report
from superlevel.reporting.rows import row_names
from superlevel.reporting.series import coverage_by_date, fan_chart


def draw_regions(
    model: SLSRegressor,
    features: pd.DataFrame,
    targets: pd.DataFrame,
    roles: dict[str, Any],
    parts: Split,
    outcomes: Outcomes | None = None,
) -> Figure:
    test = problem_in(features, targets, roles)[0].take(parts.test)
    if model.model_.series is not None:
        return fan_chart(model.model_, test)
    first = test.take(slice(EXAMPLES))
    regions = model.predict_region(first.features, groups=first.groups, sample_weight=first.weights)
    names = row_names(first, model.model_.roles or Roles(), features.index)
    boxes = None if outcomes is None else outcomes.plain_boxes
    if model.label_names_:
        return labelled_examples(regions, first.targets, names)
    return example_regions(regions, model.model_.preprocessor.read(first.targets), names, boxes)


def draw_pareto(
    metrics: dict[str, Any], earlier: pd.DataFrame, targets: list[str] | None, target_transform: str
) -> Figure:
    # With "auto", every run has a transform of its own, so only own units compare.
    size = "volume_original" if target_transform == "auto" else "volume"
    this = pd.DataFrame([{"label": "this run", "kind": "this", "volume": metrics[size], "ert": metrics["ert"]}])
    labels = earlier["label"].where(earlier.index < 6, "")
    points = [this, earlier.assign(kind="earlier", label=labels, volume=earlier[size])]
    if len(plain := pd.DataFrame(metrics.get("plain_methods", []))):
        points.append(plain.assign(kind="plain", label=plain["name"], volume=plain[size]))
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
    if "plain_methods" not in metrics:  # an earlier release wrote these metrics
        metrics = with_findings(fitted, problem, parts, outcomes, metrics)[1]
    test = problem.take(parts.test)
    pictures = {"regions": regions, "curves": png_bytes(training_curves(history, tau))}
    if fitted.series is not None:
        pictures["dates"] = png_bytes(coverage_by_date(model.monitor_.head(len(test)), tau))
    return render_report(metrics, fitted, test, features.index, outcomes, pictures)
