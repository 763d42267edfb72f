import copy
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import normal_rows, quick, sales

from superlevel.errors import InputError, SuperlevelWarning
from superlevel.support.threads import torch_threads


def test_the_library_loads_neither_kedro_nor_mlflow():
    code = "import sys; from superlevel import *; print({'kedro', 'mlflow', 'covmetrics'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_mixed_table_is_covered_and_keeps_its_names(sales_model, new_sales):
    assert list(sales_model.feature_names_in_) == ["area", "town", "garden", "listed"]
    assert sales_model.predict_region(new_sales[0]).target_names == ["price", "days"]
    assert sales_model.contains(*new_sales).mean() == pytest.approx(0.8, abs=0.1)


def test_columns_are_matched_by_name(sales_model, new_sales):
    x, y = new_sales
    shuffled = x[x.columns[::-1]].rename(columns={"town": " Town "}).assign(extra=1)
    assert np.array_equal(sales_model.p_values(shuffled, y[["days", "price"]]), sales_model.p_values(x, y))
    with pytest.raises(InputError, match="lacks these columns: 'area'"):
        sales_model.predict(x.drop(columns="area"))


def test_unseen_categories_and_missing_cells_get_a_region(sales_model, new_sales):
    x = new_sales[0].head(5).assign(town="Oslo", area=np.nan, listed=pd.NaT, garden=None)
    assert np.isfinite(sales_model.volume(x)).all()


def test_batches_side_by_side_give_each_rows_own_answer(sales_model, new_sales):
    x, y = (pd.concat([table] * 25) for table in new_sales)
    with torch_threads(2):
        p, centers = sales_model.p_values(x, y), sales_model.predict_region(x).center()
    assert np.array_equal(p, np.tile(sales_model.p_values(*new_sales), 25))
    np.testing.assert_allclose(centers, np.tile(sales_model.predict(new_sales[0]), (25, 1)))


def test_pickle_and_pipeline(sales_model, new_sales):
    assert np.array_equal(
        pickle.loads(pickle.dumps(sales_model)).p_values(*new_sales), sales_model.p_values(*new_sales)
    )
    x, y = normal_rows(200, 1)
    assert make_pipeline(StandardScaler(), quick()).fit(x, y[:, 0]).predict(x).shape == (200,)


def test_grid_search_prefers_the_smaller_regions():
    x, y = normal_rows(500)
    y[:, 1] = y[:, 0] + 0.05 * y[:, 1]
    search = GridSearchCV(quick(), {"frontier": ["sphere", "ellipsoid"]}, cv=2, refit=False).fit(x, y)
    assert search.best_params_ == {"frontier": "ellipsoid"}


def test_mean_coverage_over_many_splits_lies_between_both_bounds():
    model = quick(tau=0.8, calibration_size=0, refiner="network", preset="paper", effort=0.02).fit(*normal_rows(200))
    with pytest.raises(NotFittedError, match="conformalize"):
        model.predict_region(normal_rows(2)[0])
    n, coverage = 11, []
    for seed in range(1, 401):
        x, y = normal_rows(n + 100, seed=seed)
        coverage.append(model.conformalize(x[:n], y[:n]).contains(x[n:], y[n:]).mean())
    assert 0.8 <= np.mean(coverage) <= 0.8 + 1 / (n + 1)


def test_groups_are_each_covered():
    def rows(n, seed):
        x, y = normal_rows(n, seed=seed)
        groups = np.where(np.arange(n) % 4 == 0, "wild", "calm")  # no feature shows the group
        return x, y * np.where(groups == "wild", 3, 1)[:, None], groups

    x, y, groups = rows(3000, 0)
    model = quick(calibration_size=0.8).fit(x, y, groups=groups)
    x, y, groups = rows(8000, 1)
    inside = model.predict_region(x, groups=groups).contains(y)
    np.testing.assert_allclose(pd.Series(inside).groupby(groups).mean(), 0.9, atol=0.035)
    assert np.array_equal(inside, model.p_values(x, y, groups=groups) > 1 - 0.9)
    with pytest.warns(SuperlevelWarning, match="only overall"):
        assert model.contains(x, y)[groups == "wild"].mean() < 0.8
    with pytest.warns(SuperlevelWarning, match="in group 'new'"):
        assert np.isinf(model.volume(x[:1], groups=["new"])).all()


@pytest.mark.filterwarnings("error::superlevel.errors.SuperlevelWarning")
def test_conformalize_renews_a_model_and_knows_its_training_rows(sales_model, new_sales):
    model, (x, y) = copy.copy(sales_model), new_sales
    y = y * [1.2, 1]
    assert model.contains(x[200:], y[200:]).mean() < 0.5
    assert model.conformalize(x[:200], y[:200]).contains(x[:200], y[:200]).mean() == 161 / 200  # ceil(201 tau) rows
    assert model.contains(x[200:], y[200:]).mean() == pytest.approx(0.8, abs=0.08)  # two standard deviations
    assert np.array_equal(model.predict(x), sales_model.predict(x))
    with pytest.warns(SuperlevelWarning, match="are training rows"):
        model.conformalize(sales(600), sales(600))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tau": 90}, "Did you mean 0.9"),
        ({"preset": "papr"}, "Did you mean 'paper'"),
        ({"refiner": "lgbm"}, "Did you mean 'lightgbm'"),
        ({"tabicl_path": "nowhere.ckpt", "refiner": "tabicl"}, "no TabICL weights"),
        ({"frontier": "interval"}, "for one target"),
        ({"n_components": 0}, "whole number"),
        ({"device": "cuda:99"}, "no device"),
        ({"calibration_size": 1.5}, "calibration_size"),
    ],
)
def test_bad_arguments_name_their_fix(arguments, message):
    with pytest.raises(InputError, match=message):
        quick(**arguments).fit(*normal_rows(50))
