"""One self-contained HTML page about a run."""

import base64
import io
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template
from matplotlib.figure import Figure
from scipy.stats import betabinom

from superlevel.calibration import ranks
from superlevel.datasets.problem import Problem
from superlevel.evaluation.metrics import Outcomes
from superlevel.evaluation.sizes import largest_rows, size_drivers
from superlevel.evaluation.slices import worst_slices
from superlevel.model.fitted import Model
from superlevel.preprocessing.roles import Roles
from superlevel.reporting.figures import coverage_by_level
from superlevel.reporting.rows import row_names, written
from superlevel.support.wording import counted, number, percent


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


def window_sentence(ran: bool, gain: float) -> str:
    """What the shrinking window did, for the report and the run's summary."""
    if gain > 0:
        share = percent(gain) if gain >= 0.0005 else "less than 0.1%"
        return f"After the warm-up, the shrinking window cut the volume on the validation rows by {share}."
    if ran:
        return "The shrinking window ran, but did not beat the warm-up on the validation rows, so it was not kept."
    return "The shrinking window did not run for this model."


def render_report(
    metrics: dict[str, Any],
    model: Model,
    test: Problem,
    table_index: pd.Index,
    outcomes: Outcomes,
    pictures: dict[str, bytes],
) -> str:
    """`table_index` is that of the whole table, which names the rows."""
    tau, calibration = metrics["tau"], model.require_calibration()
    n_calibration, frame = calibration.n_independent, model.align(test.features)
    pictures = pictures | {"levels": png_bytes(coverage_by_level(outcomes.p_values, outcomes.weights))}
    delay = 1 if model.series is None else model.series.recent.delay
    levels = sorted({0.5, 0.7, 0.8, 0.9, 0.95, tau})
    log_sizes = outcomes.log_volumes[:, -1] / model.frontier.n_targets
    drivers, largest = size_drivers(frame, log_sizes), largest_rows(log_sizes)
    roles = model.roles or Roles()
    names = row_names(test.take(largest.index.to_numpy()), roles, table_index)
    return template("report.html").render(
        run=metrics,
        kept=promise_kept(metrics["coverage"], max(outcomes.worth // delay, 1), n_calibration, tau),
        guarantee=model.guarantee,
        window=window_sentence(metrics["window_ran"], metrics["window_gain"]),
        n_calibration=n_calibration,
        roles=roles,
        delay=delay,
        rows_needed=ranks.rows_needed(tau),
        levels={level: np.average(outcomes.p_values > 1 - level, weights=outcomes.weights) for level in levels},
        slices=worst_slices(frame, outcomes.covered, tau).to_dict("records"),
        drivers=drivers.to_dict("records"),
        largest=_largest(largest, names, outcomes, frame[drivers["column"].head(3)]),
        labels=model.label_names,
        constrained=model.preprocessor.constraints is not None,
        plain=metrics["plain_methods"],
        pictures={name: "data:image/png;base64," + base64.b64encode(png).decode() for name, png in pictures.items()},
    )


def template(name: str) -> Template:
    """A page in this folder, with the filters that write numbers."""
    templates = Environment(loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined)
    templates.filters |= {"percent": percent, "number": number, "counted": counted, "decimals": "{:z,.{}f}".format}
    return templates.get_template(name)


def _largest(ratios: pd.Series, names: list[str], outcomes: Outcomes, shown: pd.DataFrame) -> list[dict[str, Any]]:
    """A line for each of the rows in `ratios`, with its cells of the columns in `shown`."""
    rows = ratios.index.to_numpy()
    cells = {name: written(column.iloc[rows]) for name, column in shown.items()}
    return [
        {
            "name": names[i],
            "ratio": ratios[row],
            "inside": outcomes.covered[row],
            "features": {name: column[i] for name, column in cells.items()},
        }
        for i, row in enumerate(rows)
    ]
