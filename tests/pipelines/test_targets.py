"""Every kind of target, and a user's preprocessor, give the estimator's own answers from a file and from a server."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from support import quick

import superlevel
from superlevel.model.answers import Question
from superlevel.pipelines.predict import nodes
from superlevel.pipelines.serving import ServedModel, signature_of
from superlevel.pipelines.update.nodes import update

SCALER = make_column_transformer((OneHotEncoder(), ["shop", "open"]), (StandardScaler(), ["size"]))


def rows(kind, n, seed):
    """Features, targets, and the estimator's arguments for them."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {"size": rng.normal(100, 20, n), "shop": pd.Categorical(rng.integers(7, 10, n)), "open": rng.random(n) < 0.5}
    )
    noise = rng.normal(size=(n, 40 if kind == "many" else 2))
    Y = pd.DataFrame(X[["size"]].to_numpy() / 10 + noise).add_prefix("y")
    if kind == "gaps":
        Y.loc[rng.random(n) < 0.3, "y1"] = np.nan
    if kind == "labels":
        Y["end"] = np.where(noise[:, 0] + rng.normal(size=n) > 0, "sold", "let")
    if kind == "constraints":
        Y["both"] = Y["y0"] + Y["y1"]
    arguments = {"constraints": {"constraints": ["y0 + y1 == both"]}, "preprocessor": {"preprocessor": SCALER}}
    return X, Y, arguments.get(kind, {})


@pytest.fixture(scope="module", params=["gaps", "labels", "constraints", "many", "preprocessor"])
def saved(request, tmp_path_factory):
    """Each is fitted by subject and calibrated within two Mondrian categories."""
    X, Y, arguments = rows(request.param, 1200, 0)
    folder = tmp_path_factory.mktemp(request.param) / "model"
    quick(calibration_size=0.4, **arguments).fit(X, Y, subjects=np.arange(1200) // 2, groups=X["open"]).save(folder)
    return request.param, folder


def test_new_subjects_are_covered_in_each_category(saved):
    X, Y, _ = rows(saved[0], 2000, 1)
    inside = pd.Series(superlevel.load(saved[1]).contains(X, Y, groups=X["open"]))
    # About 240 calibration rows and 1,000 new ones a category give a standard deviation of 0.022.
    np.testing.assert_allclose(inside.groupby(X["open"]).mean(), 0.9, atol=0.06)


@pytest.mark.filterwarnings("ignore:.*calibrated by group")
@pytest.mark.parametrize("shape", ["region", "box"])
def test_a_file_and_a_request_get_the_estimators_answers(saved, shape, tmp_path):
    model, X = superlevel.load(saved[1]), rows(saved[0], 6, 2)[0]
    X.to_csv(tmp_path / "new.csv", index=False)
    file = nodes.read_rows(model, str(tmp_path / "new.csv"), None, "open")
    from_file = nodes.predict(model, file, Question(shape=shape)).drop(columns="row")
    pd.testing.assert_frame_equal(from_file, model.predict_frame(X, shape=shape, groups=X["open"]), rtol=1e-4)
    served = ServedModel(str(saved[1])).predict(X.to_csv(index=False).encode(), {"shape": shape})
    pd.testing.assert_frame_equal(served, model.predict_frame(X, shape=shape), rtol=1e-4)
    assert signature_of(model).inputs.input_names() == list(X)


def test_a_map_and_an_update_apply_the_preprocessor_once(tmp_path):
    X, Y, arguments = rows("preprocessor", 520, 3)
    model = quick(split="ordered", **arguments).fit(X[:500], Y[:500])
    model.save(tmp_path / "model")
    X.join(Y)[500:].to_csv(tmp_path / "new.csv", index=False)
    file, question = nodes.read_rows(model, str(tmp_path / "new.csv"), None, None), Question()
    nodes.write(nodes.predict(model, file, question), model, file, question, str(tmp_path / "map.geojson"), None)
    outline = json.loads((tmp_path / "map.geojson").read_text())["features"][0]["geometry"]["coordinates"]
    points, bounds = np.reshape(outline, (-1, 2)), model.predict_region(X[500:501]).bounds()[0]
    np.testing.assert_allclose(np.c_[points.min(0), points.max(0)], bounds, atol=0.05)
    updated = update(str(tmp_path / "model"), str(tmp_path / "new.csv"), None)[0]
    pd.testing.assert_frame_equal(updated.monitor_, model.update(X[500:], Y[500:]).monitor_, rtol=1e-4)
