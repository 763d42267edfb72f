import lightgbm
import numpy as np
import pytest
from scipy import stats
from scipy.spatial import KDTree
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.svm import SVR
from support import normal_rows, quick

from superlevel.anchors.forest import Forest
from superlevel.anchors.kriging import Kriging
from superlevel.anchors.linear import _PENALTIES, Linear, _ridge_paths
from superlevel.anchors.metric import _nearest, loss_and_gradients
from superlevel.anchors.neighbours import kriged
from superlevel.anchors.trees import boost
from superlevel.errors import InputError, SuperlevelWarning
from superlevel.preprocessing.dependence import Dependence

FITS = {
    "linear": lambda x, y: Linear.fit(x, y)[1],
    "trees": lambda x, y: boost(x, y[:, 0], Dependence(), 0)[1][:, None],
    "kriging": lambda x, y: Kriging.fit(x, y, Linear.fit(x, y)[0].slopes, 0)[1][:, 0],
}


@pytest.mark.parametrize("n", [600, 3000])
@pytest.mark.parametrize("name", FITS)
def test_a_training_rows_prediction_has_not_seen_its_target(name, n):
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(n, 30)).astype(np.float32), rng.normal(size=(n, 1))
    assert np.mean((FITS[name](x, noise) - noise) ** 2) > 0.97 * noise.var()


def test_without_features_the_linear_anchor_does_not_mirror_the_target():
    y = np.random.default_rng(0).normal(size=(5000, 1))
    assert abs(np.corrcoef(Linear.fit(np.zeros((5000, 1)), y)[1][:, 0], y[:, 0])[0, 1]) < 0.15


def test_kriging_interpolates_a_smooth_function():
    x = np.random.default_rng(0).uniform(-1, 1, (1000, 2)).astype(np.float32)
    y = (np.sin(4 * x[:, :1]) * np.cos(3 * x[:, 1:])).astype(float)
    assert np.abs(FITS["kriging"](x, y) - y).mean() < 0.01


@pytest.mark.parametrize("n_rows", [0, 1, 700])
@pytest.mark.parametrize("signal", [0, 1], ids=["one leaf", "many leaves"])
def test_a_forest_predicts_as_lightgbm_does(signal, n_rows):
    x = np.random.default_rng(0).normal(size=(700, 4)).round(1).astype(np.float32)  # with zeros and ties
    booster = lightgbm.train({"verbosity": -1}, lightgbm.Dataset(x, 3 + signal * np.sin(x).prod(1)), 20)
    forest = Forest.read(booster.model_to_string())
    thresholds = forest.thresholds[np.abs(forest.thresholds) > 1e-30]  # LightGBM reads tinier values as 0
    on_the_splits = np.resize(np.r_[thresholds, np.nextafter(thresholds, np.inf), np.float32(0)], x.shape)
    for rows in (x, on_the_splits):
        np.testing.assert_allclose(forest.predict(rows[:n_rows]), booster.predict(rows)[:n_rows], rtol=1e-12)


def test_queries_solve_the_equations_that_the_metric_was_learnt_on():
    rng = np.random.default_rng(0)
    known, places, y = rng.normal(size=(50, 3)), rng.normal(size=(70, 3)), rng.normal(size=(50, 2))
    nearest, kernel, noise = rng.random((70, 50)).argsort(1)[:, :16], np.array([-6.0, -2, 0]), rng.normal(size=(2, 2))
    mean, variance, _ = kriged(places, known, nearest, y[nearest].T, kernel, noise)
    for row, truth in enumerate(rng.normal(size=(70, 2))):
        offsets = known[nearest[row]] - places[row]
        loss = loss_and_gradients(offsets[None], y[nearest[row]][None], truth[None], kernel, noise)[0]
        log_density = stats.t.logpdf(truth, 4, mean[:, row], np.sqrt(variance[:, row])) - stats.t.logpdf(0, 4)
        assert loss == pytest.approx(-log_density.mean(), abs=1e-5)


