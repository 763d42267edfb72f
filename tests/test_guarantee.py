"""No guess about the data costs coverage, and the model says which guarantee it gives."""

import runpy

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import ExtraTreesRegressor, VotingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from support import ROOT, normal_rows, quick

import superlevel
from superlevel.calibration.scores import Calibration, Query, Sampling
from superlevel.datasets.problem import Problem
from superlevel.errors import SuperlevelWarning
from superlevel.model import problems, stages
from superlevel.model.settings import Settings
from superlevel.preprocessing.features import FeatureEncoder
from superlevel.preprocessing.seen import row_hashes, warn_if_seen

AWKWARD = runpy.run_path(str(ROOT / "benchmarks/awkward_tables.py"))
pytestmark = pytest.mark.filterwarnings("error::superlevel.errors.SuperlevelWarning")


QUICK_SAMPLE = {
    1: ("bounds", "wide"),
    2: ("false_bounds", "rare_categories"),
    3: ("counts", "feature_gaps"),
    8: ("joint_zeros", "frequent_rows"),
    12: ("ties", "copies"),
    14: ("heavy_tails", "target_gaps"),
    19: ("constraints", "rare_labels"),
    20: ("many_targets", "counts"),
    269: ("ties", "rare_categories", "copies"),  # most identical rows are so by chance, which hides the join
    131: ("joint_zeros", "rare_labels", "frequent_rows"),  # the anchor's scale is tiny for the frequent rows alone
}


@pytest.mark.parametrize(("seed", "quirks"), QUICK_SAMPLE.items(), ids=str)
def test_an_awkward_table_of_each_kind_covers(seed, quirks):
    result = AWKWARD["check_table"](seed, quirks)
    assert result["failure"] == "", result


def problem_from(x, y):
    return Problem(pd.DataFrame(x).add_prefix("x"), pd.DataFrame({"y": y}))


def rows_with_profiles(n, n_profiles, share, rng):
    """A row's target is also its score: uniform on (0, 1), but 2 or more for the rows that recur."""
    x, y = rng.normal(size=(n, 3)), rng.random(n)
    recurs, which = rng.random(n) < share, rng.integers(n_profiles, size=n)
    x[recurs], y[recurs] = which[recurs, None] + [0.1, 0.2, 0.3], 2 + which[recurs] / n_profiles
    return x, y


def threshold_of(problem, seed, memorises=False):
    """For a model whose score is the target, or 0 for a row that it has learnt by heart."""
    split = stages.split_rows(problem, Settings(tau=0.8, seed=seed))
    y, copies = problem.targets["y"].to_numpy(), split.copies
    positions = copies.positions if copies else split.train if split.cross_fitted else split.calibration
    learnt = np.isin(y[positions], y[split.train]) & memorises & (not split.cross_fitted)
    scores = np.where(learnt, 0, y[positions])
    sampling = Sampling(samples=copies.samples if copies else None)
    return Calibration.fit(scores, scores, sampling).thresholds(Query(0.8, 1))[0]


@pytest.mark.parametrize("n", [600, 3000])
@pytest.mark.parametrize("n_profiles", [1, 10, 100])
def test_rows_that_recur_are_covered_whether_or_not_they_are_taken_for_copies(n, n_profiles):
    rng = np.random.default_rng(0)
    new = rows_with_profiles(20_000, n_profiles, 0.3, rng)[1]
    problems_ = [problem_from(*rows_with_profiles(n, n_profiles, 0.3, rng)) for _ in range(40)]
    coverage = [np.mean(new <= threshold_of(problem, seed)) for seed, problem in enumerate(problems_)]
    assert np.mean(coverage) >= 0.8 - 3 * np.std(coverage) / np.sqrt(40)
    assert n_profiles == 1 or np.mean(coverage) < 0.85  # one profile is all in or all out


@pytest.mark.parametrize("join", ["even", "long-tailed", "of the easy rows"])
def test_fresh_rows_are_covered_after_a_join_even_by_a_model_that_memorises(join):
    rng, coverage = np.random.default_rng(0), []
    for seed in range(30):
        x, y = rng.normal(size=(1500, 3)), rng.random(1500)
        times = {"even": 4, "long-tailed": rng.zipf(2, 1500).clip(max=300), "of the easy rows": 1 + 5 * (y < 0.5)}
        again = np.repeat(np.arange(1500), times[join])
        coverage.append(threshold_of(problem_from(x[again], y[again]), seed, memorises=True))
    assert np.mean(coverage) == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize("times", [1, 3])
def test_the_test_rows_are_what_new_rows_will_be(times):
    x, y = rows_with_profiles(4000, 1, 0.25, np.random.default_rng(0))
    x, y = np.repeat(x, times, axis=0), np.repeat(y, times)
    split = stages.split_rows(problem_from(x, y), Settings(), test_share=0.2)
    test = y[split.test]
    assert np.mean(test == 2) == pytest.approx(0.25, abs=0.05)
    used = np.r_[split.train, split.validation, split.copies.positions if split.copies else split.calibration]
    assert not np.isin(test[test < 2], y[used]).any()


