"""One self-contained HTML page about a run."""

import base64
import io
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from matplotlib.figure import Figure
from scipy.stats import betabinom

from superlevel.calibration import ranks
from superlevel.reporting.figures import coverage_by_level
from superlevel.support.arrays import Array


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
    metrics: dict[str, Any], p_values: Array, slices: pd.DataFrame, box: dict[str, float], pictures: dict[str, bytes]
) -> str:
    pictures = pictures | {"levels": png_bytes(coverage_by_level(p_values))}
    templates = Environment(loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined)
    templates.filters["percent"] = lambda share: f"{share * 100:.1f}".removesuffix(".0") + "%"
    return templates.get_template("report.html").render(
        run=metrics,
        kept=promise_kept(metrics["coverage"], metrics["test_rows"], metrics["calibration_rows"], metrics["tau"]),
        rows_needed=ranks.rows_needed(metrics["tau"]),
        levels={tau: (p_values > 1 - tau).mean() for tau in sorted({0.5, 0.7, 0.8, 0.9, 0.95, metrics["tau"]})},
        slices=slices.to_dict("records"),
        box=box,
        pictures={name: "data:image/png;base64," + base64.b64encode(png).decode() for name, png in pictures.items()},
    )
