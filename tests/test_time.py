"""Rows in time order: folds that look forward, updates, the monitor and the drift alarm."""

import copy

import numpy as np
import pandas as pd
import pytest
from support import quick

import superlevel
from superlevel.calibration.online import DriftAlarm, QuantileTracker
from superlevel.calibration.scores import Calibration
from superlevel.errors import InputError, SuperlevelWarning
from superlevel.preprocessing.dependence import Dependence
from superlevel.preprocessing.splits import Sizes, ordered_split

KNOWN, DELAY = 1000, 3


def series(n=2200, seed=0):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame({"day": pd.date_range("2015-01-01", periods=n), "offer": rng.normal(size=n)})
    return x, pd.DataFrame(x[["offer"]].to_numpy() * [1, -1] + rng.normal(size=(n, 2)), columns=["a", "b"])


@pytest.fixture(scope="module")
def fitted():
    x, y = series()
    return quick(split="ordered", delay=DELAY).fit(x[:KNOWN], y[:KNOWN])


@pytest.fixture
def model(fitted):
    return copy.copy(fitted)


def test_every_fold_and_split_looks_only_forward():
    for seen, held in Dependence(delay=24).folds(1000, 5, seed=0):
        assert seen.max() + 24 <= held.min()
    split = ordered_split(1000, Sizes(validation=100, calibration=150, test=100), delay=24)
    assert split.train.max() + 24 == split.validation.min() and list(np.r_[*split.parts[1:]]) == list(range(650, 1000))


def test_the_monitor_holds_the_regions_as_they_were_issued(model):
    x, y = series()
    inside, sizes = [], []
    for row in range(KNOWN + DELAY - 1, KNOWN + 60):
        regions = model.predict_region(x[row : row + 1])
        inside.append(regions.contains(y[row : row + 1])[0])
        sizes.append(regions.volume()[0] ** 0.5)
        model.update(x[row - DELAY + 1 : row - DELAY + 2], y[row - DELAY + 1 : row - DELAY + 2])
    monitor = model.update(x[KNOWN + 61 - DELAY : KNOWN + 60], y[KNOWN + 61 - DELAY : KNOWN + 60]).monitor_
    assert list(monitor["inside"][DELAY - 1 :]) == inside and list(monitor["time"]) == list(
        x["day"][KNOWN : KNOWN + 60]
    )
    np.testing.assert_allclose(monitor["size"][DELAY - 1 :], sizes, rtol=0.03)
    assert monitor["running_coverage"].iloc[-1] == pytest.approx(monitor["inside"].mean())


def test_saving_and_going_on_equals_never_stopping(model, tmp_path):
    x, y = series()
    y.loc[KNOWN + 7, "a"] = np.nan
    copy.copy(model).update(x[KNOWN : KNOWN + 41], y[KNOWN : KNOWN + 41]).save(tmp_path)
    resumed = superlevel.load(tmp_path).update(x[KNOWN + 41 : 1100], y[KNOWN + 41 : 1100])
    model.update(x[KNOWN:1100], y[KNOWN:1100])
    np.testing.assert_allclose(
        resumed.predict_region(x[1100:1110]).bounds(), model.predict_region(x[1100:1110]).bounds()
    )
    np.testing.assert_allclose(resumed.predict_box(x[1100:1110]), model.predict_box(x[1100:1110]))
    pd.testing.assert_frame_equal(resumed.monitor_, model.monitor_)
    assert list(np.flatnonzero(model.monitor_["inside"].isna())) == [7]


@pytest.mark.parametrize("jump", ["level", "scale"])
def test_coverage_comes_back_after_a_jump_and_the_alarm_rings(model, jump):
    x, y = series()
    y[1400:] = y[1400:] + 10 if jump == "level" else y[1400:] * 4
    monitor = model.update(x[KNOWN:], y[KNOWN:]).monitor_
    assert monitor["inside"][450:650].mean() > 0.85 and monitor["inside"].mean() == pytest.approx(0.9, abs=0.02)
    assert 400 <= monitor["drift_alarm"].idxmax() < 430
    assert monitor["size"][-200:].mean() < 1.2 * monitor["size"][:400].mean() * (1 if jump == "level" else 4)
    volumes = [model.volume(x[-5:], tau=tau) for tau in (0.1, 0.5, 0.9, 0.99)]
    assert np.isfinite(volumes).all() and (np.diff(volumes, axis=0) > 0).all()


