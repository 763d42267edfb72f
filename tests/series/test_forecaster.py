"""The forecaster, against series whose true distributions are known."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import superlevel
from superlevel import Forecaster
from superlevel.errors import InputError, SuperlevelWarning

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.date_range("2024-01-01", periods=260)
LEVELS = {f"shop {k}": level for k, level in enumerate(np.geomspace(10, 10_000, 8))}
NOISE = 0.05
BOX = 2 * norm.ppf((1 + 0.9 ** (1 / 3)) / 2)  # the width of a 90% box for three independent steps


def shops(levels, seed=0):
    """`mean` is the truth, which the forecaster is never shown."""
    rng, parts = np.random.default_rng(seed), []
    for name, level in levels.items():
        promo = (rng.random(len(DAYS)) < 0.25).astype(int)
        mean = level * (1 + 0.2 * np.sin(2 * np.pi * np.arange(len(DAYS)) / 7) + 0.5 * promo)
        y = mean + level * NOISE * rng.normal(size=len(DAYS))
        parts.append(pd.DataFrame({"shop": name, "date": DAYS, "promo": promo, "y": y, "mean": mean}))
    return pd.concat(parts, ignore_index=True)


def between(table, start, stop, drop=("mean",)):
    return table[table["date"].isin(DAYS[start:stop])].drop(columns=list(drop)).reset_index(drop=True)


def quick(horizon, table, **columns):
    return Forecaster(horizon, effort=0.3, random_state=0).fit(table, **columns)


def width(bands):
    return bands["y_high"] - bands["y_low"]


TABLE = shops(LEVELS)
PLAN, TRUTH = between(TABLE, 200, 203, ["y", "mean"]), between(TABLE, 200, 203, [])


@pytest.fixture(scope="module")
def fitted():
    return quick(3, between(TABLE, 0, 200), time="date", series="shop", known="promo")


@pytest.fixture
def forecaster(fitted):
    return copy.copy(fitted)


def test_each_shop_gets_a_band_of_its_own_size_around_its_promotions(fitted):
    bands, level = fitted.predict(PLAN), PLAN["shop"].map(LEVELS)
    assert list(bands) == ["shop", "date", "step", "y_center", "y_low", "y_high"]
    assert bands["date"].tolist() == PLAN["date"].tolist()
    assert ((bands["y_center"] - TRUTH["mean"]).abs() / level).max() < 2 * NOISE
    assert (width(bands) / (BOX * NOISE * level)).between(0.75, 1.7).all()


def test_bands_totals_and_regions_cover_at_their_level(fitted):
    level = np.array(list(LEVELS.values()))[:, None, None]
    paths = TRUTH["mean"].to_numpy().reshape(8, 1, 3) + level * NOISE * np.random.default_rng(1).normal(
        size=(8, 500, 3)
    )

    def inside(shape):
        low, high = (fitted.predict(PLAN, shape=shape)[end].to_numpy().reshape(8, 1, 3) for end in ("y_low", "y_high"))
        return (low <= paths) & (paths <= high)

    low, high = fitted.predict_total(PLAN).to_numpy().T[..., None]
    in_region = fitted.predict_region(PLAN).contains(paths)
    in_total = (low <= paths.sum(-1)) & (paths.sum(-1) <= high)
    for covered in (inside("box").all(-1), inside("interval"), in_total, in_region):
        assert covered.mean() == pytest.approx(0.91, abs=0.06)
    assert inside("region").all(-1)[in_region].all()
    assert (fitted.scenarios(400, PLAN).std(1) / (level[:, 0] * NOISE)).mean() == pytest.approx(1.15, abs=0.25)


def test_a_new_series_in_another_unit_gets_the_same_band_in_that_unit(forecaster):
    def in_grams(table):
        return table[table["shop"] == "shop 0"].assign(shop="grams")

    past = between(TABLE, 0, 200)
    grams = in_grams(past.assign(y=1e6 * past["y"]))
    with pytest.warns(SuperlevelWarning, match="no forecast for 8 of the series"):
        bands = forecaster.update(grams[-131:]).predict(in_grams(PLAN))
    own = forecaster.predict(pd.concat([PLAN, in_grams(PLAN)])).query("shop == 'shop 0'")
    np.testing.assert_allclose(bands["y_center"], 1e6 * own["y_center"], rtol=1e-3)
    np.testing.assert_allclose(width(bands), 1e6 * width(own), rtol=0.15)  # each has its own tracked threshold


def test_updates_cover_and_do_not_depend_on_how_the_rows_are_batched(fitted):
    at_once, in_turn = copy.copy(fitted).update(between(TABLE, 200, 257)), copy.copy(fitted)
    for start, stop in ((200, 201), (201, 230), (230, 257)):
        in_turn.update(between(TABLE, start, stop))
    plan = between(TABLE, 257, 260, ["y", "mean"])
    pd.testing.assert_frame_equal(at_once.predict(plan), in_turn.predict(plan), rtol=1e-5)
    assert len(at_once.monitor_) == 8 * 57 and not at_once.monitor_["drift_alarm"].any()
    assert at_once.monitor_["inside"].mean() == pytest.approx(0.9, abs=0.06)


def test_each_series_has_its_own_clock_and_a_value_is_given_once(forecaster):
    new = between(TABLE, 200, 204)
    late, plan = new["shop"] == "shop 7", between(TABLE, 200, 210, ["y", "mean"])
    first_days = forecaster.update(new[~late]).predict(plan).query("step == 1")["date"]
    assert first_days.tolist() == [DAYS[204]] * 7 + [DAYS[200]]
    assert (forecaster.update(new[late]).predict(plan).query("step == 1")["date"] == DAYS[204]).all()
    with pytest.raises(InputError, match="given twice"):
        forecaster.update(new[late])


def test_blank_rows_are_the_future_and_their_values_can_follow(forecaster, fitted):
    pd.testing.assert_frame_equal(forecaster.update(PLAN.assign(y=np.nan)).predict(), fitted.predict(PLAN))
    assert len(forecaster.update(between(TABLE, 200, 203)).monitor_) == 8 * 3


def test_targets_in_the_future_rows_are_not_read(fitted):
    pd.testing.assert_frame_equal(fitted.predict(PLAN.assign(y=1e9)), fitted.predict(PLAN))


@pytest.mark.parametrize("future", [None, PLAN[1:], PLAN.drop(columns="promo")])
def test_a_forecast_that_lacks_the_known_columns_says_so(fitted, future):
    with pytest.raises(InputError, match="promo"):
        fitted.predict(future)


def test_a_blank_known_value_is_named(fitted):
    with pytest.raises(InputError, match="shop 'shop 1' lacks 'promo' at 2024-07-20"):
        fitted.predict(PLAN.assign(promo=PLAN["promo"].mask(PLAN.index == 4)))


def test_a_series_with_two_values_gets_a_wide_band_and_a_warning(forecaster):
    new = shops({"tiny": 100})
    with pytest.warns(SuperlevelWarning, match="fewer than 4 values"):
        bands = forecaster.update(between(new, 198, 200)).predict(pd.concat([PLAN, between(new, 200, 203)]))
    assert width(bands.query("shop == 'tiny'")).min() > 2 * BOX * NOISE * 100


def test_the_backtest_is_by_series_and_step_beside_seasonal_naive(fitted):
    table = fitted.backtest_
    assert len(table) == 8 * 3 and fitted.guarantee_.startswith("Over time")
    assert table["path_coverage"].mean() == pytest.approx(0.9, abs=0.07)
    assert (table["width"] < 0.5 * table["naive_width"]).all()


def test_a_fan_chart_draws_the_band_that_predict_gives(fitted):
    outer = fitted.plot("shop 3", PLAN).collections[0].get_paths()[0].vertices[:, 1]
    assert outer.max() == pytest.approx(fitted.predict(PLAN).query("shop == 'shop 3'")["y_high"].max(), rel=1e-5)
    with pytest.raises(InputError, match="no series 'shop 9'"):
        fitted.plot("shop 9", PLAN)


def test_a_saved_forecaster_goes_on_as_it_would_have(forecaster, tmp_path):
    forecaster.update(between(TABLE, 200, 210)).save(tmp_path / "model")
    copies = [superlevel.load(tmp_path / "model"), pickle.loads(pickle.dumps(forecaster))]
    plan, new = between(TABLE, 220, 223, ["y", "mean"]), between(TABLE, 210, 220)
    expected = forecaster.update(new).predict(plan, tau=[0.5, 0.9])
    for other in copies:
        pd.testing.assert_frame_equal(other.update(new).predict(plan, tau=[0.5, 0.9]), expected)
        assert other.get_params() == forecaster.get_params()


def test_a_level_beyond_the_calibration_is_unbounded(fitted):
    with pytest.warns(SuperlevelWarning, match="unbounded"):
        assert np.isinf(width(fitted.predict(PLAN, tau=0.99999))).all()


@pytest.mark.parametrize("horizon", [0, 1.5, [], "12", [[1]]])
def test_a_wrong_horizon_is_refused(horizon):
    with pytest.raises(InputError, match="horizon must be"):
        Forecaster(horizon).fit(TABLE)


def test_a_target_of_labels_is_refused():
    with pytest.raises(InputError, match="'y' holds labels"):
        Forecaster(3).fit(TABLE.assign(y=np.where(TABLE["promo"], "sold", "kept")), series="shop")


def panel(values, freq="D"):
    """Under Nixtla's names, from (series, times) values."""
    times = pd.date_range("2020-01-01", periods=values.shape[1], freq=freq)
    names = np.repeat(np.arange(len(values)), len(times))
    return pd.DataFrame({"unique_id": names, "ds": np.tile(times, len(values)), "y": values.ravel()})


