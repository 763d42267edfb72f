"""Runs inside one process, as from a notebook: a raw series with updates, named columns, and Kedro's own options."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from kedro.io import Version
from support import all_metrics, mlflow_runs, new_project, outputs, sales

import superlevel
from superlevel.pipelines.config import LayeredConfigLoader
from superlevel.pipelines.datasets import ModelDataset, TableDataset

SERIES = "dataset:load.csv,targets:[load],time:date,ahead:[1,3],effort:0.2"
NAMED = "dataset:visits.csv,targets:[price,days],subject:id,groups:garden,weight:share,tau:0.7,effort:0.2"
SCRIPT = f"""
import glob, os, click
from kedro.framework.session import KedroSession
from kedro.framework.startup import bootstrap_project
from superlevel.__main__ import main
from superlevel.pipelines.parameters import parse

def refusal(*arguments):
    try:
        main(list(arguments))
    except click.UsageError as error:
        print("refused:", error)

main(["--params", {SERIES!r}])
home = glob.glob("data/06_models/load*/model")[0]
main(["--pipeline", "update", "--params", f"model:{{glob.glob(home + '/*/model')[0]}},rows:later.csv"])
refusal("--pipeline", "update", "--params", f"model:{{home}},rows:later.csv")
main(["--pipeline", "predict", "--params", f"model:{{home}},rows:last.csv,tau:[0.5,0.9],shape:box,total:true"])
refusal("--runner", "ParallelRunner")
project = os.getcwd()
os.chdir("conf")
bootstrap_project(project)
with KedroSession.create(project, runtime_params=parse({NAMED!r}.replace("visits", "../visits"))) as session:
    session.run()
os.chdir(project)
os.environ["MLFLOW_TRACKING_URI"] = "sqlite:///elsewhere.db"
main(["--params", "dataset:sales.csv,targets:[price],drop:[id],confidence:0.9,bounds:{{price:[0,1e6]}},effort:0.1"])
"""


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder, rng = new_project(tmp_path_factory.mktemp("project")), np.random.default_rng(0)
    hours = pd.date_range("2024-01-01", periods=900, freq="h")
    load = pd.DataFrame({"date": hours, "load": 50 + 10 * np.sin(hours.hour / 24 * 2 * np.pi) + rng.normal(size=900)})
    for name, rows in {
        "load": load[:800].sample(frac=1, random_state=0),
        "later": load[800:],
        "last": load[-1:],
    }.items():
        rows.to_csv(folder / f"{name}.csv", index=False)
    sales(1200).assign(id=np.arange(1200) // 3, share=np.arange(1200) // 3 % 2 + 1).to_csv(
        folder / "visits.csv", index=False
    )
    run = subprocess.run([sys.executable, "-c", SCRIPT], cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    (folder / "screen.txt").write_text(run.stdout + run.stderr)
    return folder


def test_a_raw_series_is_fitted_replayed_and_reported(project):
    metrics, report = all_metrics(project)[0], outputs(project, "report.html")[0].read_text()
    assert metrics["targets"] == ["load_in1", "load_in3"] and metrics["split"] == "ordered"
    assert metrics["coverage"] > 0.8 and metrics["volume_original"] < 5 and metrics["dropped_rows"] == 0
    assert "Coverage by date" in report and "<b>The guarantee.</b> Over time: in the long run" in report
    assert "Warning" not in (project / "screen.txt").read_text()


def test_update_writes_the_next_version_and_logs_its_coverage(project):
    first, second = (superlevel.load(path) for path in sorted(project.glob("data/06_models/load*/model/*/model")))
    assert len(second.monitor_) == len(first.monitor_) + 100
    assert (second.monitor_["time"].diff().dropna() == pd.Timedelta(hours=1)).all()
    logged = mlflow_runs(project)[1][1].data.metrics["running_coverage"]
    assert logged == pytest.approx(second.monitor_["running_coverage"].iloc[-1])
    assert "given twice" in (project / "screen.txt").read_text()


def test_a_forecast_starts_from_the_last_raw_row(project):
    (found,) = pd.read_csv(project / "regions.csv").to_dict("records")
    expected = 50 + 10 * np.sin(2 * np.pi * (899 + 3) / 24)
    assert found["load_in3_low_0.9"] < found["load_in3_low_0.5"] < expected < found["load_in3_high_0.5"]


def test_subjects_groups_and_weights_are_named_columns(project):
    model = superlevel.load(all_metrics(project)[1]["model"])
    calibration = model.model_.calibration
    assert list(model.feature_names_in_) == ["area", "town", "garden", "listed"]
    assert calibration.basis == "subjects" and set(calibration.group_scores) == {"true", "false"}
    assert 1.5 < calibration.typical_weight < 2
    assert "A row of a new subject" in outputs(project, "report.html")[1].read_text()


def test_confidence_and_bounds_stay_with_the_model(project):
    model, new = superlevel.load(all_metrics(project)[2]["model"]), sales(5, 1)
    assert model.bounds == {"price": (0, 1e6)}
    assert np.array_equal(model.volume(new), model.predict_region(new, confidence=0.9).volume())
    assert (model.volume(new) > model.predict_region(new, confidence=0.5).volume()).all()


def test_mlflow_is_in_the_projects_root_unless_the_variable_says_otherwise(project):
    assert [run.info.status for run in mlflow_runs(project)[1]] == ["FINISHED"] * 2 + ["FAILED"] + ["FINISHED"] * 2
    assert (project / "elsewhere.db").exists() and not list((project / "conf").glob("ml*"))
    assert "refused: ParallelRunner" in (project / "screen.txt").read_text()
    assert json.loads((project / "data/last_run.json").read_text())["confidence"] == 0.9


@pytest.mark.parametrize("packed", [None, "zip", "gztar"])
def test_globals_and_archived_configuration(tmp_path, packed):
    (base := tmp_path / "conf/base").mkdir(parents=True)
    (base / "globals.yml").write_text("level: 0.7\n")
    (base / "parameters.yml").write_text("tau: ${globals:level}\n")
    source = shutil.make_archive(tmp_path / "packed", packed, tmp_path, "conf") if packed else tmp_path / "conf"
    assert LayeredConfigLoader(source)["parameters"]["tau"] == 0.7


def test_catalog_datasets_take_any_fsspec_protocol(sales_model, new_sales):
    for version in ("1", "2"):
        TableDataset("memory://bucket/t.csv", Version(None, version), credentials={}).save(
            pd.DataFrame({"a": [int(version)]})
        )
    assert TableDataset("memory://bucket/t.csv", Version(None, None)).load()["a"].tolist() == [2]
    ModelDataset("memory://bucket/model", Version(None, "1")).save(sales_model)
    loaded = ModelDataset("memory://bucket/model", Version(None, None)).load()
    assert np.array_equal(loaded.p_values(*new_sales), sales_model.p_values(*new_sales))
    assert loaded.folder_.startswith("memory://")
