"""Rows in time order: folds that look forward, updates, the monitor and the drift alarm."""

import copy
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from awkward_series import awkward_series, outcomes_on
from support import quick

import superlevel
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
    assert split.train.max() + 24 == split.validation.min() and split.validation.max() + 24 == split.calibration.min()
    assert list(np.r_[split.calibration, split.test]) == list(range(750, 1000))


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
    y.loc[KNOWN + 7] = y.loc[KNOWN + 9, "a"] = np.nan  # only the row with no target at all goes unjudged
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
    x, y = series(1700)
    y += np.cumsum(np.random.default_rng(1).normal(0, 0.3, y.shape), axis=0)
    model, covered = quick(split="ordered", delay=10, frontier=frontier).fit(x[:900], y[:900]), []
    for start in range(900, 1700, 20):  # these rows are 1 to 20 ahead, which is the delay on average
        new_x, new_y = x[start : start + 20], y[start : start + 20]
        given = model.predict_region(new_x, given=new_y[["a"]]).contains(new_y)
        covered += list(np.c_[model.contains(new_x, new_y), given, box_and_total_hold(model, new_x, new_y)])
        model.update(new_x, new_y)
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.9, atol=0.03)


def box_and_total_hold(model, x, y, groups=None):
    """(n, 2)."""
    box, total, y = model.predict_box(x, groups=groups), model.predict_total(x, groups=groups), np.asarray(y)
    in_box = ((box[..., 0] <= y) & (y <= box[..., 1])).all(1)
    return np.c_[in_box, (total[:, 0] <= y.sum(1)) & (y.sum(1) <= total[:, 1])]


def test_boxes_and_totals_follow_a_change_that_is_still_rare_among_the_latest_rows():
    """One group turns wild. The corrections serve both groups, so only its own offset can make room for it."""
    (x, y), wild, held = series(3300), np.arange(3300) % 2 == 0, []
    y[2600:] *= np.where(wild, 4, 1)[2600:, None]
    model = quick(split="ordered", calibration_size=2000).fit(x[:2600], y[:2600], groups=wild[:2600])
    for start, stop in pairwise([2600, *range(2720, 2801, 20)]):
        model.update(x[start:stop], y[start:stop], wild[start:stop])
        held += list(box_and_total_hold(model, x[2800::2], y[2800::2], wild[2800::2]))
    np.testing.assert_allclose(np.mean(held, axis=0), 0.9, atol=0.06)  # about 0.6 and 0.7 without the offsets


def test_each_groups_threshold_follows_its_own_misses():
    x, y = series(2600)
    wild = np.arange(2600) % 2 == 0
    y[KNOWN:] *= np.where(wild, 3, 1)[KNOWN:, None]
    model = quick(split="ordered").fit(x[:KNOWN], y[:KNOWN], groups=wild[:KNOWN])
    inside = model.update(x[KNOWN:2000], y[KNOWN:2000], wild[KNOWN:2000]).monitor_["inside"]
    np.testing.assert_allclose(inside[200:].groupby(wild[KNOWN + 200 : 2000]).mean(), 0.9, atol=0.025)
    volumes = [model.volume(x[-1:], groups=[group])[0] for group in (True, False)]
    assert 4 < volumes[0] / volumes[1] < 20  # 9 at best


@pytest.mark.parametrize("share_of_zeros", [0.2, 0.3])
def test_totals_of_zero_stay_inside_after_every_update(share_of_zeros):
    """Intervals start at zero, so the zeros tie near the threshold. A calm period then pushes the threshold down."""
    x, y = series(1500)
    y = np.exp(y / 2) * (np.random.default_rng(1).random((1500, 1)) < 1 - share_of_zeros)
    y[KNOWN:] *= 0.7
    # It takes the default effort to learn that both targets are zero together.
    model, zero = quick(split="ordered", effort=1).fit(x[:KNOWN], y[:KNOWN]), (y["a"] == 0).to_numpy()
    for start in range(KNOWN, 1300, 30):
        model.update(x[start : start + 30], y[start : start + 30])
        assert (box_and_total_hold(model, x[1300:], y[1300:])[zero[1300:]].mean(0) > 0.95).all()


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_awkward_series_keep_to_the_long_run_bound(seed):
    outcomes = outcomes_on(awkward_series(seed), effort=0.2)
    assert outcomes["holds"].all(), outcomes