def path_coverage(bands, truth):
    low, high = (bands[end].to_numpy().reshape(truth.shape) for end in ("y_low", "y_high"))
    return ((low <= truth) & (truth <= high)).all(1).mean()


def test_many_short_random_walks_are_calibrated_over_series():
    walks = np.random.default_rng(0).normal(size=(600, 18)).cumsum(1)
    forecaster = quick(6, panel(walks[:, :12], "YS"))
    bands = forecaster.predict()
    assert forecaster.guarantee_.startswith("Over series")
    assert path_coverage(bands, walks[:, 12:]) == pytest.approx(0.91, abs=0.05)
    assert width(bands[bands["step"] == 6]).median() < 1.6 * 2 * 2.2 * np.sqrt(6)


@pytest.mark.parametrize(("months", "horizon"), [(24, 6), (18, 3)])
def test_seasonal_series_of_under_two_years_are_covered_at_their_level(months, horizon):
    """A forecast sees a season come round for the second time, which no window that could be checked did."""
    rng, length = np.random.default_rng(0), months + horizon
    values = np.tile(rng.normal(0, 10, (400, 12)), 3)[:, :length] + rng.normal(size=(400, length))
    bands = quick(horizon, panel(values[:, :months], "MS")).predict()
    assert path_coverage(bands, values[:, months:]) == pytest.approx(0.9, abs=0.06)


