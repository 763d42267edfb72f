"""Forecasts from the end of each series, as tables, and what must be said about the history behind them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from superlevel.errors import InputError, warn
from superlevel.series.backtest import beside
from superlevel.series.bands import Distributions
from superlevel.series.calibration import BOX, INTERVAL, REGION, TOTAL
from superlevel.series.fitted import SeriesModel
from superlevel.series.history import History
from superlevel.series.layout import Layout
from superlevel.series.regions import PathRegions
from superlevel.series.windows import FEWEST_VALUES
from superlevel.support.arrays import Array, batches
from superlevel.tables.names import find, require

# What the columns <target>_low and <target>_high hold.
SHAPES = {
    "box": "a band, which holds a series' whole path with probability tau",
    "interval": "an interval for each step, which holds that step with probability tau",
    "region": "the joint region's range at each step, which holds the whole path more often than tau",
}
_RECENT_SLOTS = 8
_FEWEST_RECENT = 3


@dataclass
class Origins:
    """The `rows` of `history` from which forecasts are to be made. `far` marks those that `doubts` has flagged."""

    history: History
    rows: Array
    far: Array | None = None

    @property
    def series(self) -> Array:
        return self.history.series[self.rows]

    @property
    def names(self) -> pd.DataFrame:
        return self.history.keys.table.iloc[self.series].reset_index(drop=True)

    @property
    def index(self) -> pd.Index:
        """The series' names, where they have any."""
        names = self.names
        return names.set_index(list(names)).index if names.shape[1] else names.index

    def parts(self, size: int) -> list["Origins"]:
        """So many series at a time, each part with its own rows alone."""
        bounds, parts = np.searchsorted(self.history.series, np.arange(len(self.history.keys) + 1)), []
        for some in batches(len(self.rows), size):
            kept = np.concatenate([np.arange(*bounds[code : code + 2]) for code in np.sort(self.series[some])])
            parts.append(Origins(self.history.take(kept), np.searchsorted(kept, self.rows[some])))
        return parts


def latest_origins(fitted: SeriesModel, future: pd.DataFrame | None, only: Array | None = None) -> Origins:
    """The last value of each series, or of `only` those, in the order of their names. No target in `future` is read."""
    history, layout = fitted.history, fitted.layout
    if future is not None and len(future):
        require(layout.columns.known_names, future)
        planned = fitted.read(future.drop(columns=[n for t in layout.columns.targets if (n := find(t, future))]))[0]
        history = history.merged(planned)
    series = history.keys.order if only is None else only
    last = history.last_rows[series]
    shown = (last >= 0) & history.has_recent_values(last, layout.length)
    series = _without(history, series, ~shown, "no recent value of a target. Give their latest rows to update")
    origins = Origins(history, history.last_rows[series])

    lacking = lacks_known(layout, origins)
    unplanned = np.asarray(lacking.all(1)) & (future is not None)
    if (wrong := lacking & ~(unplanned & ~unplanned.all())[:, None]).any():
        row, step = np.argwhere(wrong)[0]
        time = layout.times(layout.timeline.later(history.ticks[origins.rows[[row]]], layout.steps[[step]])[0])[0]
        names = np.repeat(layout.columns.known_names, [one.width for one in layout.columns.known])
        cells = history.around(origins.rows[[row]], layout.steps[[step]], history.covariates[:, : len(names)])
        raise InputError(
            f"The forecast needs the known columns {layout.columns.known_names} at the times being forecast, and "
            f"{history.keys.describe(series[row])} lacks {str(names[np.isnan(cells).argmax()])!r} at {time}. Give a "
            "row for each series and step, with its time and those columns."
        )
    origins.rows = history.last_rows[_without(history, series, unplanned, "no known columns for the times ahead")]
    if future is not None and len(future):
        late = planned.slots > history.ends[planned.series] + layout.horizon
        if late.all():
            warn(
                f"The future rows lie beyond the {layout.horizon} steps that are forecast from the end of each series. "
                "Give the rows in between to update first."
            )
    return replace(origins, far=doubts(layout, origins))


def _without(history: History, series: Array, dropped: Array, reason: str) -> Array:
    if dropped.any():
        first = history.keys.describe(series[dropped][0])
        message = f"There is no forecast for {dropped.sum()} of the series, first {first}: they have {reason}."
        if dropped.all():
            raise InputError(message)
        warn(message)
    return series[~dropped]


