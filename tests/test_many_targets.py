"""Dozens to hundreds of targets, against the closed forms of normal and Student distributions."""

import copy
import tracemalloc

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import quick

import superlevel
from superlevel import SLSRegressor
from superlevel.errors import InputError
from superlevel.frontiers.ball import log_unit_ball_volume
from superlevel.frontiers.distribution import Points
from superlevel.frontiers.elliptical import Elliptical

D = 100


def covariance_of(d):
    apart = np.subtract.outer(*[np.linspace(0, 1, d)] * 2)
    return np.exp(-((apart / 0.2) ** 2)) + 0.02 * np.eye(d)


def curves(n, seed, d=D):
    """Features, targets, and the errors' scale, which follows the first feature."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, size=(n, 3))
    scale = np.exp(0.5 * X[:, 0])
    noise = rng.normal(size=(n, d)) @ np.linalg.cholesky(covariance_of(d)).T
    return X, X @ np.random.default_rng(0).normal(size=(3, d)) + scale[:, None] * noise, scale


@pytest.fixture(scope="module")
def model():
    fitted = SLSRegressor(random_state=0).fit(*curves(1500, 1)[:2])
    return fitted.conformalize(*curves(2000, 2)[:2])


def test_regions_are_near_the_true_ellipsoid(model):
    X, Y, scale = curves(2000, 3)
    regions = model.predict_region(X)
    best = log_unit_ball_volume(D) + np.linalg.slogdet(covariance_of(D) * stats.chi2.ppf(0.9, D))[1] / 2
    assert np.exp(np.mean((regions.log_volume() - best) / D - np.log(scale))) < 1.05
    inside = regions.contains(Y)
    assert inside.mean() == pytest.approx(0.9, abs=0.025)
    assert min(inside[X[:, 0] < 0].mean(), inside[X[:, 0] > 0].mean()) > 0.85


def test_coverage_over_many_splits_is_exact_on_rows_that_the_model_fits_badly(model):
    X, Y, _ = curves(600, 10)
    again, rng, coverages = copy.copy(model), np.random.default_rng(0), []
    Y += 0.2 * rng.standard_t(2, Y.shape)
    for _ in range(20):
        calibrating, test = np.split(rng.permutation(600), [99])
        coverages.append(again.conformalize(X[calibrating], Y[calibrating]).contains(X[test], Y[test]).mean())
    assert np.mean(coverages) == pytest.approx(0.9, abs=3 * 0.033 / 20**0.5)


@pytest.mark.filterwarnings("error")
def test_a_table_of_answers_keeps_a_volume_that_no_float_can_hold():
    X, Y, _ = curves(300, 3)
    small, large = (quick().fit(X, unit * Y).predict_frame(X[:2], shape="box") for unit in (1, 1e6))
    assert np.isinf(large["volume"]).all()
    np.testing.assert_allclose(large["log_volume"], np.log(small["volume"]) + D * np.log(1e6), rtol=1e-3)


def test_boxes_totals_and_views_cover(model):
    X, Y, scale = curves(2000, 4)
    box, total = model.predict_box(X), model.predict_total(X)
    assert ((box[..., 0] <= Y) & (box[..., 1] >= Y)).all(1).mean() == pytest.approx(0.9, abs=0.025)
    assert ((total[:, 0] <= Y.sum(1)) & (Y.sum(1) <= total[:, 1])).mean() == pytest.approx(0.9, abs=0.025)
    best_total = 2 * stats.norm.ppf(0.95) * np.sqrt(covariance_of(D).sum()) * scale
    assert np.mean(np.diff(total)[:, 0] / best_total) == pytest.approx(1, abs=0.08)
    first_half = np.where(np.arange(D) < D // 2, Y, np.nan)
    rest = model.predict_region(X, given=first_half)
    assert rest.contains(Y[:, D // 2 :]).mean() == pytest.approx(0.9, abs=0.025)


def test_geometry_agrees_with_contains(model):
    regions = model.predict_region(curves(3, 5)[0])
    points, bounds, ends = regions.sample(200), regions.bounds(), regions.extremes()
    assert regions.contains(points).all() and regions.contains(regions.center()).all()
    assert (points >= bounds[:, None, :, 0]).all() and (points <= bounds[:, None, :, 1]).all()
    assert (points.sum(-1) > ends[:, :1]).all() and (points.sum(-1) < ends[:, 1:]).all()


def test_queries_do_not_hold_a_matrix_for_each_row(model):
    X, Y, _ = curves(2000, 6)
    tracemalloc.start()
    regions = model.predict_region(X)
    regions.contains(Y), regions.bounds(), regions.volume(), model.predict_box(X), model.predict_total(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(X) * D**2 / 3


def test_the_plot_is_a_band_with_scenarios(model):
    X, Y, _ = curves(1, 9)
    region = model.predict_region(X)[0]
    ax = region.plot(Figure().subplots(), truth=Y[0])
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == pytest.approx((region.bounds().min(), region.bounds().max()))
    assert {"scenarios", "centre", "true value"} <= {line.get_label() for line in ax.lines}


def test_a_saved_model_answers_alike(model, tmp_path):
    X, Y, _ = curves(50, 7)
    model.save(tmp_path / "model")
    loaded = superlevel.load(tmp_path / "model")
    np.testing.assert_array_equal(loaded.p_values(X, Y), model.p_values(X, Y))
    np.testing.assert_array_equal(loaded.predict_box(X), model.predict_box(X))


def test_a_curved_mean_and_scales_that_differ_along_the_targets_are_learnt():
    rng, d = np.random.default_rng(0), 40
    X = rng.uniform(-1, 1, size=(3000, 2))
    along = np.linspace(-1, 1, d)
    scales = np.exp(np.outer(X[:, 1], along))
    Y = 3 * np.outer(np.sin(4 * X[:, 0]), 1 + along) + scales * rng.normal(size=(3000, d))
    size = np.exp(-SLSRegressor(random_state=0).fit(X[:2000], Y[:2000]).score(X[2000:], Y[2000:]))
    assert size / np.exp(log_unit_ball_volume(d) / d + np.log(stats.chi2.ppf(0.9, d)) / 2) < 1.07


def test_a_series_follows_a_jump_in_level_and_in_size():
    X, Y, _ = curves(1800, 8, d=40)
    Y[1000:] = 2 * Y[1000:] - X[1000:] @ np.random.default_rng(0).normal(size=(3, 40)) + 5
    series = SLSRegressor(random_state=0, split="ordered", delay=3, effort=0.5).fit(X[:1000], Y[:1000])
    before = series.predict_region(X[:100]).log_volume().mean()
    assert series.update(X[1000:], Y[1000:]).monitor_["inside"][300:].mean() == pytest.approx(0.9, abs=0.05)
    assert np.exp((series.predict_region(X[:100]).log_volume().mean() - before) / 40) < 3.5
    assert np.mean(Y[-100:] - series.predict(X[-100:])) == pytest.approx(0, abs=1)


def test_bounds_cut_the_ellipsoid():
    rng = np.random.default_rng(0)
    X, Y = rng.uniform(size=(500, 1)), rng.exponential(size=(500, 2))
    region = SLSRegressor(frontier="shared_ellipsoid", effort=0.3, random_state=0).fit(X, Y).predict_region(X[:1])[0]
    grid = rng.uniform(-1, 6, size=(40_000, 2))
    area = 49 * region.contains(grid).mean()
    assert region.volume() == pytest.approx(area, rel=0.05)
    assert region.polygons()[0].area == pytest.approx(area, rel=0.05)
    assert region.contains(region.sample(200)).all()


def test_marginals_and_conditionals_are_those_of_a_student_distribution():
    rng = np.random.default_rng(0)
    factor = np.linalg.cholesky(covariance_of(4) + 0.5)
    joint, z = Elliptical(rng.normal(size=(1, 4)), rng.uniform(1, 2, (1, 4)), factor, 5.0), rng.normal(size=4)
    shape = factor @ factor.T * np.outer(joint.scale, joint.scale)

    def at(targets):
        return Points(z[targets, None, None], np.zeros((0, 1, 1), bool))

    def truth(targets):
        return stats.multivariate_t(joint.center[0, targets], shape[np.ix_(targets, targets)], 5).logpdf(z[targets])

    assert joint.of([3, 0]).log_density(at([3, 0])).item() == pytest.approx(truth([3, 0]))
    conditional = joint.of([2, 1, 3]).given(at([2]))
    assert conditional.log_density(at([1, 3])).item() == pytest.approx(truth([2, 1, 3]) - truth([2]))


def test_a_frontier_with_a_matrix_for_each_row_refuses_hundreds_of_targets():
    with pytest.raises(InputError, match="its own correlations takes at most 64"):
        SLSRegressor(frontier="mixture").fit(*curves(50, 0)[:2])
