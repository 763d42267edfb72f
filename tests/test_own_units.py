"""The default against distributions whose best regions are known, in own units."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.stats import lognorm, norm
from support import normal_rows, quick

from superlevel.calibration import ranks
from superlevel.datasets.distributions import Banana
from superlevel.errors import InputError, SuperlevelWarning
from superlevel.preprocessing.repeats import Repeats

pytestmark = pytest.mark.filterwarnings("error::superlevel.errors.SuperlevelWarning")


def test_a_skewed_target_gets_the_shortest_interval_in_its_own_units():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (9000, 1))
    y = np.exp(x[:, 0] + rng.normal(size=9000))
    model = quick(tau=0.8, effort=0.5, calibration_size=5000).fit(x, y)
    starts = np.linspace(1e-4, 0.199, 500)
    shortest = (lognorm.ppf(starts + 0.8, 1) - lognorm.ppf(starts, 1)).min()  # the central one is 1.4 times as long
    assert np.mean(model.volume(x[:500]) / np.exp(x[:500, 0])) == pytest.approx(shortest, rel=0.07)


def test_a_curved_distribution_gets_a_curved_region():
    distribution, rng = Banana(), np.random.default_rng(0)
    model = (
        quick(effort=1, calibration_size=0)
        .fit(*distribution.sample(8000, rng))
        .conformalize(*distribution.sample(10_000, rng))
    )
    grid = np.linspace(-0.8, 0.8, 5)
    assert model.volume(grid[:, None]).mean() < 1.15 * np.mean([distribution.oracle(x, 0.9, 20_000)[1] for x in grid])


def claims(n, seed, d=1):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 1, (n, 2))
    return x, (rng.random((n, d)) < np.where(x[:, :1] < 0.5, 0.02, 0.6)) * rng.lognormal(7, 0.3, (n, d))


@cache
def claims_model(d):
    return quick(effort=1).fit(*claims(4000, 0, d))


def test_a_region_is_the_point_mass_alone_or_with_an_interval():
    safe, risky = claims_model(1).predict_region([[0.2, 0.5], [0.8, 0.5]])
    assert safe.intervals() == [(0, 0)] and safe.bounds().tolist() == [[0, 0]] and safe.volume() < 1e-3
    zero, (low, high) = risky.intervals()
    assert zero == (0, 0) and 500 < low < np.exp(7) < high < 2000 and not risky.contains(100)
    assert risky.volume() == pytest.approx(high - low) and claims_model(1).contains(*claims(4000, 1)).mean() > 0.88


def test_several_targets_may_each_have_a_point_mass():
    model = claims_model(2)
    safe, risky = model.predict_region([[0.2, 0.5], [0.8, 0.5]])
    assert safe.contains([0, 0]) and safe.volume() < 1
    assert risky.contains([[0, 0], [0, 1100], [1100, 0], [1100, 1100], [100, 100]]).tolist() == [1, 1, 1, 1, 0]
    assert sum(polygon.area for polygon in risky.polygons()) == pytest.approx(risky.volume(), rel=0.05)
    assert model.contains(*claims(4000, 1, 2)).mean() > 0.88
    zeros = (model.scenarios(x := claims(500, 2)[0], 20) == 0).mean((1, 2))
    zeros = [zeros[x[:, 0] < 0.45].mean(), zeros[x[:, 0] > 0.55].mean()]
    np.testing.assert_allclose(zeros, [0.98, 0.4], atol=0.05)


def counts_and_shares(n, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 2))
    return x, pd.DataFrame({"count": rng.poisson(np.exp(0.8 * x[:, 0])), "share": rng.beta(3, 0.7, n)})


@pytest.mark.parametrize("frontier", ["auto", "ellipsoid"])
def test_every_answer_keeps_within_the_found_bounds(frontier):
    model, (x, y) = quick(frontier=frontier).fit(*counts_and_shares(1500, 0)), counts_and_shares(1500, 1)
    regions = model.predict_region(x)
    assert regions.contains(y).mean() > 0.86
    answers = [regions.bounds().mT, regions[:20].sample(50), model.predict_box(x).mT, model.scenarios(x, 5)]
    answers.append(np.array(regions[0].polygons()[0].exterior.coords))
    for values in answers:
        assert values.min() >= 0 and values[..., 1].max() <= 1
    assert not regions.contains(y.assign(share=1.001)).any() and not regions.contains(y.assign(count=-0.01)).any()


def test_given_bounds_cut_the_region_and_none_leaves_it_whole():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(600, 1)), pd.DataFrame({"loss": rng.exponential(size=600) - 5})
    bounded, whole = (quick(bounds=bounds, frontier="interval").fit(x, y) for bounds in ({"loss": (-5, None)}, None))
    assert bounded.predict_region(x, tau=0.98).bounds().min() == -5 > whole.predict_region(x, tau=0.98).bounds().min()
    for bounds, message in [
        ({"loss": (-4, 0)}, "rows lie outside"),
        ({"los": (0, 1)}, "'loss'"),
        ({0: 3}, "low, high"),
    ]:
        with pytest.raises(InputError, match=message):
            quick(bounds=bounds).fit(x, y)


def test_a_calibration_row_beyond_a_found_bound_is_a_miss():
    def rows(n, seed, negative):
        rng = np.random.default_rng(seed)
        return rng.normal(size=(n, 1)), np.where(rng.random(n) < negative, -0.01, rng.exponential(size=n))

    model = quick(tau=0.8, calibration_size=0).fit(*rows(400, 0, 0)).conformalize(*rows(3000, 1, 0.1))
    assert model.contains(*rows(5000, 2, 0.1)).mean() == pytest.approx(0.8, abs=0.025)
    with pytest.warns(SuperlevelWarning, match="outside the targets' bounds"):
        assert model.conformalize(*rows(300, 1, 0.4)).contains(*rows(50, 2, 0.4)).all()


def test_repeated_rows_give_the_model_of_the_rows_themselves():
    x, y = normal_rows(300)
    again = np.repeat(np.arange(300), np.random.default_rng(0).integers(1, 5, 300))
    repeated, once = quick().fit(x[again], y[again]), quick().fit(x, y)
    np.testing.assert_array_equal(repeated.predict(x), once.predict(x))
    np.testing.assert_array_equal(repeated.model_.calibration.scores, once.model_.calibration.scores)
    ratios = repeated.volume(x) / once.volume(x)  # the rows as given may ask for a little more
    assert ratios.min() >= 1 and ratios.max() < 1.15


@pytest.mark.parametrize("target", ["counts", "mostly zero", "determined"])
def test_rows_that_coincide_by_chance_are_kept(target):
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.integers(0, 3, (3000, 4)))
    y = {
        "counts": rng.poisson(1 + x[0]),
        "mostly zero": (rng.random(3000) < 0.05) * rng.random(3000),
        "determined": x[0],
    }
    assert len(Repeats.find(x, np.asarray(y[target], dtype=float)[:, None]).kept) == 3000


@pytest.mark.parametrize("features", ["continuous", "discrete"])
@pytest.mark.parametrize("zeros", [0, 0.9])
def test_a_bootstraps_copies_are_found(features, zeros):
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(1000, 3)) if features == "continuous" else rng.integers(0, 10, (1000, 7)))
    y, drawn = rng.normal(size=(1000, 1)) * (rng.random((1000, 1)) >= zeros), rng.integers(0, 1000, 1000)
    assert len(Repeats.find(x.iloc[drawn], y[drawn]).kept) == len(set(drawn))


def test_a_straight_line_goes_on_past_the_training_range_with_one_warning():
    rng = np.random.default_rng(0)
    x = np.c_[np.r_[rng.uniform(0, 10, 1500), rng.uniform(12, 15, 500)], rng.uniform(-1, 1, 2000)]
    y = 3 * x[:, 0] + 2 * np.sin(4 * x[:, 1]) + rng.normal(size=2000)
    model = quick(effort=1).fit(x[:1500], y[:1500])
    with pytest.warns(SuperlevelWarning, match="500 of 500 rows lie far outside.*'x0'") as caught:
        low, high = model.predict_region(x[1500:]).bounds()[:, 0].T
    # Nothing is guaranteed out here, so compare with the true distribution: a level line would be off by 10.
    truth = 3 * x[1500:, 0] + 2 * np.sin(4 * x[1500:, 1])
    assert np.mean(norm.cdf(high - truth) - norm.cdf(low - truth)) > 0.83
    assert np.mean(high - low) < 1.25 * 2 * norm.ppf(0.95)
    assert len(caught) == 1


def test_a_long_tails_ordinary_records_bring_no_warning():
    x = np.random.default_rng(0).lognormal(size=(4000, 5))
    assert np.isfinite(quick().fit(x[:2000], np.log(x[:2000, 0]) + x[2000:, 0]).predict(x[2000:])).all()


def test_small_tables_are_cross_fitted_and_cover():
    coverage, by_the_truth, sizes = [], [], []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x = pd.DataFrame(rng.normal(size=(1120, 4))).assign(kind=rng.integers(0, 20, 1120).astype(str))
        noise = rng.normal(size=1120)
        y = x[0] + noise
        by_the_truth.append(np.mean(np.abs(noise[120:]) <= ranks.threshold(np.sort(np.abs(noise[:120])), 0.9)))
        model = quick(effort=0.5, random_state=seed).fit(x[:120], y[:120])
        assert len(model.model_.calibration.scores) == 120
        coverage.append(model.contains(x[120:], y[120:]).mean())
        sizes.append(model.volume(x[120:]).mean())
    # Against exact calibration of the true model on the same rows, which shares their luck.
    assert -0.005 < np.mean(coverage) - np.mean(by_the_truth) < 0.03
    assert np.mean(sizes) < 1.2 * 2 * norm.ppf(0.95)


def test_a_higher_level_than_the_point_mass_holds_stays_sensible():
    x, y = claims(4000, 1)
    regions = claims_model(1).predict_region(x, tau=0.995)
    assert regions.contains(y).mean() > 0.985 and regions.bounds().max() < 20_000
    assert claims_model(1).predict_region(x, tau=0.1).contains(claims_model(1).predict(x)).all()
