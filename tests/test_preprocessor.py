"""The user's own transformer, fitted inside the split."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.compose import make_column_transformer
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from support import normal_rows, quick, sales

import superlevel
from superlevel.errors import InputError, SuperlevelWarning


class Memory(TransformerMixin, BaseEstimator):
    """The worst supervised step: it gives the target of every row that it was fitted on, and 0 for any other."""

    def fit(self, X, y):
        self.targets_ = dict(zip(X[:, 0], y, strict=True))
        return self

    def transform(self, X):
        return np.array([[self.targets_.get(key, 0.0)] for key in X[:, 0]])


def shop_sales(n, seed=0):
    table = sales(n, seed)
    return table.assign(shop=pd.Categorical(np.arange(n) % 3 + 7))[["area", "town", "shop", "garden"]], table[
        ["price", "days"]
    ]


@pytest.fixture(scope="module")
def model():
    steps = make_column_transformer((OneHotEncoder(), ["town", "shop", "garden"]), (SimpleImputer(), ["area"]))
    return quick(preprocessor=steps).fit(*shop_sales(400))


def test_a_step_that_learns_the_targets_by_heart_cannot_void_the_guarantee():
    x, y = normal_rows(2600, 1)
    model = quick(preprocessor=Memory()).fit(x[:600], y[:600, 0])
    n_calibration = len(model.model_.calibration.scores)
    assert len(model.preprocessor_.targets_) < 600 - n_calibration and not hasattr(model.preprocessor, "targets_")
    assert model.contains(x[600:], y[600:]).mean() == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / n_calibration))


def test_a_one_target_step_is_fitted_for_each_target_and_may_narrow_a_table_that_is_too_wide(tmp_path):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 5100))
    y = x[:, [10, 5050]] + 0.1 * rng.normal(size=(300, 2))
    model = quick(preprocessor=SelectKBest(f_regression, k=1)).fit(x[:250], y[:250])
    assert np.abs(model.predict(x[250:]) - y[250:]).mean() < 0.15 and model.n_features_in_ == 5100
    model.save(tmp_path / "model")
    np.testing.assert_array_equal(superlevel.load(tmp_path / "model").predict(x[250:]), model.predict(x[250:]))


def test_every_answer_goes_through_it_and_survives_saving(model, tmp_path):
    x, y = shop_sales(300, seed=1)
    model.save(tmp_path / "model")
    expected = model.predict_frame(x[:5], shape="interval", y=y[:5])
    for copy in (superlevel.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        pd.testing.assert_frame_equal(copy.predict_frame(x.iloc[:5, ::-1], shape="interval", y=y[:5]), expected)
        assert list(copy.feature_names_in_) == list(x) and np.isfinite(copy.score(x[:30], y[:30]))
    assert copy.conformalize(x, y).contains(x, y).mean() == pytest.approx(0.9, abs=0.011)
    assert model.scenarios(x[:0], 3).shape == (0, 3, 2)
    with pytest.raises(InputError, match="preprocessor can't transform.*Oslo"):
        model.predict(x.assign(town="Oslo"))


def test_a_step_with_code_of_its_own_is_passed_again(tmp_path):
    x, y = normal_rows(100)
    model = quick(effort=0.02, preprocessor=FunctionTransformer(lambda rows: rows**3)).fit(x, y)
    with pytest.warns(SuperlevelWarning, match="preprocessor="):
        model.save(tmp_path / "model")
    with pytest.raises(InputError, match="preprocessor="):
        superlevel.load(tmp_path / "model")
    loaded = superlevel.load(tmp_path / "model", preprocessor=model.preprocessor_)
    np.testing.assert_array_equal(loaded.predict(x), model.predict(x))


def test_a_grid_search_tunes_it_and_its_best_model_gives_regions():
    x, y = normal_rows(300, 1)
    y = y[:, 0] + 5 * x[:, 2] + 4 * x[:, 0]
    model = quick(effort=0.05, preprocessor=SelectKBest(f_regression))
    search = GridSearchCV(model, {"preprocessor__k": [1, 2]}, cv=[(np.arange(200), np.arange(200, 300))]).fit(x, y)
    assert search.best_params_ == {"preprocessor__k": 2} and len(search.best_estimator_.predict_region(x[:3])) == 3


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("scale", "must be a transformer"),
        (StandardScaler, "must be a transformer"),
        (StandardScaler(), "can't be fitted"),
        (FrozenEstimator(StandardScaler().fit([[0.0]])), "void the guarantee"),
        (make_column_transformer((FrozenEstimator(StandardScaler().fit([[0.0]])), ["area"])), "void the guarantee"),
    ],
)
def test_a_step_that_cannot_work_is_named(step, message):
    with pytest.raises(InputError, match=message):
        quick(preprocessor=step).fit(*shop_sales(60))
