"""What a run's metrics say beyond coverage and volume: the guarantee, the window, each target and the plain methods."""

from dataclasses import replace
from typing import Any

import numpy as np

from superlevel.datasets.problem import Problem
from superlevel.evaluation.by_target import figures_by_target
from superlevel.evaluation.ert import ert
from superlevel.evaluation.metrics import Outcomes, mean_radius
from superlevel.experiments.baselines.plain import plain_methods
from superlevel.model.fitted import Model
from superlevel.preprocessing.splits import Split

EXAMPLES = 6


def with_findings(
    model: Model, problem: Problem, parts: Split, outcomes: Outcomes, metrics: dict[str, Any]
) -> tuple[Outcomes, dict[str, Any]]:
    """The outcomes with the plain boxes for the example rows, and the metrics with the findings."""
    window_steps = any(line["phase"] == "window" for line in model.frontier.history)
    metrics = metrics | {
        "guarantee": str(model.guarantee),
        "window_ran": window_steps,
        "window_gain": float(model.frontier.window_gain),
    }
    if not np.isfinite(metrics["volume"]):
        return outcomes, metrics | {"by_target": [], "plain_methods": []}
    known, test = problem.take(np.concatenate(parts.parts[:3])), problem.take(parts.test)
    x, d = model.preprocessor.features.encode(model.align(test.features)), len(model.target_names)
    methods, boxes = plain_methods(model, known, test, float(outcomes.covered.mean()))
    compared = [
        {
            "key": method.key,
            "name": method.name,
            "volume": mean_radius(method.log_volumes[:, 0], d),
            "volume_original": mean_radius(method.log_volumes[:, 1], d),
            "size_ratio": float(np.exp((method.log_volumes[:, -1] - outcomes.log_volumes[:, -1]).mean() / d)),
            "ert": ert(x, method.covered, model.tau, rough=True),  # where it errs, it favours them
        }
        for method in methods
    ]
    metrics |= {"by_target": figures_by_target(model, test, outcomes.weights), "plain_methods": compared}
    return replace(outcomes, plain_boxes=boxes[:EXAMPLES]), metrics
