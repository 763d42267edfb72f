"""New subjects, and rows that depend on each other when the user has said nothing."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import quick

from superlevel.calibration.scores import Calibration, Query, Sampling
from superlevel.datasets.problem import Problem
from superlevel.errors import InputError, SuperlevelWarning
from superlevel.model import stages
from superlevel.model.settings import Settings
from superlevel.preprocessing.dependence import Dependence


def visits(n_subjects, seed):
    """Subjects with many visits are calm, so rows that count alike would give regions too small for the others."""
    rng = np.random.default_rng(seed)
    frequent = rng.random(n_subjects) < 0.3
    ids = np.repeat(np.arange(n_subjects), np.where(frequent, 20, 2))
    row_inputs, own = rng.normal(size=(n_subjects, 3)), rng.normal(size=n_subjects) * np.where(frequent, 0.3, 1.5)
    x = pd.DataFrame(row_inputs[ids], columns=["age", "height", "weight"]).assign(dose=rng.normal(size=len(ids)))
    return x, x["age"] + own[ids] + 0.2 * rng.normal(size=len(ids)), ids


def test_mean_coverage_over_many_splits_lies_between_both_bounds():
    rng, n_subjects, coverage = np.random.default_rng(0), 19, []
    for _ in range(1500):
        level = rng.random(n_subjects)  # a subject's scores are uniform near its level, and low ones come often
        ids = np.repeat(np.arange(n_subjects), np.where(level < 0.5, 15, 1))
        scores = (level[ids] + 0.01 * rng.random(len(ids))) % 1
        coverage.append(Calibration.fit(scores, scores, Sampling(subjects=ids)).thresholds(Query(0.8, 1))[0])
    assert 0.8 - 0.008 <= np.mean(coverage) <= 0.8 + 2 / (n_subjects + 1)


def test_a_new_subject_is_covered_and_its_column_is_no_feature():
    coverage = []
    for seed in range(3):
        (x, y, ids), (new_x, new_y, new_ids) = visits(400, seed), visits(600, seed + 10)
        model = quick().fit(x.assign(id=ids), y, subjects=ids)
        coverage.append(pd.Series(model.contains(new_x, new_y)).groupby(new_ids).mean().mean())
    assert np.mean(coverage) == pytest.approx(0.91, abs=0.04)


def test_no_subject_is_on_both_sides_of_a_split_or_a_fold():
    x, y, ids = visits(3000, 0)
    split = stages.split_rows(Problem(x, y.to_frame(), subjects=ids.astype(str)), Settings(), test_share=0.1)
    assert all(len(part) for part in split.parts) and sum(len(set(ids[part])) for part in split.parts) == 3000
    assert not any(set(ids[seen]) & set(ids[held]) for seen, held in Dependence(ids).folds(len(ids), 5, 0))


def test_too_few_subjects_are_told_how_many_are_needed():
    x, y, ids = visits(12, 0)
    with pytest.warns(SuperlevelWarning, match="at least 9 calibration subjects"):
        assert np.isinf(quick().fit(x, y, subjects=ids).volume(x[:1]))
    with pytest.raises(InputError, match="Too few subjects"):
        quick().fit(x, y, subjects=ids % 2)


def test_confidence_counts_subjects_and_weights_must_be_theirs():
    x, y, ids = visits(120, 0)
    model = quick().fit(x, y, subjects=ids)
    with pytest.warns(SuperlevelWarning, match="29 calibration subjects, and there are 18"):
        model.predict_region(x[:1], confidence=0.95)
    with pytest.raises(InputError, match="one weight"):
        quick().fit(x, y, subjects=ids, sample_weight=np.arange(len(x)) + 100)


def warnings_on(x, y):
    problem, settings = Problem(x.reset_index(drop=True), pd.DataFrame({"y": np.asarray(y)})), Settings()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        stages.preprocess(problem, stages.split_rows(problem, settings), settings)
    return " ".join(str(one.message) for one in caught)


@pytest.mark.parametrize("shuffled", [False, True])
def test_undeclared_subjects_and_time_are_noticed(shuffled):
    x, y, _ = visits(200, 0)
    rng = np.random.default_rng(0)
    order = rng.permutation(len(x)) if shuffled else np.arange(len(x))
    assert "subjects=" in warnings_on(x.iloc[order], y.iloc[order])
    dated = pd.DataFrame({"day": pd.date_range("2015-01-01", periods=len(x)), "offer": x["dose"]})
    walk = np.cumsum(rng.normal(size=len(x))) + x["dose"]
    assert 'split="ordered"' in warnings_on(dated.iloc[order], walk.iloc[order])


def test_a_doubt_about_subjects_outlasts_conformalize_unless_they_are_given():
    (x, y, _), (new_x, new_y, ids) = visits(100, 0), visits(60, 1)
    with pytest.warns(SuperlevelWarning, match="subjects="):
        model = quick(effort=0.05).fit(x, y)
    assert "in doubt" in str(model.conformalize(new_x, new_y).guarantee_)
    assert not model.conformalize(new_x, new_y, subjects=ids).guarantee_.doubts
    with pytest.warns(SuperlevelWarning, match="calibrated by subject, and these rows have none"):
        model.conformalize(new_x, new_y)


def test_a_series_without_dates_is_noticed():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(800, 2))).add_prefix("x")
    assert 'split="ordered"' in warnings_on(x, x["x0"] + np.cumsum(rng.normal(0, 0.3, 800)))


def independent_table(rng):
    n = int(rng.choice([100, 400, 2000]))
    town = rng.integers(0, 30, n)
    x = pd.DataFrame(
        {"a": rng.normal(size=n), "b": rng.integers(0, 40, n), "town": town.astype(str), "region": town // 5}
    )
    x["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 1500, n), unit="D")
    effects = (
        2 * np.sin(3 * x["a"]) + (x["b"] / 20) ** 2 + rng.normal(size=30)[town] + np.sin(x["day"].dt.day_of_year / 58)
    )
    return x.assign(y=effects + rng.choice([0.2, 1.0]) * rng.normal(size=n))


@pytest.mark.parametrize("by", [[], ["y"], ["a"], ["b"], ["day"], ["town"], ["town", "a"], ["region", "y"]], ids=str)
def test_independent_rows_bring_no_warning_however_they_are_sorted(by):
    rng = np.random.default_rng(0)
    for _ in range(12):
        table = independent_table(rng).sort_values(by)
        assert warnings_on(table.drop(columns="y"), table["y"]) == ""
