"""A seeded generator of awkward series, and a check of each against the long-run bound on misses."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from superlevel import SLSRegressor
from superlevel.calibration.online import QuantileTracker
from superlevel.calibration.scores import Calibration, Query
from superlevel.model.decisions import box_calibration
from superlevel.regions.cases import View

COURSES = ("steady", "walk", "falling", "level jump", "scale jump", "growing", "calming", "regimes")
NOISES = ("normal", "heavy", "skewed", "overlapping")
RECORDS = ("plain", "counts", "zero together", "mostly zero", "waking", "dormant", "capped", "gaps")
ANSWERS = ["monitor", "region", "box", "total"]
STANDARD_ERRORS = 2  # binomial ones, by which an answer with no proved bound may fall short of it


@dataclass
class Series:
    """The first `n_known` rows are for `fit`, and the others come in `delay` at a time."""

    name: str
    X: pd.DataFrame
    Y: np.ndarray
    n_known: int
    delay: int
    tau: float


def awkward_series(seed: int, n_steps: int = 60) -> Series:
    """Any 64 seeds in a row give every course with every way of recording. The rest is drawn."""
    rng = np.random.default_rng(seed)
    course, record = COURSES[seed % 8], RECORDS[(seed + seed // 8) % 8]
    noise, d, delay = rng.choice(NOISES), int(rng.choice([1, 2, 3])), int(rng.choice([1, 2, 6]))
    n_known, tau = int(rng.choice([200, 500, 1000])), float(rng.choice([0.8, 0.9]))
    n = n_known + n_steps * delay
    X = pd.DataFrame({"day": pd.date_range("2015-01-01", periods=n), "offer": rng.normal(size=n)})
    # The change comes in the calibration rows, or soon after them.
    since = np.arange(n)[:, None] - rng.integers(0.9 * n_known, n_known + 0.2 * n_steps * delay)
    level, scale = _course(course, since, d, rng)
    signal = level + X[["offer"]].to_numpy() * rng.uniform(0.5, 1.5, d)
    Y = _recorded(record, signal + scale * _noise(noise, n, d, delay, rng), since, rng)
    name = f"{seed}: {course}, {noise}, {record}, {d} targets, {n_known} rows, delay {delay}, tau {tau}"
    return Series(name, X, Y, n_known, delay, tau)


def _course(course: str, since: np.ndarray, d: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The level and the noise's scale. `since` counts the rows from the change."""
    after = np.maximum(since, 0)
    level = {
        "walk": 8 + np.cumsum(rng.normal(0, 0.2, (len(since), d)), axis=0),
        "falling": np.maximum(8 - 0.3 * after, -8),
        "level jump": 8 + 10.0 * (since >= 0),
        "regimes": 8 + 3.0 * (since // 40 % 2),
    }
    scale = {"scale jump": 1 + 3.0 * (since >= 0), "growing": 1 + after / 50, "calming": 1 - 0.8 * (since >= 0)}
    return level.get(course, np.array(8.0)), scale.get(course, np.array(1.0))


def _noise(noise: str, n: int, d: int, delay: int, rng: np.random.Generator) -> np.ndarray:
    shape = (n, d + 1)
    draws = {"heavy": rng.standard_t(2, shape), "skewed": rng.exponential(size=shape) - 1}
    shocks = draws.get(noise, rng.normal(size=shape))
    if noise == "overlapping":
        shocks = lfilter(np.ones(delay + 1) / np.sqrt(delay + 1), 1, shocks, axis=0)
    return 0.8 * shocks[:, 1:] + 0.6 * shocks[:, :1]


def _recorded(record: str, y: np.ndarray, since: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    chance = rng.random((len(y), 1))
    if record == "counts":
        return rng.poisson(np.abs(y) / 6).astype(float)
    if record == "capped":
        return np.minimum(y, np.quantile(y[since[:, 0] < 0], 0.7, axis=0))
    if record == "gaps":
        return np.where((rng.random(y.shape) < 0.05) & (since > 0), np.nan, y)
    share_of_zeros = {
        "zero together": 0.45,
        "mostly zero": 0.88,
        "waking": np.where(since < 0, 0.93, 0.5),
        "dormant": np.where((since >= 0) & (since < 50), 1.0, 0.0),
    }
    return np.where(chance < share_of_zeros.get(record, 0.0), 0.0, y)


def outcomes_on(series: Series, **options: object) -> pd.DataFrame:
    """Fit, and then predict `delay` rows and update with them, in turn. The result has a row for each answer.

    Of T rows, quantile tracking misses at most (1 - tau) T, plus the threshold's rise in steps, plus the `delay` rows
    that it has not yet answered. So a threshold that fails to rise gets no allowance. That is proved for the regions
    in the monitor, which were issued exactly `delay` rows ahead. The other answers may fall short of it by chance.
    """
    known, delay, tau = slice(series.n_known), series.delay, series.tau
    model = SLSRegressor(tau, split="ordered", delay=delay, random_state=0, **options)
    first = _calibrations(model.fit(series.X[known], series.Y[known]))
    answers, thresholds = [], [_thresholds(model)]
    for start in range(series.n_known, len(series.Y), delay):
        X, Y = series.X[start : start + delay], series.Y[start : start + delay]
        region = model.contains(X, np.nan_to_num(Y))
        box, total = _inside(model.predict_box(X), Y), _inside(model.predict_total(X)[:, None], Y.sum(1)[:, None])
        answers += list(np.c_[region, box, total][~np.isnan(Y).any(1)])
        thresholds.append(_thresholds(model.update(X, Y)))
    # The monitor judges a row with a gap too, by the targets that it shows.
    inside = [model.monitor_["inside"].dropna().to_numpy(bool), *np.transpose(answers)]
    n_rows = np.array([len(one) for one in inside])
    rises = [_rise_in_steps(one, own, delay) for one, own in zip(first, np.transpose(thresholds), strict=True)]
    shares = [(one.mean(), one[len(one) // 2 :].mean()) for one in inside]
    table = pd.DataFrame(shares, index=ANSWERS, columns=["coverage", "second half"])
    table["bound"] = tau - (np.array(rises) + delay) / n_rows
    chance = np.where(table.index == "monitor", 1e-9, STANDARD_ERRORS * np.sqrt(tau * (1 - tau) / n_rows))
    table["holds"] = (table["coverage"] >= table["bound"] - chance) & np.isfinite(thresholds).all(0)
    return table


def _inside(ends: np.ndarray, values: np.ndarray) -> np.ndarray:
    return ((ends[..., 0] <= values) & (values <= ends[..., 1])).all(1)


def _calibrations(estimator: SLSRegressor) -> list[Calibration]:
    """One for each of `ANSWERS`."""
    model, d = estimator.model_, len(estimator.target_names_)
    boxes = [box_calibration(model, View(tuple(range(d))), weights) for weights in (None, np.ones(d))]
    return [model.calibration, model.calibration, *boxes]


def _thresholds(estimator: SLSRegressor) -> list[float]:
    return [one.thresholds(Query(estimator.tau, 1))[0] for one in _calibrations(estimator)]


def _rise_in_steps(calibration: Calibration, thresholds: np.ndarray, delay: int) -> float:
    """On the scale of offsets, so a gap between the calibration scores counts as only a few steps."""
    positions = calibration.moves().position(thresholds)
    return (positions.max() - positions[0]) / QuantileTracker.start(calibration, delay).step
