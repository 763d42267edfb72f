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
from superlevel.preprocessing.constraints import suggested_equalities
from superlevel.preprocessing.splits import Split
from superlevel.support.arrays import Array

EXAMPLES = 6
_MOST_BOXED_TARGETS = 64  # the box takes two LightGBM fits for each target
_FEWEST_WHOLE_ROWS = 30  # where gaps leave fewer to learn from or to test on, a comparison would be noise


def with_findings(
    model: Model, problem: Problem, parts: Split, outcomes: Outcomes, metrics: dict[str, Any]
) -> tuple[Outcomes, dict[str, Any]]:
    """The outcomes with the plain boxes for the example rows, and the metrics with the findings."""
    known, test = problem.take(np.concatenate(parts.parts[:3])), problem.take(parts.test)
    metrics = metrics | {
        "guarantee": str(model.guarantee),
        "window_ran": any(line["phase"] == "window" for line in model.frontier.history),
        "window_gain": float(model.frontier.window_gain),
        "suggested_constraints": _suggested_constraints(model, known),
    }
    if not np.isfinite(metrics["volume"]):
        return outcomes, metrics | {"by_target": [], "plain_methods": []}
    compared, boxes = _compared(model, known, test, outcomes)
    metrics |= {"by_target": figures_by_target(model, test, outcomes.weights), "plain_methods": compared}
    return replace(outcomes, plain_boxes=boxes), metrics


def _suggested_constraints(model: Model, known: Problem) -> list[str]:
    if model.preprocessor.constraints is not None:
        return []
    names = model.target_names
    return suggested_equalities(model.preprocessor.read(known.targets)[:, : len(names)], names)


def _compared(
    model: Model, known: Problem, test: Problem, outcomes: Outcomes
) -> tuple[list[dict[str, Any]], Array | None]:
    """The plain methods' figures on whole rows, and the example rows' boxes, which are NaN for a row with a gap.

    Those methods know nothing of labels or constraints, so their volumes could not be compared with such a model's.
    """
    if model.label_names or model.preprocessor.constraints is not None:
        return [], None
    learnt, tested = (np.isfinite(model.preprocessor.read(rows.targets)).all(1) for rows in (known, test))
    if any(not whole.all() and whole.sum() < _FEWEST_WHOLE_ROWS for whole in (learnt, tested)):
        return [], None
    known, test, d = known.take(np.flatnonzero(learnt)), test.take(np.flatnonzero(tested)), len(model.target_names)
    coverage, ours = float(outcomes.covered[tested].mean()), outcomes.log_volumes[tested, -1]
    methods, boxes = plain_methods(model, known, test, coverage, with_box=d <= _MOST_BOXED_TARGETS)
    x = model.preprocessor.features.encode(model.align(test.features))
    compared = [
        {
            "key": method.key,
            "name": method.name,
            "rows": len(test),
            "volume": mean_radius(method.log_volumes[:, 0], d),
            "volume_original": mean_radius(method.log_volumes[:, 1], d),
            "size_ratio": float(np.exp((method.log_volumes[:, -1] - ours).mean() / d)),
            "ert": ert(x, method.covered, model.tau, rough=True),  # where it errs, it favours them
        }
        for method in methods
    ]
    if boxes is None:
        return compared, None
    shown = np.asarray(tested)[:EXAMPLES]
    examples = np.full((len(shown), d, 2), np.nan)
    examples[shown] = boxes[: shown.sum()]
    return compared, examples
