"""Rows that lack some targets, against the closed forms of normal data."""

import copy

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression
from support import quick

import superlevel
from superlevel.errors import InputError, SuperlevelWarning

COVARIANCE = np.array([[1, 0.8, 0.3], [0.8, 1, 0.3], [0.3, 0.3, 1]])


def rows(n, seed, shown=0.7):
    """Features, whole targets, and those with gaps at random. Every row shows one at least."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, size=(n, 2))
    Y = X @ [[2, 0, 1], [0, 1, -1]] + rng.multivariate_normal(np.zeros(3), COVARIANCE, n)
    chance = rng.random(Y.shape)
    return X, Y, np.where((chance < shown) | (chance == chance.min(1, keepdims=True)), Y, np.nan)


def holds(box, Y):
    return ((box[..., 0] <= Y) & (box[..., 1] >= Y)) | np.isnan(Y)


@pytest.fixture(scope="module")
def model():
    X, _, seen = rows(1500, 0)
    X_new, _, seen_new = rows(2500, 1)
    return quick(effort=0.5).fit(X, seen).conformalize(X_new, seen_new)


def test_regions_are_near_the_true_ellipsoid_and_cover_each_pattern(model):
    X, Y, seen = rows(4000, 2)
    best = 4 / 3 * np.pi * stats.chi2.ppf(0.9, 3) ** 1.5 * np.linalg.det(COVARIANCE) ** 0.5
    assert (stats.gmean(model.volume(X[:200])) / best) ** (1 / 3) == pytest.approx(1, abs=0.05)
    inside, n_shown = model.contains(X, seen), (~np.isnan(seen)).sum(1)
    assert [inside[n_shown == count].mean() for count in (1, 2, 3)] == pytest.approx([0.9] * 3, abs=0.035)
    assert model.contains(X, Y).mean() == pytest.approx(0.9, abs=0.03)
    np.testing.assert_array_equal(model.p_values(X, seen) > 0.1 + 1e-9, inside)
    np.testing.assert_array_equal(model.predict_region(X[:50]).contains(seen[:50]), inside[:50])
    assert "gaps included" in str(model.guarantee_)


def test_boxes_intervals_totals_and_views_cover(model):
    X, Y, _ = rows(3000, 3)
    assert holds(model.predict_box(X), Y).all(1).mean() == pytest.approx(0.9, abs=0.03)
    assert holds(model.predict_interval(X), Y).mean(0) == pytest.approx([0.9] * 3, abs=0.03)
    assert holds(model.predict_total(X), Y.sum(1)).mean() == pytest.approx(0.9, abs=0.035)
    rest = model.predict_region(X, given={"y0": Y[:, 0]})
    assert rest.contains(Y[:, 1:]).mean() == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize("cut", [-1.5, 0.5], ids=["few whole rows", "many whole rows"])
def test_coverage_over_many_splits_when_large_values_go_missing(model, cut):
    """With few whole rows it is exact for the shown targets. With many, it holds for whole rows as well."""
    X, Y, _ = rows(600, 4)
    seen = np.where((cut < Y) & [True, True, False], np.nan, Y)
    whole, again, rng, coverages = ~np.isnan(seen).any(1), copy.copy(model), np.random.default_rng(0), []
    for _ in range(20):
        calibrating, test = np.split(rng.permutation(600), [199])
        inside = again.conformalize(X[calibrating], seen[calibrating]).contains(X[test], seen[test])
        coverages.append([inside.mean(), inside[whole[test]].mean()])
    shown, of_whole_rows = np.mean(coverages, axis=0)
    if cut < 0:
        assert shown == pytest.approx(0.9, abs=3 * 0.026 / 20**0.5)
    else:
        assert min(shown, of_whole_rows) == pytest.approx(0.91, abs=0.025)


def test_whole_rows_stay_covered_when_rows_with_gaps_are_tamer(model):
    X, Y, seen = rows(3000, 9)
    whole = ~np.isnan(seen).any(1)
    seen[whole] += Y[whole] - X[whole] @ [[2, 0, 1], [0, 1, -1]]
    again, test = copy.copy(model).conformalize(X[:1500], seen[:1500]), 1500 + np.flatnonzero(whole[1500:])
    assert again.contains(X[test], seen[test]).mean() == pytest.approx(0.9, abs=0.05)
    assert holds(again.predict_box(X[test]), seen[test]).all(1).mean() == pytest.approx(0.9, abs=0.05)


def test_a_total_that_no_row_shows_is_approximate_and_says_so(model):
    X, Y, _ = rows(1500, 5)
    seen = np.where(np.arange(1500)[:, None] % 3 == np.arange(3), np.nan, Y)
    with pytest.warns(SuperlevelWarning, match="Only 0 of the 1500 calibration rows"):
        total = copy.copy(model).conformalize(X, seen).predict_total(X)
    assert holds(total, Y.sum(1)).mean() == pytest.approx(0.9, abs=0.04)


def test_tables_and_saved_models_judge_the_shown_targets(model, tmp_path):
    X, _, seen = rows(60, 6)
    model.save(tmp_path / "model")
    table = superlevel.load(tmp_path / "model").predict_frame(X, y=np.r_[seen[:-1], [[np.nan] * 3]], volume=False)
    assert table["inside"][:-1].tolist() == model.contains(X, seen)[:-1].tolist() and table["inside"][59] is pd.NA


def test_a_series_is_updated_by_rows_with_gaps():
    X, _, seen = rows(1500, 7, shown=0.4)
    seen[700:] *= 1.5
    series = quick(split="ordered").fit(X[:700], seen[:700]).update(X[700:], seen[700:])
    assert series.monitor_["inside"].dtype == bool
    assert series.monitor_["inside"][200:].mean() == pytest.approx(0.9, abs=0.04)
    # The long run includes those rows, even once they have left the window of recent ones.
    assert "have their shown targets" in str(series.update(*rows(1100, 8)[:2]).guarantee_)


def test_what_gaps_rule_out_is_named(model):
    X, _, seen = rows(200, 8)
    with pytest.raises(InputError, match="All the targets of a row are missing"):
        model.contains(X, seen * np.nan)
    with pytest.raises(InputError, match="needs rows without gaps"):
        model.p_values(X, seen, per_target=True)
    with pytest.raises(InputError, match="'y2' is shown in only"):
        quick().fit(X, np.c_[X, np.r_[1.0, 2.0, [np.nan] * 198]])
    with pytest.warns(SuperlevelWarning, match="Dropped.*center of your own is fitted on whole rows"):
        quick(center=LinearRegression(), effort=0.05).fit(X, seen)
