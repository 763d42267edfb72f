"""What users stored with release 29e7b1c opens, and gives the answers that it gave then."""

import json
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from released_cases import TARGETS, answers_of, visits
from support import ROOT, all_metrics, kedro, new_project

import superlevel

FIXTURES = ROOT / "tests/fixtures/release_29e7b1c"
ANSWERS = json.loads((FIXTURES / "answers.json").read_text())
MODELS = ["cross_fitted", "point_masses", "contour", "subjects", "weights", "shifted", "series", "flow_series"]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = new_project(tmp_path_factory.mktemp("released"))
    with zipfile.ZipFile(FIXTURES / "stored.zip") as archive:
        archive.extractall(folder)
    return folder


def opened(stored, name, form):
    if form == "folder":
        return superlevel.load(stored / "models" / name)
    return pickle.loads((stored / f"models/{name}.pickle").read_bytes())


def assert_same_answers(model, name):
    for question, values in answers_of(model).items():
        np.testing.assert_allclose(values, ANSWERS[name][question], rtol=1e-3, atol=1e-6, err_msg=question)


@pytest.mark.parametrize("form", ["folder", "pickle"])
@pytest.mark.parametrize("name", MODELS)
def test_a_model_answers_the_same_and_again_in_todays_format(stored, tmp_path, name, form):
    model = opened(stored, name, form)
    assert_same_answers(model, name)
    assert model.window_gain_ == 0
    assert model.history_.empty or model.history_["phase"].iloc[0] == "warm_up"
    model.save(tmp_path)
    assert_same_answers(superlevel.load(tmp_path) if form == "folder" else pickle.loads(pickle.dumps(model)), name)


@pytest.mark.parametrize("form", ["folder", "pickle"])
@pytest.mark.parametrize("name", ["series", "flow_series"])
def test_an_updated_series_keeps_its_monitor_and_goes_on(stored, name, form):
    model, recorded, later = opened(stored, name, form), ANSWERS[f"{name}_monitor"], visits(100, 4)
    np.testing.assert_allclose(model.monitor_[["size", "p_value"]], recorded)
    lines = model.update(later.drop(columns=TARGETS), later[TARGETS]).monitor_
    assert len(lines) == len(recorded) + 100
    assert lines["inside"].tail(100).mean() == pytest.approx(0.8, abs=0.1)


def test_pickled_regions_open_in_a_process_that_has_imported_nothing(stored):
    code = "import pickle; print(pickle.load(open('models/regions.pickle', 'rb')).volume().tolist())"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=stored, text=True)
    np.testing.assert_allclose(json.loads(printed), ANSWERS["point_masses"]["volume"], rtol=1e-3)


def test_a_raw_series_forecasts_the_same(stored):
    kedro(stored, "run", "--pipeline", "predict", "--params", "model:models/raw_series,rows:later.csv,output:now.csv")
    recorded = pd.read_csv(stored / "raw_series_answers.csv")
    pd.testing.assert_frame_equal(pd.read_csv(stored / "now.csv")[recorded.columns], recorded, rtol=1e-3)


def test_an_mlflow_model(stored):
    visits(12, 1).drop(columns=TARGETS).to_pickle(stored / "x.pickle")
    code = "import mlflow, pandas, superlevel.pipelines.serving; model = mlflow.pyfunc.load_model('mlflow_model');"
    code += "print(list(model.predict(pandas.read_pickle('x.pickle'))['volume']))"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=stored, text=True)
    np.testing.assert_allclose(json.loads(printed.splitlines()[-1]), ANSWERS["run"]["volume"], rtol=1e-3)


def test_a_run_goes_on_from_its_catalog_entries(stored):
    parameters = "dataset:visits.csv,targets:[days,fee],effort:0.2,refiner:lightgbm,tau:0.8"
    kedro(stored, "run", "--from-nodes", "refine", "--params", parameters)
    (metrics,) = all_metrics(stored)
    assert_same_answers(superlevel.load(metrics["model"]), "run")
    assert {name: metrics[name] for name in ANSWERS["metrics"]} == pytest.approx(ANSWERS["metrics"], rel=1e-3)
