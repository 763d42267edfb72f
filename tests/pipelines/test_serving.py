"""The MLflow model, through the app that `mlflow models serve` runs."""

import json

import mlflow
import numpy as np
import pandas as pd
import pytest
from fastapi.testclient import TestClient
from mlflow.pyfunc import scoring_server
from support import quick

from superlevel.errors import InputError
from superlevel.pipelines.serving import mlflow_arguments, spark_result_type

pytestmark = pytest.mark.filterwarnings("ignore::superlevel.errors.SuperlevelWarning")
MEANS = {"None": 0, "01": 50, "1": 100, None: 150}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    rng, home = np.random.default_rng(0), tmp_path_factory.mktemp("served")
    x = pd.DataFrame({"code": list(MEANS) * 50, "size": rng.random(200)})
    y = pd.DataFrame(np.tile(list(MEANS.values()), 50)[:, None] + rng.normal(size=(200, 2)), columns=["a", "b"])
    model = quick().fit(x, y)
    model.save(home / "model")
    mlflow.pyfunc.save_model(home / "mlflow", **mlflow_arguments(model, home / "model") | {"code_paths": None})
    return str(home / "mlflow")


@pytest.fixture(scope="module")
def loaded(folder):
    return mlflow.pyfunc.load_model(folder)


@pytest.fixture
def post(loaded, monkeypatch):
    return poster(loaded, monkeypatch)


def poster(loaded, monkeypatch):
    monkeypatch.setenv("MLFLOW_IS_IN_SERVING_ENVIRONMENT", "")  # the app sets it, and this restores it
    client = TestClient(scoring_server.init(loaded))

    def post(body):
        kind, content = ("text/csv", body) if isinstance(body, str) else ("application/json", json.dumps(body))
        return client.post("/invocations", content=content, headers={"Content-Type": kind})

    return post


def answers(response):
    assert response.status_code == 200, response.text
    return pd.DataFrame(json.loads(response.text, parse_constant=pytest.fail)["predictions"])


@pytest.mark.parametrize(
    "body", ["code,size\nNone,0.5\n01,0.5\n1,0.5\n,0.5\n", "Code;Size\r\nNone;0,5\r\n01;0,5\r\n1;0,5\r\n;0,5\r\n"]
)
def test_a_csv_request_keeps_its_labels(post, body):
    assert list(answers(post(body))["a_center"]) == pytest.approx(list(MEANS.values()), abs=5)


def test_a_bad_csv_cell_is_refused(post):
    response = post("code,size\n01,0.5\n01,0.1\n01,large\n")
    assert response.status_code == 400 and "line 4 has 'large'" in response.text


def test_unbounded_and_missing_answers_are_valid_json(post):
    rows = [{"code": "1", "size": 0.5, "a": 100, "b": 100}, {"code": "1", "size": 0.5}]
    found = answers(post({"dataframe_records": rows, "params": {"tau": 0.99999}}))
    assert found.loc[0, ["a_low", "a_high", "volume"]].tolist() == ["-Infinity", "Infinity", "Infinity"]
    assert found["inside"].tolist() == [True, None] and found["p_value"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"params": {"level": 0.5}}, "no parameter 'level'. Did you mean 'tau'"),
        ({"params": {"tau": "half"}}, "'tau' can't be 'half'"),
        ({"tau": 0.5}, "no field 'tau'"),
    ],
)
def test_a_wrong_parameter_is_refused(post, fields, message):
    response = post({"dataframe_records": [{"code": "1", "size": 0.5}]} | fields)
    assert response.status_code == 400 and message in response.text


def test_in_python_too_and_numbers_stay_numbers(loaded):
    row = pd.DataFrame({"code": ["1"], "size": [0.5]})
    with pytest.raises(InputError, match="no parameter 'level'"):
        loaded.predict(row, params={"level": 0.5})
    assert loaded.predict(row, params={"tau": 0.99999})["volume"].tolist() == [np.inf]


@pytest.mark.parametrize("form", ["dataframe_records", "instances"])
def test_an_answer_carries_the_ids(post, form):
    rows = [{"id": "007", "n": 3, "size": 0.5}, {"id": "008", "n": 4, "size": 0.5}]
    found = answers(post({form: rows, "params": {"ids": ["id", "n"], "volume": False}}))
    assert found.iloc[:, :2].to_dict("list") == {"id": ["007", "008"], "n": [3, 4]} and "volume" not in found
    assert list(found["a_center"]) == pytest.approx([MEANS[None]] * 2, abs=5)


@pytest.mark.parametrize("params", [{}, {"taus": [0.5, 0.9], "shape": "box", "total": True, "scenarios": 1}])
def test_spark_is_given_every_input_and_output_column(folder, loaded, params):
    found = loaded.predict({"code": "1", "size": 0.5}, params=params)
    kinds = ["boolean" if dtype.kind == "b" else "double" for dtype in found.dtypes]
    fields = ",".join(f"`{name}`:{kind}" for name, kind in zip(found, kinds, strict=True))
    assert spark_result_type(folder, params) == f"struct<{fields}>"
    assert loaded.metadata.get_input_schema().input_names() == ["code", "size"]


def test_another_model_is_served_as_mlflow_would(loaded, tmp_path, monkeypatch):
    def total(model_input):
        return model_input.sum(axis=1).tolist()

    mlflow.pyfunc.save_model(tmp_path / "other", python_model=total, pip_requirements=[])
    response = poster(mlflow.pyfunc.load_model(str(tmp_path / "other")), monkeypatch)("a,b\n01,2\n")
    assert response.json() == {"predictions": [3]}
