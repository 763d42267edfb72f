"""Short, gappy and oddly timed series, long horizons and several targets, through fit and predict."""

import copy

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.stats import norm

import superlevel
from superlevel import Forecaster
from superlevel.errors import InputError, SuperlevelWarning
from superlevel.model.answers import Question
from superlevel.series.files import answer_file
from superlevel.series.simulation import Gaps
from superlevel.tables.reader import cells_in_frame

pytestmark = pytest.mark.filterwarnings("error")


def panel(values, start=0):
    """Under Nixtla's names, from (series, times) values."""
    times = np.arange(start, start + values.shape[1])
    names = np.repeat(np.arange(len(values)), len(times))
    return pd.DataFrame({"unique_id": names, "ds": np.tile(times, len(values)), "y": values.ravel()})


def quick(horizon, table, **columns):
    return Forecaster(horizon, effort=0.1, random_state=0).fit(table, **columns)


def holds(bands, truth, target="y"):
    low, high = (bands[f"{target}_{end}"].to_numpy().reshape(truth.shape) for end in ("low", "high"))
    return (low <= truth) & (truth <= high)


def coverages(forecaster, truth):
    """Of the band, the region, the total and the last step's own interval."""
    low, high = forecaster.predict_total().to_numpy().T
    return [
        holds(forecaster.predict(), truth).all(1).mean(),
        forecaster.predict_region().contains(truth).mean(),
        ((low <= truth.sum(1)) & (truth.sum(1) <= high)).mean(),
        holds(forecaster.predict(shape="interval"), truth)[:, -1].mean(),
    ]


def test_steps_that_no_series_reaches_are_covered_and_are_not_claimed():
    walks = np.random.default_rng(0).normal(size=(600, 16)).cumsum(1)
    forecaster = quick(8, panel(walks[:, :8]))
    assert min(coverages(forecaster, walks[:, 8:])) > 0.87
    assert "at steps 1 to 4 with probability at least 90%" in forecaster.guarantee_
    assert "too few paths record steps 5 to 8" in forecaster.guarantee_
    assert forecaster.backtest_.query("step > 4")["coverage"].isna().all()


def test_series_whose_whole_paths_follow_only_three_values_are_covered():
    """Such windows borrow their scale, and a forecast from all six values would not."""
    values = np.random.default_rng(0).normal(50, 1, size=(600, 9))
    assert coverages(quick(3, panel(values[:, :6])), values[:, 6:]) == pytest.approx([0.9] * 4, abs=0.05)


def test_whole_paths_are_covered_though_two_values_in_five_are_blank():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(1000, 38))
    blank = (rng.random((1000, 30)) < 0.4) & (np.arange(30) < 27)
    forecaster = quick(8, panel(np.where(blank, np.nan, values[:, :30])))
    assert coverages(forecaster, values[:, 30:]) == pytest.approx([0.91] * 4, abs=0.04)
    assert "were not recorded" in forecaster.guarantee_ and "whole path" not in forecaster.guarantee_


def test_blanks_are_drawn_as_a_random_walk_would_fill_them():
    rng, steps = np.random.default_rng(0), np.arange(1, 7)
    errors = rng.normal(size=(3000, 6)).cumsum(1) / np.sqrt(steps)
    gappy = np.where(rng.random(errors.shape) < 0.4, np.nan, errors)
    gaps = Gaps.of(gappy, steps)
    filled = gaps.completed(gappy, np.arange(3000))
    walk = np.minimum.outer(steps, steps) / np.sqrt(np.outer(steps, steps))
    np.testing.assert_allclose(np.cov(filled.T), walk, atol=0.1)
    np.testing.assert_array_equal(gaps.completed(gappy[70:80], np.arange(70, 80)), filled[70:80])


