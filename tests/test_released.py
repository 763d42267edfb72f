"""What users stored with release 50e0317 opens, and gives the answers that it gave then."""

import json
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from sklearn.base import clone
from support import ROOT, SALES, all_metrics, kedro, new_project, sales

import superlevel
from superlevel.evaluation.metrics import Outcomes
from superlevel.model.stages import FrontierScores, Refined, Trained
from superlevel.model.storage.stages import read_stage
from superlevel.preprocessing.prepared import Prepared
from superlevel.preprocessing.splits import Split

FIXTURES = ROOT / "tests/fixtures"
ANSWERS = json.loads((FIXTURES / "release_50e0317/answers.json").read_text())
NEW = sales(12, 1)
X, Y = NEW.drop(columns=["id", "price", "days"]), NEW[["price", "days"]]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = new_project(tmp_path_factory.mktemp("released"))
    with zipfile.ZipFile(FIXTURES / "release_50e0317/stored.zip") as archive:
        archive.extractall(folder)
    return folder


def assert_same_regions(model, recorded):
    regions = model.predict_region(X)
    found = {"center": regions.center(), "bounds": regions.bounds(), "volume": regions.volume()}
    for name, values in (found | {"p_value": model.p_values(X, Y)}).items():
        np.testing.assert_allclose(values, recorded[name], rtol=1e-4, err_msg=name)


@pytest.mark.parametrize("name", ["tuned", "paper"])
def test_a_pickled_estimator(stored, tmp_path, name):
    model = pickle.loads((stored / f"{name}.pickle").read_bytes())
    assert_same_regions(model, ANSWERS[name])
    model.save(tmp_path)
    assert_same_regions(superlevel.load(tmp_path), ANSWERS[name])
    assert clone(model).get_params()["bounds"] is None


def test_a_pickled_median_regressor(stored):
    model = pickle.loads((stored / "median.pickle").read_bytes())
    np.testing.assert_allclose(model.predict(X), ANSWERS["median"]["center"], rtol=1e-4)
    np.testing.assert_allclose(model.predict_deviation(X), ANSWERS["median"]["deviation"], rtol=1e-4)


@pytest.mark.parametrize("first", ["import superlevel.pipelines.serving", "pass"], ids=["today's code", "its own code"])
def test_an_mlflow_model(stored, first):
    X.to_pickle(stored / "x.pickle")
    code = f"import mlflow, pandas; {first}; model = mlflow.pyfunc.load_model('mlflow_model');"
    code += "print(list(model.predict(pandas.read_pickle('x.pickle'))['volume']))"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=stored, text=True)
    np.testing.assert_allclose(json.loads(printed.splitlines()[-1]), ANSWERS["run"]["volume"], rtol=1e-4)


def test_a_runs_catalog_entries_open_and_the_run_goes_on_from_them(stored):
    kinds = {"split": Split, "prepared": Prepared, "frontier": Trained, "scores": FrontierScores, "refiner": Refined}
    for name, kind in (kinds | {"outcomes": Outcomes}).items():
        assert isinstance(read_stage(next(stored.glob(f"data/*/*/{name}/*/{name}"))), kind)
    assert_same_regions(superlevel.load(next(stored.glob("data/*/*/model/*/model"))), ANSWERS["run"])
    kedro(stored, "run", "--from-nodes", "calibrate", "--params", f"{SALES},tau:0.8,target_transform:quantile")
    (metrics,) = all_metrics(stored)
    assert_same_regions(superlevel.load(metrics["model"]), ANSWERS["run"])
    for name, recorded in ANSWERS["metrics"].items():
        assert metrics[name] == (pytest.approx(recorded, rel=1e-4) if isinstance(recorded, float) else recorded)


def test_moved_modules_keep_their_old_names():
    from superlevel.tables.named import DATA_FOLDER

    assert (DATA_FOLDER / "house.parquet").exists()