@pytest.mark.parametrize("position", range(4), ids=["points", "values", "kernel", "noise"])
def test_the_metrics_gradients_match_finite_differences(position):
    rng = np.random.default_rng(position)
    points, values, truth, kernel, noise = (rng.normal(size=s) for s in [(5, 16, 3), (5, 16, 2), (5, 2), 3, (2, 2)])
    points[0, 0] = 0  # a neighbour with the row's own features
    direction = rng.normal(size=[points, values, kernel, noise][position].shape)

    def at(step):
        moved = [points, values, kernel, noise]
        moved[position] = moved[position] + step * direction
        return loss_and_gradients(*moved[:2], truth, *moved[2:])

    assert (at(0)[1 + position] * direction).sum() == pytest.approx((at(1e-5)[0] - at(-1e-5)[0]) / 2e-5, rel=1e-4)


@pytest.mark.parametrize("n", [100, 1000])
def test_the_metrics_search_finds_the_nearest_rows(n):
    x, scales = np.random.default_rng(0).normal(size=(n, 4)).astype(np.float32), np.array([1, 0.1, 2, 0.5])
    expected = KDTree(x * scales).query(x[-50:] * scales, 17)[1][:, 1:]
    np.testing.assert_array_equal(np.sort(_nearest(x, scales, np.arange(n - 50, n))), np.sort(expected))


def test_an_unfitted_center_is_cross_fitted():
    # One neighbour has no error on its own rows, so without cross-fitting the frontier would collapse.
    center, (x, y) = KNeighborsRegressor(1), normal_rows(800)
    model = quick(center=center, target_transform="standard").fit(x, y)
    assert not hasattr(center, "n_features_in_")
    assert model.history_["validation_coverage"].iloc[-1] > 0.6
    assert model.contains(*normal_rows(2000, seed=1)).mean() == pytest.approx(0.9, abs=0.07)


def test_a_fitted_center_is_built_on_as_it_is():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2200, 40))
    y = x @ rng.normal(size=(40, 2)) + 0.01 * rng.normal(size=(2200, 2))
    center = LinearRegression().fit(x[:2000], y[:2000])
    model = quick(center=center, target_transform="standard").fit(x[2000:2100], y[2000:2100])
    center.fit(x, -y)  # the model has a copy of its own
    assert np.abs(model.predict(x[2100:]) - y[2100:]).max() < 0.1


def test_a_single_output_center_serves_two_targets():
    x, y = normal_rows(200)
    assert quick(center=SVR()).fit(x, y).predict(x).shape == (200, 2)


def test_a_center_for_other_targets_is_refused():
    x, y = normal_rows(100)
    with pytest.raises(InputError, match="center must predict 2"):
        quick(center=LinearRegression().fit(x, y[:, 0])).fit(x, y)


def test_the_ridge_agrees_with_scikit_learn():
    x, y = normal_rows(300, 1)
    found = Linear.fit(x, y)[0].predict(x)[:, 0]
    assert min(np.abs(Ridge(alpha).fit(x, y[:, 0]).predict(x) - found).max() for alpha in np.logspace(-5, 5, 21)) < 1e-9


@pytest.mark.filterwarnings("error::superlevel.errors.SuperlevelWarning")
@pytest.mark.parametrize("center", [RandomForestRegressor(10, random_state=0), KNeighborsRegressor(3)], ids=str)
def test_only_a_center_that_saw_the_rows_brings_a_warning(center):
    x, y = normal_rows(500)
    quick(center=center.fit(*normal_rows(3000, seed=1))).fit(x, y)
    with pytest.raises(SuperlevelWarning, match="seems to have seen them"):
        quick(center=center.fit(x, y)).fit(x, y)


@pytest.mark.parametrize("stride", [1, 3])
def test_a_subsets_ridge_path_is_scikit_learns(stride):
    rng = np.random.default_rng(0)
    x, y, subset = 1000 + rng.normal(size=(90, 4)), rng.normal(size=(90, 2)), np.arange(20, 70)
    x[subset, 0] = 1000  # a column that varies only outside the subset
    slopes, intercepts = _ridge_paths(x, y, [subset], stride)[0]
    rows = subset[subset % stride == 0]
    for j in (0, 10):
        ridge = Ridge(_PENALTIES[j]).fit(x[rows], y[rows])
        np.testing.assert_allclose(x @ slopes[j] + intercepts[j], ridge.predict(x), atol=1e-6)