def test_a_small_join_with_one_frequent_row_still_has_rows_enough_to_calibrate():
    rng = np.random.default_rng(0)
    again = np.repeat(np.arange(40), np.r_[14, np.full(10, 2), np.ones(29, int)])
    problem = problem_from(rng.normal(size=(40, 3))[again], rng.random(40)[again])
    for seed in range(10):
        split = stages.split_rows(problem, Settings(seed=seed))
        assert split.copies.samples.sum(0).min() >= 9 and not np.isin(split.calibration, split.train).any()


def test_frequent_rows_do_not_pass_for_subjects():
    rng, settings = np.random.default_rng(0), Settings(target_transform="standard")
    which = np.r_[rng.integers(30, size=1400), 30 + np.arange(600)][rng.permutation(2000)]
    problem = problem_from(rng.normal(size=(630, 3))[which], rng.normal(size=630)[which])
    split = stages.split_rows(problem, settings)
    assert split.repeats == 0 and stages.preprocess(problem, split, settings).doubts == []


def test_a_table_with_copies_keeps_both_calibrations_when_saved(tmp_path):
    x, y = normal_rows(300)
    again = np.repeat(np.arange(300), 1 + 4 * (np.abs(y[:, 0] - x[:, 0]) > 0.8))
    model = quick().fit(x[again], y[again])
    model.save(tmp_path / "model")
    loaded, (new_x, new_y) = superlevel.load(tmp_path / "model"), normal_rows(500, seed=1)
    np.testing.assert_array_equal(loaded.predict_box(new_x), model.predict_box(new_x))
    np.testing.assert_array_equal(loaded.p_values(new_x, new_y) > 1 - 0.9, model.contains(new_x, new_y))
    assert model.contains(x[again], y[again]).mean() >= 0.89 and loaded.guarantee_.n_calibration == 300


def test_a_threshold_on_tied_scores_holds_them_despite_rounding():
    scores = np.r_[np.linspace(-1, 0, 60), np.full(40, 0.5)].astype(np.float32)
    assert 0.5 + 1e-5 < Calibration.fit(scores, scores, Sampling()).thresholds(Query(0.9, 1))[0] < 0.501


def test_cross_fitting_pays_for_bounds_that_its_own_rows_suggested():
    rng = np.random.default_rng(0)
    x, near = rng.normal(size=(60, 2)), rng.exponential(size=(60, 8))

    def hidden_misses(y, **arguments):
        return quick(effort=0.05, **arguments).fit(x, y).model_.held_out.sampling.hidden_misses

    assert hidden_misses(near) == 3  # 8 / e
    assert hidden_misses(near + 100) == hidden_misses(near, bounds=dict.fromkeys(range(8), (0, None))) == 0
    scores = np.arange(59.0)
    assert Calibration.fit(scores, scores, Sampling(hidden_misses=3)).thresholds(Query(0.9, 1))[0] == 53 + 3


@pytest.mark.parametrize("share", [0.05, 0.4])
def test_fresh_rows_that_equal_training_rows_by_chance_are_no_leak(share):
    rng, settings = np.random.default_rng(0), Settings(calibration_size=0, target_transform="standard")
    for _ in range(5):
        known, fresh = (problem_from(*rows_with_profiles(n, 100, share, rng)) for n in (2000, 1000))
        prepared = stages.preprocess(known, stages.split_rows(known, settings), settings)
        fresh, leaked = (
            row_hashes(prepared.preprocessor.features, rows.features, rows.targets.to_numpy())
            for rows in (fresh, known.take(slice(300)))
        )
        assert warn_if_seen(prepared.seen, fresh) is None
        with pytest.warns(SuperlevelWarning, match="300 of these 300"):
            warn_if_seen(prepared.seen, leaked)


def test_as_many_far_rows_as_chance_brings_are_no_surprise():
    rng = np.random.default_rng(0)
    known, fresh = (pd.DataFrame(rng.normal(size=(n, 300))).add_prefix("x") for n in (80, 300))
    encoder = FeatureEncoder.fit(known, np.zeros((80, 1)))
    assert encoder.encoded(fresh).far.any()
    encoder.warn_of(encoder.encoded(fresh).surprises, n_fitted=80)
    for moved in (fresh.assign(x7=fresh["x7"] + 6), fresh[:1].assign(x7=100.0)):
        with pytest.warns(SuperlevelWarning, match="far outside the training range of 'x7'"):
            encoder.warn_of(encoder.encoded(moved).surprises, n_fitted=80)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_targets_that_are_zero_together():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(6000, 3))
    y = (rng.random((6000, 1)) < 1 / (1 + np.exp(2 - 2 * x[:, :1]))) * rng.gamma(1.5, 4, (6000, 2))
    model = quick(effort=1).fit(x[:4500], y[:4500])
    assert model.contains(x[4500:], y[4500:]).mean() > 0.88
    assert model.predict_box(x[4500:]).max() < 2 * y.max() and model.predict_region(x[:100]).bounds().max() < y.max()


