"""How the forecasts did on windows that neither trained them nor set their threshold, beside seasonal naive."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from superlevel.series.bands import Distributions
from superlevel.series.calibration import BOX, REGION, Forecasts, PathCalibration, Tracking
from superlevel.series.history import History
from superlevel.series.holdout import independent_paths
from superlevel.series.layout import Layout
from superlevel.series.smoothing import carried_forward, discounted_mean
from superlevel.series.windows import past_of, seasons_back
from superlevel.support.arrays import Array, batches

FAN_SHARES = (1.0, 0.75, 0.5)  # the levels of a fan chart, as shares of tau
_EXAMPLES = 4
_MOST_VOLUMES = 500


@dataclass
class Backtest:
    """A row for each forecast tested, in time order. `inside` is 1, 0 or NaN, and it and `width` are (n, d).

    `region_inside` and `log_volumes` are those of the joint region: in standard and own units, for `measured` rows.
    For the `examples`, `ends` is (levels, 2, examples, d) and `truth` and `center` are (examples, d).
    """

    series: Array
    ticks: Array
    inside: Array
    width: Array
    naive_inside: Array
    naive_width: Array
    region_inside: Array
    p_values: Array
    measured: Array
    log_volumes: Array
    paths: float
    examples: Array
    past: Array
    truth: Array
    center: Array
    ends: Array

    @property
    def path_inside(self) -> Array:
        return ~(self.inside == 0).any(1)

    @property
    def width_over_naive(self) -> float:
        """The geometric mean, over the recorded values at which both bands have some width."""
        both = (self.width > 0) & (self.naive_width > 0) & ~np.isnan(self.inside)
        return float(np.exp(np.log(self.width[both] / self.naive_width[both]).mean())) if both.any() else 1.0

    def table(self, layout: Layout, names: pd.DataFrame) -> pd.DataFrame:
        """A row for each series, target and step."""
        codes, counts = np.unique(self.series, return_counts=True)
        targets, d = layout.columns.targets, self.inside.shape[1]

        def by_series(values: Array) -> Array:
            means = pd.DataFrame(values.astype(float)).groupby(self.series).mean().to_numpy()
            return np.broadcast_to(means, (len(codes), d)).ravel()

        figures = {"target": np.tile(np.repeat(targets, len(layout.steps)), len(codes))} if len(targets) > 1 else {}
        figures |= {
            "step": np.tile(layout.steps, len(codes) * len(targets)),
            "forecasts": np.repeat(counts, d),
            "path_coverage": by_series(self.path_inside),
            "coverage": by_series(self.inside),
            "width": by_series(self.width),
            "naive_path_coverage": by_series(~(self.naive_inside == 0).any(1)),
            "naive_coverage": by_series(self.naive_inside),
            "naive_width": by_series(self.naive_width),
        }
        table = beside(names.iloc[np.repeat(codes, d)], pd.DataFrame(figures))
        return table.sort_values(list(table)[: names.shape[1]], kind="stable", ignore_index=True)


def beside(names: pd.DataFrame, figures: pd.DataFrame) -> pd.DataFrame:
    """The columns that identify the rows, and then ours. One of the user's that has a name of ours gets a suffix."""
    names = names.rename(columns={name: f"{name}_input" for name in figures}).reset_index(drop=True)
    return pd.concat([names, figures.reset_index(drop=True)], axis=1)