@pytest.mark.parametrize("frontier", ["auto", "ellipsoid"])
def test_every_answer_follows_a_drifting_series(frontier):
    x, y = series(1500)
    y += np.cumsum(np.random.default_rng(1).normal(0, 0.3, y.shape), axis=0)
    model, covered = quick(split="ordered", frontier=frontier).fit(x[:900], y[:900]), []
    for start in range(900, 1500, 4):
        new_x, new_y = x[start : start + 4], y[start : start + 4]
        low, high = model.predict_total(new_x).T
        given = model.predict_region(new_x, given=new_y[["a"]]).contains(new_y) if start % 20 == 0 else [np.nan] * 4
        covered += zip(model.contains(new_x, new_y), new_y.sum(axis=1).between(low, high), given, strict=True)
        model.update(new_x, new_y)
    assert (np.nanmean(np.array(covered, dtype=float), axis=0) > 0.78).all()


@pytest.mark.parametrize("delay", [1, 20])
def test_the_tracker_covers_whatever_the_scores_do(delay):
    rng = np.random.default_rng(0)
    tracker = QuantileTracker.start(Calibration(np.sort(rng.normal(size=500)), None), 0.9, delay)
    scores = np.repeat(rng.uniform(-2, 8, 40), 500) + rng.normal(size=20_000)
    assert np.mean(scores <= tracker.after(scores, None, 0.9)[1]) == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize("delay", [1, 5])
def test_false_alarms_are_rarer_than_stated(delay):
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(20):
        # Errors that overlap for `delay` rows, as those of forecasts so far ahead do.
        distances = np.abs(np.convolve(rng.normal(size=10_500), np.ones(delay), "same"))
        alarms += DriftAlarm(np.sort(distances[:500]), np.zeros(delay)).after(distances[500:])[1].sum()
    assert alarms <= 200_000 / (5000 * delay)


def test_a_found_bound_gives_way_when_the_series_crosses_it():
    x, y = series(900)
    y = y["a"] + 10 - np.maximum(np.arange(900) - 500, 0) / 10
    model = quick(split="ordered").fit(x[:500], y[:500]).update(x[500:], y[500:])
    assert model.monitor_["inside"][-200:].mean() > 0.8


def test_rows_given_twice_or_out_of_order_are_refused_and_change_nothing(model):
    x, y = series()
    for rows in ([KNOWN - 1, KNOWN], [KNOWN, KNOWN], [KNOWN + 1, KNOWN]):
        with pytest.raises(InputError, match="given twice or is out of order"):
            model.update(x.iloc[rows], y.iloc[rows])
    assert model.monitor_.empty


def test_rows_that_share_a_time_are_told_apart():
    x, y = series(600)
    x["day"] = np.repeat(x["day"][:150].to_numpy(), 4)
    model = quick(split="ordered", delay=4).fit(x[:502], y[:502]).update(x[502:503], y[502:503])
    with pytest.raises(InputError, match="given twice"):
        model.update(x[501:502], y[501:502])


def test_what_has_no_guarantee_is_refused(model, sales_model, new_sales):
    x, y = series(300)
    for call, message in [
        (lambda: sales_model.update(*new_sales), 'split="ordered"'),
        (lambda: quick(delay=5).fit(x, y), 'split="ordered"'),
        (lambda: quick(split="ordered").fit(x, y, subjects=np.arange(300) % 30), "no guarantee"),
        (lambda: quick(split="ordered").fit(x, y, sample_weight=np.ones(300)), "exchangeable"),
        (lambda: model.predict_region(x, confidence=0.9), "long run"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    with pytest.warns(SuperlevelWarning, match="falls from row to row"):
        quick(split="ordered").fit(x[::-1], y[::-1])
