"""The nodes that draw a run's pictures and write its report."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from superlevel.datasets.named import Problem, paper_results
from superlevel.estimator import SLSRegressor
from superlevel.evaluation.metrics import Outcomes
from superlevel.evaluation.slices import worst_slices
from superlevel.experiments.baselines.boosted import joint_box
from superlevel.preprocessing.prepared import Prepared, rows_at
from superlevel.preprocessing.splits import Split
from superlevel.reporting.figures import example_regions, training_curves
from superlevel.reporting.pareto import pareto_plot
from superlevel.reporting.report import png_bytes, render_report


def draw_regions(model: SLSRegressor, features: pd.DataFrame, targets: pd.DataFrame, parts: Split) -> Figure:
    frame, y = rows_at(Problem(features, targets), parts.test[:6])
    return example_regions(model.predict_region(frame), y)


def draw_pareto(
    metrics: dict[str, Any], earlier: pd.DataFrame, targets: list[str] | None, target_transform: str
) -> Figure:
    this = pd.DataFrame([{"label": "this run", "kind": "this", "volume": metrics["volume"], "ert": metrics["ert"]}])
    points = [this, earlier.assign(kind="earlier", label=earlier["label"].where(earlier.index < 6, ""))]
    if metrics["split"] == "paper" and target_transform == "quantile" and not targets:
        paper = paper_results()
        paper = paper[(paper["dataset"] == metrics["dataset"]) & (paper["tau"] == metrics["tau"])]
        points.append(paper.assign(kind="paper", label=paper["method"]))
    title = f"{metrics['dataset']}, tau = {metrics['tau']:g}"
    return pareto_plot(pd.concat([part for part in points if len(part)], ignore_index=True), title)


def write_report(
    metrics: dict[str, Any],
    outcomes: Outcomes,
    features: pd.DataFrame,
    targets: pd.DataFrame,
    parts: Split,
    prepared: Prepared,
    history: pd.DataFrame,
    regions: bytes,
) -> str:
    (frame, y), tau, preprocessor = (
        rows_at(Problem(features, targets), parts.test),
        metrics["tau"],
        prepared.preprocessor,
    )
    box = {}
    if np.isfinite(metrics["volume"]):
        x = preprocessor.features.encode(frame)
        ends = joint_box(prepared.train, prepared.stop, prepared.calibration, x, tau, metrics["seed"])
        low, high = (preprocessor.targets.inverse(ends[..., side]) for side in (0, 1))
        box = {
            "coverage": float(((low <= y) & (y <= high)).all(1).mean()),
            "volume_ratio": float(np.exp(np.median(outcomes.log_volumes[:, 1] - np.log(high - low).sum(1)))),
        }
    slices = worst_slices(frame[list(preprocessor.features.kinds)], outcomes.covered, tau)
    pictures = {"regions": regions, "curves": png_bytes(training_curves(history, tau))}
    return render_report(metrics, outcomes.p_values, slices, box, pictures)