@pytest.mark.parametrize("crossing", [450, 600], ids=["in the calibration rows", "later"])
def test_a_found_bound_gives_way_when_the_series_crosses_it(crossing):
    x, y = series(1100)
    y = y["a"] + np.minimum((crossing - np.arange(1100)) / 10, 10)
    monitor = quick(split="ordered").fit(x[:500], y[:500]).update(x[500:], y[500:]).monitor_
    assert monitor["inside"][-400:].mean() == pytest.approx(0.9, abs=0.025)
    assert monitor["size"][-400:].median() < 1.5 * 3.3  # the noise's own 90% interval is 3.3 long


def test_the_monitor_keeps_a_dropped_bound_for_the_rows_that_were_issued_with_it(tmp_path):
    x, y = series(540)
    x["offer"] = np.abs(x["offer"]) - 3 * (np.arange(540) >= 515)
    y, issued = 10 * x["offer"] + 5 + y["a"] / 4, []
    model = quick(split="ordered", delay=8).fit(x[:500], y[:500])
    at_once = copy.copy(model).update(x[500:], y[500:]).monitor_
    for row in range(507, 540):
        issued.append(model.contains(x[row : row + 1], y[row : row + 1])[0])
        model.update(x[row - 7 : row - 6], y[row - 7 : row - 6])
        if row == 525:  # the bound has been dropped, and rows that were issued with it are still to come
            model.save(tmp_path)
            model = superlevel.load(tmp_path)
    assert list(model.update(x[533:], y[533:]).monitor_["inside"][7:]) == list(at_once["inside"][7:]) == issued
    assert any(issued[-10:])


def test_rows_outside_the_given_bounds_bring_a_warning():
    x, y = series(300)
    model = quick(split="ordered", bounds={"a": (-20, None)}).fit(x[:290], y[:290])
    with pytest.warns(SuperlevelWarning, match="10 of these rows lie outside the bounds"):
        assert not model.update(x[290:], y[290:] - 50).monitor_["inside"].any()


def test_conformalize_gives_a_wandering_series_the_regions_that_update_does(model):
    x, y = series(1600)
    y[KNOWN:] += np.cumsum(np.random.default_rng(1).normal(0, 0.5, (600, 2)), axis=0)
    fresh, later, shuffled = slice(KNOWN, 1300), slice(1300, None), KNOWN + np.random.default_rng(0).permutation(300)
    updated = copy.copy(model).update(x[fresh], y[fresh])
    ahead = copy.copy(model).conformalize(x.iloc[shuffled], y.iloc[shuffled])
    again = copy.copy(updated).conformalize(x[KNOWN:1250], y[KNOWN:1250])
    for renewed in (ahead, again):
        np.testing.assert_allclose(renewed.predict(x[later]), updated.predict(x[later]))
        with pytest.raises(InputError, match="given twice"):
            renewed.update(x[1299:], y[1299:])
    sizes = [one.update(x[later], y[later]).monitor_["size"][-300:].mean() for one in (updated, ahead, again)]
    np.testing.assert_allclose(sizes[1:], sizes[0], rtol=0.1)


def test_rows_given_twice_or_out_of_order_are_refused_and_change_nothing(model):
    x, y = series()
    for rows in ([KNOWN - 1, KNOWN], [KNOWN, KNOWN], [KNOWN + 1, KNOWN]):
        with pytest.raises(InputError, match="given twice or is out of order"):
            model.update(x.iloc[rows], y.iloc[rows])
    assert model.monitor_.empty


def test_rows_that_share_a_time_are_distinguished():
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