def test_the_threshold_follows_series_whose_errors_turn_heavy():
    rng = np.random.default_rng(0)
    calm, wild = rng.uniform(-1, 1, (3, 300)), rng.standard_t(1, (3, 900))
    table = panel(np.c_[calm, wild] * np.array([[1], [100], [1e4]]))
    early = table.groupby("unique_id").cumcount() < 300
    monitor = quick(1, table[early]).update(table[~early]).monitor_
    assert monitor.groupby("unique_id")["inside"].mean().to_numpy() == pytest.approx(0.9, abs=0.025)


def test_sparse_demand_stops_at_zero_and_its_totals_stay_covered():
    rng = np.random.default_rng(0)
    sold = (1 + rng.poisson(3, (300, 103))) * (rng.random((300, 103)) < np.linspace(0, 0.3, 300)[:, None])
    forecaster = quick(3, panel(sold[:, :100]))
    bands, (low, high) = forecaster.predict(), forecaster.predict_total().to_numpy().T
    assert bands["y_low"].min() == 0 and path_coverage(bands, sold[:, 100:]) > 0.85
    assert ((low <= sold[:, 100:].sum(1)) & (sold[:, 100:].sum(1) <= high)).mean() > 0.85


def test_a_horizon_that_is_long_beside_a_running_count():
    count = np.random.default_rng(0).poisson(50, (1, 72)).cumsum(1)
    forecaster = quick(12, panel(count[:, :60]))
    bands = forecaster.predict()
    assert path_coverage(bands, count[:, 60:]) == 1 and "too short" in forecaster.guarantee_
    assert width(bands).iloc[-1] < 6 * 2 * 2.3 * np.sqrt(50 * 12)