def run_backtest(
    layout: Layout, history: History, origins: Array, found: Distributions, calibration: PathCalibration, basis: str
) -> Backtest:
    """Of the held-out windows. `calibration` has their scores."""
    tau, questions, truth = found.model.tau, calibration.questions, layout.paths(history, origins)
    series, slots = history.series[origins], history.slots[origins]
    thresholds = np.full((len(FAN_SHARES), *calibration.scores.shape), np.nan)
    p_values = np.zeros(len(origins))
    for calibrating, tested in _halves(series, slots, layout.horizon, basis):
        paths = independent_paths(history, origins[calibrating], layout.horizon)
        half = PathCalibration(calibration.scores[calibrating], calibration.masses[calibrating], questions, paths)
        base = [half.thresholds(share * tau, quiet=True) for share in FAN_SHARES]
        scores = calibration.scores[tested]
        issued = Tracking.start(tau, layout.horizon, len(history.keys)).after(
            Forecasts.none().followed_by(series[tested], slots[tested]),
            np.arange(len(scores)),
            slots[tested] + layout.horizon,
            scores,
            base[0],
            questions,
        )[1]
        thresholds[:, tested] = [level.by(issued.offsets[:, questions]) for level in base]
        p_values[tested] = half.p_values(scores, issued.offsets, REGION)

    rows = np.flatnonzero(~np.isnan(thresholds[0, :, BOX]))
    ends = np.array([found.steps.at(level[:, [BOX]]) for level in thresholds])[:, :, rows]
    (low, high), truth, gaps = ends[0], truth[rows], np.isnan(truth[rows])
    inside = np.where(gaps, np.nan, (low <= truth) & (truth <= high))
    naive_low, naive_high = _naive_band(layout, history, origins[rows], truth, 1 - (inside == 0).any(1).mean())
    measured = np.unique(np.linspace(0, len(rows) - 1, _MOST_VOLUMES).astype(int))
    regions = found.model.measure(found.cases.take(rows[measured]))[0]
    regions = replace(regions, conformal_threshold=thresholds[0, rows[measured], REGION])
    log_volumes = regions.log_volumes(["original"], rough=True)[:, 0]
    examples = _examples(series[rows])
    return Backtest(
        series=series[rows],
        ticks=history.ticks[origins[rows]],
        inside=inside.astype(np.float32),
        width=high - low,
        naive_inside=np.where(gaps, np.nan, (naive_low <= truth) & (truth <= naive_high)).astype(np.float32),
        naive_width=naive_high - naive_low,
        region_inside=calibration.scores[rows, REGION] <= thresholds[0, rows, REGION],
        p_values=p_values[rows],
        measured=measured,
        log_volumes=np.column_stack([log_volumes, log_volumes + np.log(found.paths.scale[rows[measured]]).sum(1)]),
        paths=independent_paths(history, origins[rows], layout.horizon),
        examples=examples,
        past=history.around(origins[rows[examples]], np.arange(1 - layout.shown_length, 1), history.values),
        truth=truth[examples],
        center=found.steps.middle[rows[examples]],
        ends=ends[:, :, examples],
    )


def _halves(series: Array, slots: Array, horizon: int, basis: str) -> list[tuple[Array, Array]]:
    """Pairs of windows that set a threshold and windows that test it: earlier and later, or else other series."""
    later = slots >= np.median(slots)
    ended = slots + horizon <= slots[later].min()
    names, codes = np.unique(series, return_inverse=True)
    if basis != "series" and ended.sum() >= len(slots) / 4:
        return [(ended, later)]
    if len(names) > 1:
        return [(codes % 2 == half, codes % 2 != half) for half in (0, 1)]
    return [(~later, later)]


def _naive_band(layout: Layout, history: History, origins: Array, truth: Array, coverage: float) -> tuple[Array, Array]:
    """The last season repeated, widening as a random walk does. It is scaled in hindsight to the same `coverage`."""
    season, centers, scales = (*layout.seasons, 1)[0], [], []
    for target in range(len(layout.columns.targets)):
        parts = []
        for some in batches(len(origins), 512):
            values = past_of(layout, history, origins[some], target)[0]
            size = discounted_mean(np.abs(values[:, season:] - values[:, :-season]), half_life=3 * max(season, 2))
            size = np.where(size > 0, size, discounted_mean(np.abs(np.diff(values)), np.inf))
            center = carried_forward(values)[:, layout.length - 1 + seasons_back(layout.steps, season)]
            parts.append(np.column_stack([center, np.where(size > 0, size, layout.change[target])]))
        center, size = np.split(np.concatenate(parts), [-1], axis=1)
        centers.append(center)
        scales.append(size * np.sqrt(1 + (layout.steps - 1) // season))
    center, scale = np.concatenate(centers, axis=1), np.concatenate(scales, axis=1)
    reach = np.quantile(np.nanmax(np.abs(truth - center) / scale, axis=1), coverage, method="inverted_cdf") * scale
    reach *= 1 + 1e-9
    return np.maximum(center - reach, np.repeat(layout.floor, len(layout.steps))), center + reach


def _examples(series: Array) -> Array:
    """The last forecast of a few series or, with fewer series, forecasts from evenly spread times."""
    last = len(series) - 1 - np.unique(series[::-1], return_index=True)[1]
    rows = last if len(last) >= _EXAMPLES else np.arange(len(series))
    return rows[np.unique(np.linspace(0, len(rows) - 1, _EXAMPLES).astype(int))]
