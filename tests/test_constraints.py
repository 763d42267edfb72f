"""Linear constraints on the targets: obeyed exactly, measured rightly, and covered."""

import copy

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import quick

import superlevel
from superlevel.errors import InputError, SuperlevelWarning
from superlevel.pipelines.real_data import nodes
from superlevel.preprocessing.constraints import suggested_equalities
from superlevel.preprocessing.linear_forms import parse_constraints

SUM = ["a + b + c == 100"]


def shares(n, seed, zeros=0.0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x": rng.uniform(size=n)})
    parts = rng.gamma(np.c_[2 + 6 * X["x"], 8 - 6 * X["x"], np.ones(n)])
    parts[:, 1:] *= rng.random((n, 2)) >= zeros
    return X, pd.DataFrame(100 * parts / parts.sum(1, keepdims=True), columns=list("abc"))


def low_and_high(n, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x": rng.uniform(size=n)})
    low = 5 * X["x"] + rng.normal(size=n)
    return X, pd.DataFrame({"low": low, "high": low + rng.exponential(size=n)})


def holds(ends, values):
    return (ends[..., 0] <= np.asarray(values)) & (np.asarray(values) <= ends[..., 1])


def all_points(model, X):
    regions = model.predict_region(X)
    return np.concatenate([model.predict(X)[:, None], model.scenarios(X, 30), regions.sample(30)], axis=1)


@pytest.fixture(scope="module")
def model():
    return quick(constraints=SUM).fit(*shares(1000, 0)).conformalize(*shares(1500, 1))


def test_shares_sum_exactly_and_the_volume_is_that_of_the_first_two(model):
    X = shares(3, 2)[0]
    points, regions = all_points(model, X), model.predict_region(X)
    assert np.abs(points.sum(-1) - 100).max() < 1e-9 and points.min() >= 0
    two = np.random.default_rng(0).uniform(0, 100, (3, 30_000, 2))
    grid = np.concatenate([two, 100 - two.sum(-1, keepdims=True)], axis=-1)
    inside = regions.contains(grid)
    assert regions.volume() == pytest.approx(1e4 * inside.mean(1), rel=0.06)
    assert holds(regions.bounds()[:, None], grid)[inside].all()
    assert regions.contains(regions.center()).all() and regions.contains(regions.sample(30)).all()
    assert not regions.contains(regions.center() + [0.01, 0, 0]).any()


def test_boxes_intervals_and_totals_speak_of_all_three_shares(model):
    X, Y = shares(5000, 3)
    assert holds(model.predict_box(X), Y).all(1).mean() == pytest.approx(0.9, abs=0.03)
    assert holds(model.predict_interval(X), Y).mean(0) == pytest.approx([0.9] * 3, abs=0.03)
    assert holds(model.predict_total(X, {"a": 1, "c": 1}), Y["a"] + Y["c"]).mean() == pytest.approx(0.9, abs=0.03)
    np.testing.assert_allclose(model.predict_total(X[:5]), 100)


def test_rounded_shares_with_zeros_are_covered_over_many_splits():
    X, Y = shares(1300, 4, zeros=0.25)
    Y = Y.round()
    model, rng, coverages = quick(constraints=SUM).fit(X[:700], Y[:700]), np.random.default_rng(0), []
    points = all_points(model, X[:10])
    assert np.abs(points.sum(-1) - 100).max() < 1e-9 and points.min() >= 0 and (points[..., 1:] == 0).any((0, 1)).all()
    for _ in range(20):
        calibrating, test = np.split(700 + rng.permutation(600), [99])
        model.conformalize(X.iloc[calibrating], Y.iloc[calibrating])
        coverages.append(model.contains(X.iloc[test], Y.iloc[test]).mean())
    assert np.mean(coverages) == pytest.approx(0.9, abs=3 * 0.033 / 20**0.5)


def test_a_region_lies_against_its_inequality_and_a_series_keeps_to_it():
    X, Y = low_and_high(2200, 0)
    model = quick(constraints="low <= high", split="ordered", effort=0.5).fit(X[:1500], Y[:1500])
    assert model.update(X[1500:], Y[1500:]).monitor_["inside"].mean() == pytest.approx(0.9, abs=0.03)
    assert (np.diff(all_points(model, X[:10])) >= 0).all()
    region = model.predict_region(X[:1])[0]
    assert sum(polygon.area for polygon in region.polygons()) == pytest.approx(region.volume(), rel=0.03)
    best = 4 * 2**0.5 / 3 * stats.gamma.ppf(0.9, 1.5) ** 1.5
    assert np.exp(-2 * model.score(*low_and_high(2000, 1))) / best < 1.3


def test_a_saved_model_keeps_its_constraints(model, tmp_path):
    X, Y = shares(20, 5)
    model.save(tmp_path / "model")
    loaded = superlevel.load(tmp_path / "model")
    assert loaded.constraints == SUM
    pd.testing.assert_frame_equal(loaded.predict_frame(X, y=Y, scenarios=1), model.predict_frame(X, y=Y, scenarios=1))


def test_a_raw_series_obeys_its_constraints_at_each_step_ahead():
    Y, days = low_and_high(200, 8)[1], pd.DataFrame({"day": pd.date_range("2020-01-01", periods=200)})
    rows = days, Y, {"time": "day", "ahead": [1, 3]}
    chosen = {"split": "ordered", "delay": None, "constraints": ["Low <= 1 * `high`"]}
    prepared = nodes.preprocess(*rows, nodes.split_rows(*rows, "prices.csv", **chosen), **chosen)
    assert prepared.preprocessor.target_names == ["low_in1", "low_in3", "high_in1", "high_in3"]
    forms = prepared.preprocessor.constraints.forms
    assert [list(form.factors) for form in forms] == [[-1, 0, 1, 0, 0], [0, -1, 0, 1, 0]]


def test_what_constraints_rule_out_is_named(model):
    X, Y = shares(200, 6)
    broken, gappy = Y.assign(a=Y["a"] + (Y.index == 17)), Y.mask((Y.index == 3)[:, None] & (Y.columns == "b"))
    for learn in (quick(constraints=SUM).fit, copy.copy(model).conformalize):
        with pytest.raises(InputError, match="index 17 breaks the constraint 'a \\+ b"):
            learn(X, broken)
    with pytest.warns(SuperlevelWarning, match="Dropped 1 of 200.*Under constraints a row must be whole"):
        copy.copy(model).conformalize(X, gappy)
    with pytest.raises(InputError, match="must be whole"):
        model.contains(X, gappy)
    with pytest.raises(InputError, match="not supported with constraints"):
        model.predict_region(X, given=Y[["a"]])


@pytest.mark.parametrize(
    ("text", "factors"),
    [
        ("2 * (a - `b c`) / 4 >= 1e-1", [[0.5, -0.5, -0.1]]),
        ("0 <= a <= `b c`", [[1, 0, 0], [-1, 1, 0]]),
        ("a = 3 - `b c`", [[-1, -1, 3]]),
    ],
)
def test_constraints_are_read_as_linear_forms(text, factors):
    np.testing.assert_allclose([form.factors for form in parse_constraints([text], ["a", "b c"])], factors)


@pytest.mark.parametrize(
    "text", ["a * b == 1", "a < b", "a + b", "a ** 2 <= b", "print(a) == 1", "a(b) == 1", "1 == 1"]
)
def test_anything_else_is_refused_and_never_run(text):
    with pytest.raises(InputError, match="The constraint"):
        parse_constraints([text], ["a", "b"])


def test_an_equality_is_suggested_only_where_it_holds():
    Y = shares(300, 7)[1].round(1).to_numpy()
    assert suggested_equalities(Y, list("abc")) == SUM
    assert suggested_equalities(Y + np.random.default_rng(0).normal(size=Y.shape), list("abc")) == []