@pytest.mark.parametrize("nested", [False, True])
def test_a_frozen_center_that_saw_the_rows_is_noticed(nested):
    (x, y), others = normal_rows(400, d=1), normal_rows(400, d=1, seed=1)

    def fitted_after(seen_x, seen_y):
        center = FrozenEstimator(ExtraTreesRegressor(10, random_state=0).fit(seen_x, seen_y[:, 0]))
        center = VotingRegressor([("forest", center), ("ridge", Ridge())]) if nested else center
        return quick(center=center, effort=0.05).fit(x, y[:, 0])

    with pytest.warns(SuperlevelWarning, match="seems to have seen them"):
        model = fitted_after(x, y)
    assert "in doubt, since center" in str(model.guarantee_)
    assert not model.conformalize(*others).guarantee_.doubts
    assert not fitted_after(*others).guarantee_.doubts


def test_a_center_learns_nothing_from_the_subjects_labels(tmp_path):
    rng, ids = np.random.default_rng(0), np.repeat(np.arange(200), 3)
    x = pd.DataFrame({"id": [f"patient {i}" for i in ids], "dose": rng.normal(size=600)})
    y = x["dose"] + rng.normal(size=200)[ids]
    quick(center=Ridge(), n_components=1).fit(x, y, subjects=x["id"]).save(tmp_path / "model")
    model = superlevel.load(tmp_path / "model")
    np.testing.assert_array_equal(model.predict(x), model.predict(x.assign(id="someone new")))
    assert np.abs(model.predict(x) - x["dose"]).mean() < 0.3


def daily(n):
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"day": pd.date_range("2015-01-01", periods=n), "offer": rng.normal(size=n)})
    return x, pd.DataFrame({"y": x["offer"] + rng.normal(size=n)})


@pytest.mark.parametrize("n", [150, 1000])
@pytest.mark.parametrize("n_later", [0, 30])
def test_all_that_is_fitted_was_known_when_the_first_calibration_row_was_predicted(n, n_later):
    (x, y), settings = daily(n + n_later), Settings(split="ordered", delay=24)
    problem = Problem(x[:n], y[:n])
    if n_later:
        problem = problems.with_validation_rows(problem, (x[n:], y[n:]), named=True)
    split = stages.split_rows(problem, settings, own_validation_rows=n_later)
    assert split.train.max() < split.validation.min() and split.validation.max() == split.calibration.min() - 24
    assert split.calibration.max() == len(x) - 1 and sum(map(len, split.parts)) + split.skipped == len(x)


def test_a_series_follows_the_gap_and_an_earlier_eval_set_is_left_out():
    x, y = daily(600)
    model = quick(split="ordered", delay=7).fit(x, y)
    with pytest.warns(SuperlevelWarning, match="eval_set is not used.*earlier"):
        other = quick(split="ordered", delay=7).fit(x, y, eval_set=(x[-100:], y[-100:]))
    np.testing.assert_array_equal(other.predict(x[:5]), model.predict(x[:5]))
    assert model.model_.series.recent.count == 600 - 6  # only the gap after the training rows is passed over
    assert model.guarantee_.kind == "online" and "long run" in str(model.guarantee_)


def test_the_guarantee_is_named_in_one_sentence():
    (x, y), (new_x, new_y) = normal_rows(300), normal_rows(200, seed=1)
    model, sentences = quick(effort=0.05).fit(x, y), set()

    def guarantee(kind, free, words):
        found = model.guarantee_
        assert (found.kind, found.distribution_free) == (kind, free) and words in str(found)
        sentences.add(repr(found))

    guarantee("cross_fitted", False, "about 90%")
    model.conformalize(new_x, new_y)
    guarantee("split", True, "at least 90%, whatever the distribution, if new rows are exchangeable with the 200")
    model.conformalize(new_x, new_y, groups=new_x[:, 0] > 0)
    guarantee("split", True, "within each group")
    model.conformalize(new_x, new_y, subjects=np.arange(200) // 4)
    guarantee("subjects", True, "50 calibration subjects")
    with pytest.warns(SuperlevelWarning, match="calibrated by subject"):
        model.conformalize(new_x, new_y, like=x)
    guarantee("split", False, "estimated weights")
    with pytest.warns(SuperlevelWarning, match="at least 9"):
        model.conformalize(new_x[:8], new_y[:8])
    guarantee("split", True, "whole space")
    with pytest.warns(SuperlevelWarning, match="void"):
        model.conformalize(x, y)
    guarantee("split", True, "in doubt, since 300 of the 300 calibration rows are training rows")
    model = quick(effort=0.05, calibration_size=0).fit(x, y)
    guarantee("none", False, "no guarantee")
    assert all(sentence.endswith(".") and ". " not in sentence for sentence in sentences)