def lacks_known(layout: Layout, origins: Origins) -> Array:
    """(n, steps): whether a known column is absent at the time being forecast."""
    known = origins.history.covariates[:, : layout.columns.known_width]
    return np.asarray(np.isnan(origins.history.around(origins.rows, layout.steps, known)).any(0))


def doubts(layout: Layout, origins: Origins) -> Array:
    """(n,): whether each forecast is unlike those that calibrated it. Each reason is said in a warning."""
    history, rows = origins.history, origins.rows
    recent = ~np.isnan(history.around(rows, np.arange(1 - _RECENT_SLOTS, 1), history.values))
    stale, short = ~recent[..., -1].all(0), history.counts[rows] < FEWEST_VALUES
    reasons = {
        "start from a blank value, so their bands are widened for the time since the last one": stale,
        f"rest on fewer than {FEWEST_VALUES} values, so their bands borrow the scale of the other series": short,
        "lack most of the rows just before them, so their bands may be off. Give each series' latest rows": (
            (recent.sum(-1).min(0) < _FEWEST_RECENT) & ~short & ~stale
        ),
    }
    place = 0
    for covariate in layout.columns.known:
        inputs = history.around(rows, layout.steps, history.covariates[:, place : place + covariate.width])
        reason = f"have a value of {covariate.name!r} unlike any that training saw, so their bands may be off"
        reasons[reason] = covariate.is_unfamiliar(inputs).any(1)
        place += covariate.width
    for reason, flagged in reasons.items():
        if flagged.any():
            row = rows[flagged][0]
            first = f"{history.keys.describe(history.series[row])} at {layout.times(history.ticks[[row]])[0]}"
            warn(f"{flagged.sum()} of {len(rows)} forecasts {reason}. The first is for {first}.")
    return np.logical_or.reduce(list(reasons.values()))


def regions_of(found: Distributions, thresholds: Array, tau: float) -> PathRegions:
    regions = found.model.measure(found.cases)[0]
    return PathRegions(replace(regions, tau=tau, conformal_threshold=thresholds[:, REGION]), found.paths)


def ends_of(found: Distributions, thresholds: Array, tau: float, shape: str) -> tuple[Array, Array]:
    """The (n, d) lower and upper ends."""
    if shape == "region":
        bounds = regions_of(found, thresholds, tau).bounds()
        return np.minimum(bounds[..., 0], found.steps.middle), np.maximum(bounds[..., 1], found.steps.middle)
    return found.steps.at(thresholds[:, found.questions == (BOX if shape == "box" else INTERVAL)])


def totals_of(found: Distributions, thresholds: Array) -> tuple[Array, Array]:
    return found.totals.at(thresholds[:, found.questions == TOTAL])


def level_suffix(levels: list[float], tau: float) -> str:
    return f"_{tau:g}" if len(levels) > 1 else ""


def forecast_table(
    fitted: SeriesModel, origins: Origins, levels: list[float], shape: str, total: bool = False
) -> pd.DataFrame:
    """A row for each series and step. Any part of the series gives the same figures as it does among the rest."""
    layout, tables = fitted.layout, []
    targets, n_steps = layout.columns.targets, len(layout.steps)
    for some in fitted.batches(len(origins.rows)):
        part = Origins(origins.history, origins.rows[some])
        found, count = fitted.distributions(part.history, part.rows), len(part.rows)
        parts, totals = {"center": found.steps.middle}, {}
        for tau in levels:
            thresholds, suffix = fitted.thresholds(part.series, tau), level_suffix(levels, tau)
            parts[f"low{suffix}"], parts[f"high{suffix}"] = ends_of(found, thresholds, tau, shape)
            for end, values in zip(("low", "high"), totals_of(found, thresholds), strict=True) if total else ():
                for j, name in enumerate(
                    ["total"] if len(targets) == 1 else ["total", *(f"{t}_total" for t in targets)]
                ):
                    totals[f"{name}_{end}{suffix}"] = np.repeat(values[:, j], n_steps)
        figures = {"step": np.tile(layout.steps, count)}
        for j, name in enumerate(targets):
            figures |= {f"{name}_{key}": ends[:, layout.steps_of(j)].ravel() for key, ends in parts.items()}
        names = part.names.iloc[np.repeat(np.arange(count), n_steps)].reset_index(drop=True)
        names[layout.columns.time] = layout.times(
            layout.timeline.later(part.history.ticks[part.rows], layout.steps).ravel()
        )
        tables.append(beside(names, pd.DataFrame(figures | totals)))
    return pd.concat(tables, ignore_index=True)
