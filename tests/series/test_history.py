"""From a long table to each series' even steps. Nothing is fitted here."""

import numpy as np
import pandas as pd
import pytest

from superlevel.errors import InputError, SuperlevelWarning
from superlevel.series.columns import Columns, long_table
from superlevel.series.history import first_history
from superlevel.series.layout import Layout
from superlevel.series.smoothing import smooth
from superlevel.series.windows import windows_of

pytestmark = pytest.mark.filterwarnings("error")

HOURS = pd.date_range("2024-01-01", periods=24 * 42, freq="h")
DAYS = pd.date_range("2024-01-01", periods=140)
TIMES = {
    "hours over a clock change": (pd.date_range("2024-10-10", periods=600, freq="h", tz="Europe/Berlin"), [24, 168]),
    "days over a clock change": (pd.date_range("2024-01-01", periods=140, tz="Europe/Berlin"), [7]),
    "working days": (pd.bdate_range("2024-01-01", periods=140), [5]),
    "closed on Sundays": (DAYS[DAYS.day_of_week != 6], [6]),
    "opening hours": (HOURS[(HOURS.hour >= 7) & (HOURS.hour <= 17)], [11, 77]),
    "month ends": (pd.date_range("2010-01-31", periods=140, freq="ME"), [12]),
    "quarters": (pd.date_range("1980-01-01", periods=140, freq="QS"), [4]),
    "years": (pd.date_range("1880-01-01", periods=140, freq="YS"), []),
    "28 days": (pd.date_range("2000-01-03", periods=140, freq="28D"), [13]),
    "a counter that passes 20,000": (pd.Index(np.arange(140) * 145), []),
    "dates as digits": (DAYS.strftime("%Y%m%d").astype(int), [7]),
    "spreadsheet days": (pd.Index(45_000 + np.arange(140)), [7]),
}


def laid_out(table, series=None, known=None, horizon=3):
    table = long_table(table)
    columns = Columns.of(table, None, series, None, known)
    timeline, history = first_history(table, columns)
    return Layout.of(history, columns, timeline, np.arange(1, horizon + 1)), history


def noise(times, seed=0):
    return pd.DataFrame({"ds": times, "y": np.random.default_rng(seed).normal(50, 1, len(times))})


@pytest.mark.parametrize("name", TIMES)
def test_shuffled_times_become_even_steps_and_go_on_as_they_were_written(name):
    times, seasons = TIMES[name]
    layout, history = laid_out(noise(times[:-15]).sample(frac=1, random_state=0))
    assert (np.diff(history.slots) == 1).all() and layout.seasons == seasons
    later = layout.times(layout.timeline.later(history.ticks[-1:], np.arange(1, 16))[0])
    assert later.tolist() == times[-15:].tolist()


def test_a_season_that_no_calendar_gives_is_found():
    table = noise(np.arange(400))
    assert laid_out(table.assign(y=table["y"] + 5 * np.sin(2 * np.pi * table["ds"] / 17)))[0].seasons == [17]


def test_columns_that_do_not_tell_the_rows_apart_are_refused():
    table = pd.concat(noise(DAYS, k).assign(store=f"s{k % 2}", item=f"i{k // 2}") for k in range(6))
    assert len(laid_out(table, ["store", "item"])[1].keys) == 6
    with pytest.raises(InputError, match=r"don't tell the rows apart.*series:\[store,item\]"):
        laid_out(table, "store")
    with pytest.raises(InputError, match="Many rows share a time"):
        laid_out(table)


@pytest.mark.parametrize(("days", "item", "named"), [(140, 2, "item"), (2, 2, "item"), (140, 1, "<column>")])
def test_a_second_item_in_a_few_stores_is_not_averaged_away(days, item, named):
    stores = [noise(DAYS, k).assign(store=k, item=1, price=np.arange(140) % 7) for k in range(100)]
    second = [noise(DAYS[:days], 100 + k).assign(store=k, item=item, price=9) for k in range(50, 53)]
    with pytest.raises(InputError, match=rf"for store '50'.*series:\[store,{named}\]"):
        laid_out(pd.concat(stores + second), "store")


def test_a_measurement_does_not_make_a_clock_change_a_second_series():
    hours = pd.date_range("2024-10-10", periods=600, freq="h", tz="Europe/Berlin").tz_localize(None)
    with pytest.warns(SuperlevelWarning, match="1 rows repeat a time"):
        assert len(laid_out(noise(hours).assign(degrees=np.arange(600) % 9))[1]) == 599


def test_one_repeated_time_is_averaged_with_a_warning():
    table = noise(DAYS)
    with pytest.warns(SuperlevelWarning, match="1 rows repeat a time"):
        history = laid_out(pd.concat([table, table[9:10].assign(y=0.0)]))[1]
    assert history.values[9, 0] == table["y"][9] / 2


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (noise(np.cumsum(np.random.default_rng(0).exponential(size=100))), "not evenly spaced"),
        (noise(DAYS).assign(y=np.nan), "has no values"),
        (noise(DAYS).rename(columns={"y": "sales"}), "Name the targets"),
        (noise(DAYS)[:1], "two different times"),
        (np.zeros((5, 2)), "Expected a table"),
    ],
)
def test_unusable_tables_are_refused(table, message):
    with pytest.raises(InputError, match=message):
        laid_out(table)


def test_a_window_reads_nothing_after_its_origin_but_the_known_columns():
    table = noise(DAYS).assign(promo=np.arange(140) % 3 == 0, stock=np.arange(140.0) % 11)
    layout, history = laid_out(table, known="promo")
    changed = history.take(np.arange(140))
    changed.values[101:], changed.covariates[101:, layout.columns.known_width :] = -1e6, 1e6
    before, after = (windows_of(layout, one, np.array([100]), 0) for one in (history, changed))
    for name, values in vars(before).items():
        np.testing.assert_array_equal(values, getattr(after, name))


def test_smoothing_recovers_a_season_and_a_known_effect():
    promo = np.random.default_rng(0).random(147) < 0.3
    truth = 100 + np.resize([5.0, -3, 0, 8, -6, -4, 0], 147) + 20 * promo
    forecast = smooth(truth[None, :140], promo[None, None].astype(float), np.arange(1, 8), [7]).forecast
    np.testing.assert_allclose(forecast[0], truth[140:], atol=0.3)
