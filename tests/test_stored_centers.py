"""A stored center's trees are checked when it is loaded. No damaged tree is ever asked to predict here."""

import copy
import re

import lightgbm
import numpy as np
import pandas as pd
import pytest
from sklearn import ensemble
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.tree import DecisionTreeRegressor
from support import normal_rows, quick

import superlevel
from superlevel.errors import InputError, SuperlevelWarning

X, Y = normal_rows(120, d=1)
OTHER_X, OTHER_Y = normal_rows(300, d=1, seed=1)


def fitted(regressor):
    return regressor.fit(OTHER_X, OTHER_Y[:, 0])


def boosted(**options):
    return lightgbm.LGBMRegressor(**{"n_estimators": 3, "num_leaves": 4, "verbose": -1, "n_jobs": 1} | options)


@pytest.fixture(scope="module")
def saved_with():
    """Saves one model with any center, and gives the center that loads."""
    model = quick(center=fitted(DecisionTreeRegressor(max_depth=2))).fit(X, Y)

    def round_trip(center, folder):
        model.model_.center = center
        model.save(folder)
        return superlevel.load(folder).center

    return round_trip


def assert_refused(saved_with, center, folder):
    with pytest.warns(SuperlevelWarning, match="will not open alone"), pytest.raises(InputError, match="is damaged"):
        saved_with(center, folder)


@pytest.mark.filterwarnings("error::superlevel.errors.SuperlevelWarning")
@pytest.mark.parametrize(
    "center",
    [
        DecisionTreeRegressor(max_leaf_nodes=9, ccp_alpha=0.005),
        ensemble.ExtraTreesRegressor(2),
        ensemble.GradientBoostingRegressor(n_estimators=3),
        ensemble.AdaBoostRegressor(n_estimators=2),
        ensemble.BaggingRegressor(n_estimators=2, max_features=2),
        ensemble.BaggingRegressor(make_pipeline(PolynomialFeatures(), DecisionTreeRegressor(max_depth=4)), 2),
        ensemble.HistGradientBoostingRegressor(max_iter=3),
        KNeighborsRegressor(leaf_size=1),
        boosted(),
        boosted(linear_tree=True),
        boosted(min_child_samples=500),
        boosted(min_child_samples=500, linear_tree=True),
    ],
    ids=lambda center: type(center).__name__,
)
def test_sound_trees_load_and_predict_as_before(saved_with, tmp_path, center):
    assert np.array_equal(saved_with(fitted(center), tmp_path).predict(X), center.predict(X))


def with_nodes(tree, field, value):
    state = copy.deepcopy(tree.__getstate__())
    state["nodes"][field][0] = value
    tree.__setstate__(state)


@pytest.mark.parametrize(
    ("field", "value"), [("left_child", 10**6), ("right_child", -1), ("left_child", 0), ("feature", 3), ("feature", -2)]
)
def test_a_wrong_index_in_a_nested_decision_tree_is_refused(saved_with, tmp_path, field, value):
    pipeline = fitted(make_pipeline(ensemble.GradientBoostingRegressor(n_estimators=2)))
    with_nodes(pipeline[0].estimators_[1, 0].tree_, field, value)
    assert_refused(saved_with, pipeline, tmp_path)


def test_a_tree_for_more_features_than_its_forest_is_refused(saved_with, tmp_path):
    forest = fitted(ensemble.RandomForestRegressor(2, max_depth=2))
    forest.estimators_[1] = DecisionTreeRegressor(max_depth=1).fit(np.c_[X, Y], Y)
    assert_refused(saved_with, forest, tmp_path)


@pytest.mark.parametrize(("field", "value"), [("left", 999), ("right", 0), ("feature_idx", 3), ("is_categorical", 1)])
def test_a_wrong_index_in_a_histogram_tree_is_refused(saved_with, tmp_path, field, value):
    center = fitted(ensemble.HistGradientBoostingRegressor(max_iter=2))
    center._predictors[1][0].nodes[field][0] = value
    assert_refused(saved_with, center, tmp_path)


@pytest.mark.parametrize(("field", "value"), [("order", 300), ("idx_end", 301), ("idx_start", 299), ("is_leaf", 0)])
def test_a_wrong_index_in_a_tree_of_neighbours_is_refused(saved_with, tmp_path, field, value):
    center = fitted(KNeighborsRegressor())
    _, order, nodes, _ = center._tree.get_arrays()
    (order if field == "order" else nodes[field])[-1] = value
    assert_refused(saved_with, center, tmp_path)


@pytest.mark.parametrize(
    ("pattern", "wrong"),
    [
        (r"(\nleft_child=[^-\n]*-)\d", r"\g<1>9"),
        (r"(?<=\nright_child=)\d", "9"),
        (r"(?<=\nright_child=)\d", "0"),
        (r"(?<=\nsplit_feature=)\d", "4"),
        (r"(?<=\nthreshold=)0 ", "7 "),
        (r"(?<=\ncat_boundaries=0 )\d", "9"),
        (r"(?<=\nleaf_features=)( *)\d", r"\g<1>4"),
        (r"(?<=\nnum_leaves=)\d", "9"),
        (r"(?<=\ntree_sizes=)", "9"),
        (r"(?<=\nnum_tree_per_iteration=)\d", "2"),
    ],
)
def test_a_wrong_index_in_lightgbms_text_is_refused(saved_with, tmp_path, monkeypatch, pattern, wrong):
    kind = np.arange(300) % 5
    frame = pd.DataFrame(OTHER_X).add_prefix("x").assign(kind=pd.Categorical(kind))
    center = boosted(linear_tree=True, min_data_per_group=5).fit(frame, OTHER_Y[:, 0] + 3 * (kind == 2))
    assert np.array_equal(saved_with(center, tmp_path).predict(frame), center.predict(frame))
    text, n_changes = re.subn(pattern, wrong, center.booster_.model_to_string(), count=1)
    assert n_changes == 1
    monkeypatch.setattr(lightgbm.Booster, "model_to_string", lambda *_, **__: text)
    assert_refused(saved_with, center, tmp_path)
