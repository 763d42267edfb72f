"""Boxes, totals, known targets, scenarios and stronger guarantees, against closed forms and over many splits."""

import copy
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom, chi2, kstest, norm
from support import ROOT, Diamond, normal_rows, quick

import superlevel
from superlevel.calibration import confidence, weights
from superlevel.datasets.named import load_problem
from superlevel.errors import InputError, SuperlevelWarning
from superlevel.frontiers import log_unit_ball_volume

NAMES = list("abcd")
COVARIANCE = 0.7 ** np.abs(np.subtract.outer(range(4), range(4))) * np.outer([1, 2, 1, 3], [1, 2, 1, 3])


def scale(x):
    return np.exp(0.5 * x[:, 1])


def gaussian(n, seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (n, 3))
    noise = rng.multivariate_normal(np.zeros(4), COVARIANCE, n)
    return x, pd.DataFrame(x[:, :1] * [1, -2, 3, 0] + scale(x)[:, None] * noise, columns=NAMES)


@pytest.fixture(scope="module")
def model():
    return quick(effort=1).fit(*gaussian(16_000, 0))


def inside(ends, values):
    return ((ends[..., 0] <= values) & (values <= ends[..., 1])).reshape(len(ends), -1).all(1)


def ellipsoid_side(covariance):
    d = len(covariance)
    return np.sqrt(chi2.ppf(0.9, d)) * np.exp((log_unit_ball_volume(d) + np.linalg.slogdet(covariance)[1] / 2) / d)


def test_each_answer_is_within_five_percent_of_its_closed_form(model):
    x, y = gaussian(3000, 1)
    spread, total = np.sqrt(np.diag(COVARIANCE)), np.array([1, -1, 2, 0.5])
    noise = np.random.default_rng(0).multivariate_normal(np.zeros(4), COVARIANCE, 200_000)
    box, interval = model.predict_box(x), model.predict_total(x, total)
    given, some = model.predict_region(x, given=y[["b"]]), model.predict_region(x, targets=["d", "a"])
    found = {
        "box": (np.diff(box)[..., 0].prod(1) ** (1 / 4), inside(box, y.to_numpy())),
        "total": (np.diff(interval)[:, 0], inside(interval, y.to_numpy() @ total)),
        "given": (given.volume() ** (1 / 3), given.contains(y)),
        "targets": (some.volume() ** (1 / 2), some.contains(y[["d", "a"]].to_numpy())),
    }
    rest = np.ix_([0, 2, 3], [0, 2, 3])
    best = {
        "box": 2 * np.quantile(np.abs(noise / spread).max(1), 0.9) * spread.prod() ** (1 / 4),
        "total": 2 * norm.ppf(0.95) * np.sqrt(total @ COVARIANCE @ total),
        "given": ellipsoid_side(np.linalg.inv(np.linalg.inv(COVARIANCE)[rest])),
        "targets": ellipsoid_side(COVARIANCE[np.ix_([0, 3], [0, 3])]),
    }
    for name, (sides, covered) in found.items():
        assert np.mean(sides / scale(x)) == pytest.approx(best[name], rel=0.05), name
        assert covered.mean() == pytest.approx(0.9, abs=0.025), name
    assert np.diff(box).mean() < np.diff(model.predict_region(x).bounds()).mean()


@cache
def small(frontier="auto"):
    return quick(tau=0.8, frontier=frontier, calibration_size=0).fit(*normal_rows(400))


QUESTIONS = {
    "box": lambda model, x, y: inside(model.predict_box(x), y),
    "total": lambda model, x, y: inside(model.predict_total(x), y.sum(1)),
    "given": lambda model, x, y: model.predict_region(x, given={"y0": y[:, 0]}).contains(y[:, 1]),
    "targets": lambda model, x, y: model.predict_region(x, targets="y1").contains(y[:, 1]),
    "per target": lambda model, x, y: model.p_values(x, y, per_target=True)[:, 0] > 1 - 0.8,
}


def test_mean_coverage_over_many_splits_lies_between_both_bounds():
    model, n, coverage = copy.copy(small()), 11, []
    for seed in range(1, 301):
        x, y = normal_rows(n + 60, seed=seed)
        model.conformalize(x[:n], y[:n])
        coverage.append([query(model, x[n:], y[n:]).mean() for query in QUESTIONS.values()])
    assert ((np.mean(coverage, axis=0) >= 0.8) & (np.mean(coverage, axis=0) <= 0.8 + 1 / (n + 1))).all()


@pytest.mark.parametrize("frontier", ["sphere", "flow", "union", Diamond])
def test_every_frontier_answers_every_question(frontier):
    model, (x, y) = small(frontier).conformalize(*normal_rows(1200, seed=1)), normal_rows(1200, seed=2)
    for name, query in QUESTIONS.items():
        assert query(model, x, y).mean() == pytest.approx(0.8, abs=0.04), name
    assert model.contains(x, model.scenarios(x, 1)[:, 0]).mean() == pytest.approx(0.8, abs=0.1)


