"""One self-contained HTML page about a run."""

import base64
import io
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from matplotlib.figure import Figure
from scipy.stats import betabinom

from superlevel.calibration import ranks
from superlevel.evaluation.metrics import Outcomes
from superlevel.model.fitted import Model
from superlevel.preprocessing.roles import Roles
from superlevel.reporting.figures import coverage_by_level


def png_bytes(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()


def promise_kept(coverage: float, n_test: int, n_calibration: int, tau: float) -> bool:
    """False if a valid model would cover so few in under 1% of splits. Both sets of rows add chance."""
    rank = ranks.rank(n_calibration, tau)
    if rank > n_calibration:
        return True
    return bool(betabinom.cdf(round(coverage * n_test), n_test, rank, n_calibration + 1 - rank) >= 0.01)


def render_report(
    metrics: dict[str, Any],
    model: Model,
    outcomes: Outcomes,
    slices: pd.DataFrame,
    sizes: dict[str, float],
    pictures: dict[str, bytes],
) -> str:
    """`sizes` holds ours first, and then the rivals'."""
    tau, calibration = metrics["tau"], model.require_calibration()
    n_calibration = calibration.n_independent
    pictures = pictures | {"levels": png_bytes(coverage_by_level(outcomes.p_values, outcomes.weights))}
    templates = Environment(loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined)
    templates.filters["percent"] = lambda share: f"{share * 100:.1f}".removesuffix(".0") + "%"
    delay = 1 if model.series is None else model.series.recent.delay
    levels = sorted({0.5, 0.7, 0.8, 0.9, 0.95, tau})
    return templates.get_template("report.html").render(
        run=metrics,
        kept=promise_kept(metrics["coverage"], max(outcomes.worth // delay, 1), n_calibration, tau),
        basis=calibration.basis,
        n_calibration=n_calibration,
        roles=model.roles or Roles(),
        confidence=model.confidence,
        delay=delay,
        rows_needed=ranks.rows_needed(tau),
        levels={level: np.average(outcomes.p_values > 1 - level, weights=outcomes.weights) for level in levels},
        slices=slices.to_dict("records"),
        sizes=sizes,
        pictures={name: "data:image/png;base64," + base64.b64encode(png).decode() for name, png in pictures.items()},
    )