def test_a_horizon_of_96_steps():
    rng, day = np.random.default_rng(0), 10 * np.sin(np.arange(1296) * np.pi / 12)
    hours = pd.date_range("2024-01-01", periods=1296, freq="h")
    forecaster = quick(96, pd.DataFrame({"ds": hours, "y": 1000 * (50 + day + rng.normal(size=1296))})[:1200])
    bands, paths = forecaster.predict(), 1000 * (50 + day[1200:] + rng.normal(size=(1000, 96)))
    low, high = bands[["y_low", "y_high"]].to_numpy().T
    assert bands["ds"].tolist() == hours[1200:].tolist()
    assert ((low <= paths) & (paths <= high)).all(1).mean() > 0.85
    assert np.median(high - low) < 1.6 * 2000 * norm.ppf((1 + 0.9 ** (1 / 96)) / 2)
    assert "y_in1_center" in repr(forecaster.predict_region())  # its volume is beyond a float


def test_several_targets_are_held_at_once_and_each_has_its_total():
    rng = np.random.default_rng(0)
    units = 20 + rng.normal(size=(600, 22))
    revenue = 100 * units + 50 * rng.normal(size=units.shape)
    table = panel(units[:, :20]).assign(revenue=revenue[:, :20].ravel())
    forecaster = quick(2, table, targets=["y", "revenue"])
    bands, units, revenue = forecaster.predict(), units[:, 20:], revenue[:, 20:]
    assert forecaster.target_names_ == ["y_in1", "y_in2", "revenue_in1", "revenue_in2"]
    assert (holds(bands, units) & holds(bands, revenue, "revenue")).all(1).mean() == pytest.approx(0.9, abs=0.05)
    assert forecaster.predict_region().contains(np.c_[units, revenue]).mean() == pytest.approx(0.9, abs=0.05)
    for target, total in (("y", units.sum(1)), ("revenue", revenue.sum(1)), (None, (units + revenue).sum(1))):
        low, high = forecaster.predict_total(target=target).to_numpy().T
        assert ((low <= total) & (total <= high)).mean() == pytest.approx(0.9, abs=0.05)