def test_boxes_hold_within_groups_and_for_new_subjects():
    def rows(n, seed):
        x, y = normal_rows(n, seed=seed)
        wild = np.arange(n) % 4 == 0
        return x, y * np.where(wild, 3, 1)[:, None], wild

    (x, y, wild), (new_x, new_y, new_wild) = rows(4000, 1), rows(4000, 2)
    model = copy.copy(small()).conformalize(x, y, groups=wild)
    covered = pd.Series(inside(model.predict_box(new_x, groups=new_wild), new_y))
    np.testing.assert_allclose(covered.groupby(new_wild).mean(), 0.8, atol=0.04)
    # Each wild row is a subject, and the calm ones make up 30: nearly every new subject is wild.
    model.conformalize(x, y, subjects=np.where(wild, np.arange(4000), -1 - np.arange(4000) % 30))
    assert inside(model.predict_total(new_x), new_y.sum(1))[new_wild].mean() == pytest.approx(0.8, abs=0.04)


def test_given_may_differ_from_row_to_row(model):
    x, y = gaussian(2000, 3)
    known = y.mask(np.random.default_rng(0).random(y.shape) < 0.6)
    regions = model.predict_region(x, given=known)
    table = regions[1:4].to_frame()
    assert table.index.tolist() == [1, 2, 3] and "a_low" in repr(regions)
    np.testing.assert_allclose(table[["a_low", "a_high"]], regions.bounds()[1:4, 0])
    assert regions.contains(y)[known.isna().any(axis=1)].mean() == pytest.approx(0.9, abs=0.03)
    np.testing.assert_array_equal(regions.bounds()[known.notna()][:, 0], y.to_numpy()[known.notna()])
    row = int(np.flatnonzero((known.notna() == [True, False, False, False]).all(axis=1))[0])
    alone = model.predict_region(x[[row]], given=y[["a"]].iloc[[row]])
    assert regions[row].volume() == pytest.approx(alone.volume()[0]) == regions[row : row + 2].volume()[0]
    assert regions[:30].contains(regions[:30].sample(5)).all()


def test_the_surprising_target_is_named(model):
    x, y = gaussian(300, 4)
    p = model.p_values(x, y.assign(a=y["a"] + 5 * scale(x)), per_target=True)
    assert np.median(p[:, 0]) < 0.002 and np.median(p[:, 3]) > 0.3


def rank_distances(model, x, y):
    """Between the truth's ranks among the scenarios and uniform ones, for each target and for their sum."""
    draws, y = model.scenarios(x, 99), np.asarray(y, dtype=float)
    draws, y = (np.concatenate([v, (v / y.std(0)).sum(-1, keepdims=True)], axis=-1) for v in (draws, y))
    ties = np.random.default_rng(0).random(y.shape) * (1 + (draws == y[:, None]).sum(1))
    return [kstest(ranks / 100, "uniform").statistic for ranks in ((draws < y[:, None]).sum(1) + ties).T]


def test_scenarios_have_flat_rank_histograms(model):
    assert max(rank_distances(model, *gaussian(3000, 5))) < 0.035
    assert np.array_equal(model.scenarios(np.zeros((2, 3)), 5), model.scenarios(np.zeros((2, 3)), 5))


@pytest.mark.filterwarnings("ignore::superlevel.errors.SuperlevelWarning")
def test_scenarios_have_flat_rank_histograms_on_house_sales():
    house = load_problem("house").take(np.random.default_rng(0).permutation(21_613)[:6000])
    model = quick(effort=1).fit(house.features[:4000], house.targets[:4000])
    assert max(rank_distances(model, house.features[4000:], house.targets[4000:])) < 0.06


@pytest.mark.parametrize(
    ("frontier", "skewed"), [("auto", False), ("auto", True), ("ellipsoid", False), ("flow", True)]
)
def test_extremes_hold_the_whole_region_and_little_more(frontier, skewed):
    x, y = normal_rows(1200, 3)
    transform = "quantile" if frontier == "flow" else "auto"
    regions = (
        quick(frontier=frontier, target_transform=transform).fit(x, np.exp(y) if skewed else y).predict_region(x[:6])
    )
    sums, ends = regions.sample(8000) @ [1, -2, 0.5], regions.extremes([1, -2, 0.5])
    assert (ends[:, 0] <= sums.min(1)).all() and (sums.max(1) <= ends[:, 1]).all()
    assert (np.ptp(sums, axis=1) > 0.85 * np.diff(ends)[:, 0]).all()


@pytest.mark.parametrize(("n", "tau", "wanted"), [(100, 0.9, 0.95), (29, 0.9, 0.95), (500, 0.5, 0.99), (40, 0.8, 0.5)])
def test_the_rank_for_a_confidence_is_the_least_that_will_do(n, tau, wanted):
    k = confidence.rank(n, tau, wanted)
    assert binom.cdf(k - 2, n, tau) < wanted <= binom.cdf(k - 1, n, tau)
    coverages = np.sort(np.random.default_rng(0).random((4000, n)))[:, k - 1]
    assert np.mean(coverages >= tau) > wanted - 0.02


