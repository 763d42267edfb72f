"""From a raw series to lags and paths. Each value here is its own step's number, so that a leak would show."""

import numpy as np
import pandas as pd
import pytest

from superlevel.errors import InputError, SuperlevelWarning
from superlevel.preprocessing.roles import Roles
from superlevel.preprocessing.timeline import as_times

pytestmark = pytest.mark.filterwarnings("error::superlevel.errors.SuperlevelWarning")


def raw(times):
    return pd.DataFrame({"date": times, "load": np.arange(len(times), dtype=float)})


def lagged(table, **named):
    features, targets = table.drop(columns="load"), table[["load"]]
    roles = Roles(time="date", ahead=[1, 4], **named).resolved(features, targets)
    return roles, roles.problem(features, targets)


TIMES = {
    "hours over a clock change": pd.date_range("2024-10-20", periods=400, freq="h", tz="Europe/Berlin"),
    "days over a clock change": pd.date_range("2024-01-01", periods=400, freq="D", tz="Europe/Berlin"),
    "working days": pd.bdate_range("2024-01-01", periods=400),
    "month ends": pd.date_range("1990-01-31", periods=400, freq="ME"),
    "quarters": pd.date_range("1920-01-01", periods=400, freq="QS"),
    "day counts": np.arange(400) + 45_000,
    "numbers": np.arange(400) * 5,
}


@pytest.mark.parametrize("name", TIMES)
def test_unsorted_rows_give_lags_from_the_past_and_paths_from_the_future(name):
    roles, problem = lagged(raw(TIMES[name]).sample(frac=1, random_state=0).reset_index(drop=True))
    now = np.arange(396)
    np.testing.assert_array_equal(problem.targets[["load_in1", "load_in4"]], np.c_[now + 1, now + 4])
    for lag in roles.lagging.lags:
        np.testing.assert_array_equal(problem.features[f"load_lag{lag}"], np.maximum(now - lag, 0))
    assert roles.least_delay(problem) == 4


def test_several_series_in_one_long_table_are_found_and_kept_apart():
    one = raw(pd.date_range("2024-01-01", periods=100))
    table = pd.concat([one.assign(shop="a"), one.assign(shop="b", load=one["load"] + 1000)], ignore_index=True)
    roles, problem = lagged(table)
    assert roles.lagging.series == "shop" and roles.least_delay(problem) == 8
    assert (problem.targets["load_in4"] - problem.features["load_lag0"] == 4).all()
    with pytest.raises(InputError, match="series:shop"):
        lagged(table.drop(columns="shop"))


def test_gaps_and_repeated_times_are_named():
    table = raw(pd.date_range("2024-01-01", periods=100))
    with pytest.warns(SuperlevelWarning, match="lacks 3 steps, first before 2024-02-23"):
        problem = lagged(table.drop(index=[50, 51, 52]).reset_index(drop=True))[1]
    assert (problem.targets["load_in4"] - problem.features["load_lag0"] == 4).all()
    assert problem.features.set_index("load_lag0").loc[53, "load_lag1"] == 49
    with pytest.warns(SuperlevelWarning, match="1 rows repeat a time.*clocks go back"):
        lagged(pd.concat([table, table[10:11].assign(load=-1)], ignore_index=True))


def test_uneven_times_are_refused():
    with pytest.raises(InputError, match="not evenly spaced"):
        lagged(raw(np.cumsum(np.random.default_rng(0).exponential(size=100))))


def test_later_rows_go_on_where_the_fit_ended():
    table = raw(pd.date_range("2024-01-01", periods=200))
    lagging, whole = lagged(table[:150])[0].lagging, lagged(table)[1]
    for start, stop in ((150, 151), (151, 200)):
        lagging, features, targets = lagging.continued(table[start:stop])
        pd.testing.assert_frame_equal(features, whole.features[start - 4 : stop - 4].reset_index(drop=True))
        np.testing.assert_array_equal(targets, whole.targets[start - 4 : stop - 4])
    with pytest.raises(InputError, match="given twice"):
        lagging.continued(table[199:])


@pytest.mark.parametrize("written", [45_292, 20_240_101, "2024-01", 1_704_067_200_000])
def test_dates_in_other_forms_are_dates_in_the_time_column(written):
    assert as_times(pd.Series([written]))[0] == pd.Timestamp("2024-01-01")