HOURS = pd.date_range("2024-01-01", periods=24 * 28, freq="h")
CLOCKS = {
    "opening hours": (HOURS[(HOURS.hour >= 7) & (HOURS.hour <= 17)], 11),
    "28 days": (pd.date_range("2000-01-03", periods=140, freq="28D"), 13),
    "a counter that passes 20,000": (pd.Index(np.arange(140) * 150), 10),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_an_unusual_clock_goes_on_with_its_season_through_fit_update_and_predict(name):
    times, season = CLOCKS[name]
    mean = 100 + 20 * np.sin(2 * np.pi * np.arange(len(times)) / season)
    table = pd.DataFrame({"ds": times, "y": mean + np.random.default_rng(0).normal(size=len(times))})
    bands = quick(4, table[:-17]).update(table[-17:-13]).update(table[-13:-2]).predict()
    assert bands["ds"].tolist()[:2] == times[-2:].tolist()
    np.testing.assert_allclose(bands["y_center"], np.resize(mean[-2 - season : -2], 4), atol=3)
    assert (bands["y_high"] - bands["y_low"]).between(3, 12).all()


WALKS = np.random.default_rng(0).normal(size=(300, 50)).cumsum(1)


@pytest.fixture(scope="module")
def walks():
    """Fitted on the first 30 values, as a Polars frame."""
    return quick(3, pl.from_pandas(panel(WALKS[:, :30])))


def answers(forecaster, rows, **asked):
    return answer_file(forecaster.model_, cells_in_frame(rows, "rows"), Question(**{"shape": "box"} | asked))


def test_a_forecast_from_a_blank_value_is_widened_for_the_time_since_the_last(walks):
    with pytest.warns(SuperlevelWarning, match="2700 of 2700 forecasts start from a blank value"):
        table = answers(walks, panel(np.full((300, 9), np.nan), start=30))
    low, high = (table[f"y_in1_{end}"].to_numpy().reshape(300, 9) for end in ("low", "high"))
    assert table["outside_training_range"].all() and np.median((high - low)[:, -1] / (high - low)[:, 0]) > 1.8
    assert ((low <= WALKS[:, 31:40]) & (WALKS[:, 31:40] <= high)).mean(0).min() > 0.9


def test_a_forecast_from_a_blank_value_allows_for_the_trend():
    rng = np.random.default_rng(0)
    lines = rng.normal(size=(200, 1)) * np.arange(41) + 0.3 * rng.normal(size=(200, 41))
    with pytest.warns(SuperlevelWarning, match="start from a blank value"):
        table = answers(quick(1, panel(lines[:, :20])), panel(np.full((200, 20), np.nan), start=20))
    assert holds(table, lines[:, 21:], "y_in1").mean(0).min() > 0.87


def test_a_history_that_is_stale_or_absent_is_named(walks):
    with pytest.warns(SuperlevelWarning, match="1 of 300 forecasts lack most of the rows just before them"):
        copy.copy(walks).update(panel(WALKS[:1, 45:46], start=45)).predict()
    with pytest.warns(SuperlevelWarning, match="no forecast for 1 of the series, first unique_id '900'"):
        bands = copy.copy(walks).update(pd.DataFrame({"unique_id": [900], "ds": 29, "y": np.nan})).predict()
    assert bands.equals(walks.predict())
    with pytest.raises(InputError, match="no recent value comes before them"):
        answers(walks, panel(np.full((1, 1), np.nan), start=500))


@pytest.mark.parametrize("shape", ["box", "region"])
def test_given_steps_narrow_the_rest_of_a_walk_which_stays_covered(walks, shape):
    rows = panel(WALKS[:, 30:34], start=30)
    table, plain = (answers(walks, rows, shape=shape, total=True, given=on)[::4] for on in (["y_in1", "y_in2"], False))
    total = WALKS[:, 31:34].sum(1)
    np.testing.assert_array_equal(table[["y_in1_low", "y_in2_high"]], WALKS[:, 31:33])
    assert table["inside"].mean() == pytest.approx(0.9, abs=0.05)
    assert ((table["total_low"] <= total) & (total <= table["total_high"])).mean() == pytest.approx(0.9, abs=0.05)
    assert table["volume"].median() == pytest.approx(2 * norm.ppf(0.95), rel=0.25)
    assert list(table) == list(plain)


def test_given_follows_the_tracked_thresholds_up_but_not_down_and_warns(walks):
    def width(offset, **asked):
        moved = copy.deepcopy(walks)
        moved.model_.tracking.own[0] = offset
        table = answers(moved, panel(WALKS[:1, 30:32], start=30), given=True, **asked)
        return table["y_in3_high"][0] - table["y_in3_low"][0]

    assert width(np.log(1.2)) == pytest.approx(1.2 * width(-0.5))
    with pytest.warns(SuperlevelWarning, match="unbounded"):
        assert width(0, levels=[0.9999]) == np.inf


def test_tables_come_back_in_the_users_library(walks, tmp_path):
    walks.save(tmp_path / "model")
    bands, totals = superlevel.load(tmp_path / "model").predict(), walks.predict_total()
    in_pandas = walks.predict(pd.DataFrame({"unique_id": [0], "ds": 30}))
    pd.testing.assert_frame_equal(bands.to_pandas(), in_pandas)
    assert totals.columns == ["unique_id", "total_low", "total_high"]
    assert walks.predict_region()[5:7].to_frame()["unique_id"].to_list() == [5, 6]


def test_polars_dates_stay_dates():
    days = pl.Series(pd.date_range("2024-01-01", periods=42)).dt.date()
    bands = quick(2, pl.DataFrame({"ds": days[:40], "y": WALKS[0, :40]})).predict()
    assert bands["ds"].equals(days[40:], check_dtypes=True)


def test_regions_print_and_tabulate_their_own_figures(walks):
    regions = walks.predict_region(pd.DataFrame({"unique_id": [0], "ds": 30}))
    table = regions.to_frame()
    np.testing.assert_array_equal(table[["y_in2_low", "y_in2_high"]], regions.bounds()[:, 1])
    np.testing.assert_array_equal(table["volume"], regions.volume())
    pd.testing.assert_frame_equal(regions[7].to_frame(), table.loc[[7]], rtol=1e-3)
    assert repr(regions).startswith("PathRegions(n=300, tau=0.9") and "y_in3_high" in repr(regions[7])