def test_confidence_widens_every_answer_or_says_why_it_cannot(model):
    x = gaussian(5, 6)[0]
    assert (model.predict_region(x, confidence=0.99).volume() > model.volume(x)).all()
    assert (np.diff(model.predict_box(x, confidence=0.99)) > np.diff(model.predict_box(x))).all()
    few = copy.copy(small()).conformalize(*normal_rows(10, seed=1))
    with pytest.warns(SuperlevelWarning, match="at least 14 calibration rows"):
        assert np.isinf(few.predict_region(x, confidence=0.95).volume()).all()
    weighted = few.conformalize(*normal_rows(50, seed=1), sample_weight=np.arange(50) + 20)
    for refusing, reason in [(weighted, "equal weights"), (quick().fit(*normal_rows(80)), "cross-fitting")]:
        with pytest.raises(InputError, match=reason):
            refusing.predict_region(x, confidence=0.95)


def test_weighted_ranks_cover_a_shifted_distribution_between_both_bounds():
    # Scores are uniform for calibration, and have the density 2s for new rows.
    rng, n = np.random.default_rng(0), 60
    new = np.sqrt(rng.random((3000, 20)))
    covered = [
        one <= weights.thresholds(old, 2 * old, 2 * one, 0.8)
        for old, one in zip(np.sort(rng.random((3000, n))), new, strict=True)
    ]
    assert 0.8 - 0.005 <= np.mean(covered) <= 0.8 + 2 / (n + 1) + 0.005


def shifted(n, seed, mean):
    """The noise grows with the feature, which the model has not been shown."""
    rng = np.random.default_rng(seed)
    x = np.c_[np.zeros((n, 2)), rng.normal(mean, 0.3, n)]
    return x, np.exp(2 * x[:, 2:]) * rng.normal(size=(n, 2))


@pytest.mark.filterwarnings("ignore:.*far outside")
@pytest.mark.parametrize("how", ["sample_weight", "like"])
def test_weights_restore_coverage_after_a_shift(how):
    (x, y), (new_x, new_y) = shifted(4000, 0, 0), shifted(4000, 1, 0.3)
    model, asked = copy.copy(small()), {}
    assert model.conformalize(x, y).contains(new_x, new_y).mean() < 0.65
    if how == "like":
        model.conformalize(x, y, like=new_x)
    else:
        model.conformalize(x, y, sample_weight=np.exp(x[:, 2] / 0.3))
        asked = {"sample_weight": np.exp(new_x[:, 2] / 0.3)}
    covered = model.predict_region(new_x, **asked).contains(new_y)
    assert covered.mean() == pytest.approx(0.8, abs=0.04)
    assert np.array_equal(covered, model.p_values(new_x, new_y, **asked) > 1 - 0.8)
    assert inside(model.predict_box(new_x, **asked), new_y).mean() == pytest.approx(0.8, abs=0.04)


def test_rows_of_weight_zero_have_no_effect():
    x, y = normal_rows(400)
    weight = np.where(np.arange(400) % 4, 1 + x[:, 0] ** 2, 0)
    spoilt, kept = np.where(weight[:, None], y, 1e6), weight > 0
    with_them, without = (
        quick().fit(x, spoilt, sample_weight=weight),
        quick().fit(x[kept], y[kept], sample_weight=weight[kept]),
    )
    np.testing.assert_array_equal(with_them.volume(x), without.volume(x))
    spoilt[5] = np.nan
    with pytest.warns(SuperlevelWarning, match="Dropped 1"):
        assert with_them.score(x, spoilt, weight) == without.score(x[kept], spoilt[kept], weight[kept])


def test_uneven_weights_bring_a_warning():
    with pytest.warns(SuperlevelWarning, match="few rows carry most of the weight"):
        copy.copy(small()).conformalize(*normal_rows(300, seed=1), sample_weight=np.where(np.arange(300) < 10, 100, 1))


def test_a_format_1_model_says_to_call_conformalize(new_sales):
    model = superlevel.load(ROOT / "tests/fixtures/format_1/model")
    with pytest.raises(InputError, match="Call conformalize"):
        model.predict_box(new_sales[0])
    box = model.conformalize(*new_sales).predict_box(new_sales[0])
    assert inside(box, new_sales[1].to_numpy()).mean() == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        (lambda model, x, y: model.predict_region(x, given=y), "No target is left"),
        (lambda model, x, y: model.predict_region(x, targets=["e"]), "lacks these columns: 'e'"),
        (lambda model, x, y: model.predict_region(x, given=y.to_numpy()[:, :1]), "columns' names"),
        (lambda model, x, y: model.predict_total(x, [1, 2]), "for each of the targets"),
        (lambda model, x, y: model.predict_region(x, sample_weight=np.ones(3)), "calibrated without weights"),
        (lambda model, x, y: model.predict_region(x, confidence=95), "between 0 and 1"),
    ],
)
def test_bad_questions_name_their_fix(model, query, message):
    with pytest.raises(InputError, match=message):
        query(model, *gaussian(3, 0))
