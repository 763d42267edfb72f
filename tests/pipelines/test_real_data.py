"""One small project, run as a user would run it. Later tests build on the runs of earlier ones."""

import json
import os
import re
import shutil
import subprocess
import urllib.error
import urllib.request
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from support import (
    BIN,
    all_metrics,
    free_port,
    kedro,
    listening,
    mlflow_runs,
    new_project,
    outputs,
    quick,
    run_notebook,
    running,
    sales,
    wait_until,
)

import superlevel
from superlevel.datasets.problem import Problem
from superlevel.model import stages
from superlevel.model.settings import Settings

FILE, DAYS = "my $ales <i>.csv", "days <b>$^$"
PARAMS = f"dataset:{FILE},targets:[price,{DAYS}],drop:[id],effort:0.2,refiner:lightgbm"


def awkward_sales(n, seed):
    table = sales(n, seed).rename(columns={"days": DAYS})
    return table.assign(town=table["town"] + "<script>document.body.remove()</script>")


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = new_project(tmp_path_factory.mktemp("project"))
    awkward_sales(1500, 0).to_csv(folder / FILE, index=False)
    for tau in ("tau=0.8", "tau:0.5"):
        run = kedro(folder, "run", "--pipeline", "real_data", "--params", f"{tau},{PARAMS}")
    (folder / "screen.txt").write_text(run.stdout + run.stderr)
    return folder


@pytest.fixture
def model(project):
    return superlevel.load(all_metrics(project)[0]["model"])


def test_a_run_ends_with_a_summary_and_no_warning(project):
    screen = (project / "screen.txt").read_text()
    assert not re.search("warn|deprecat|telemetry", screen, re.IGNORECASE)
    assert all(word in screen for word in ("Training: 100%", "coverage", "volume", "ERT", "refiner lightgbm"))
    places = re.findall(r" (data/\S+)", screen)
    assert "/#/experiments/1/runs?workflowType=machine_learning" in screen
    assert len(places) == 4 and all((project / place).exists() for place in places)


def test_metrics(project):
    for metrics, tau in zip(all_metrics(project), (0.8, 0.5), strict=False):
        assert metrics["tau"] == tau and metrics["coverage"] == pytest.approx(tau, abs=0.13)
        assert min(metrics[key] for key in ("volume", "volume_original", "fit_seconds")) > 0
        assert metrics["train_rows"] > 6 * metrics["test_rows"]


def test_the_nodes_and_the_estimator_give_the_same_model(project, model):
    table = superlevel.read_table(project / FILE).drop(columns="id")
    x, y = table.drop(columns=["price", DAYS]), table[["price", DAYS]]
    parts = stages.split_rows(Problem(x, y), Settings(tau=0.8), test_share=0.1).parts
    train, validation, calibration, test = ((x.iloc[rows], y.iloc[rows]) for rows in parts)
    own = quick(tau=0.8, calibration_size=0).fit(*train, eval_set=validation if len(validation[0]) else None)
    own.conformalize(*calibration)
    assert np.array_equal(own.p_values(*test), model.p_values(*test))
    np.testing.assert_allclose(own.volume(test[0]), model.volume(test[0]))


def test_mlflow_holds_the_run(project):
    client, (run, *_) = mlflow_runs(project)
    assert (run.info.run_name, run.info.status) == ("my_ales_i-tau0.8-seed0", "FINISHED")
    assert (run.data.params["tau"], run.data.tags["refiner"]) == ("0.8", "lightgbm")
    assert all(run.data.metrics[key] == all_metrics(project)[0][key] for key in ("coverage", "volume", "ert"))
    metrics = all_metrics(project)[0]
    assert (
        run.data.metrics["window_gain"] == metrics["window_gain"] and run.data.tags["guarantee"] == metrics["guarantee"]
    )
    assert all(run.data.metrics[f"{one['key']}/volume"] == one["volume"] for one in metrics["plain_methods"])
    assert run.data.params["test_rows"] == str(metrics["test_rows"]) and "test_rows" not in run.data.metrics
    for curve in ("loss", "validation_volume", "validation_coverage", "window_low", "window_phase", "overview/loss"):
        assert len(client.get_metric_history(run.info.run_id, curve)) > 5
    assert [used.dataset.name for used in client.get_run(run.info.run_id).inputs.dataset_inputs] == [FILE]
    artifacts = {artifact.path for artifact in client.list_artifacts(run.info.run_id)}
    assert artifacts >= {"checkpoint", "regions.png", "pareto.png", "report.html"}


def test_from_nodes_reuses_the_frontier_of_the_same_parameters_only(project):
    rerun = kedro(project, "run", "--from-nodes", "calibrate", "--params", f"tau:0.8,{PARAMS}")
    first, _, again = all_metrics(project)
    assert "Training" not in rerun.stderr and again["model"] != first["model"]
    assert again | {"model": ""} == first | {"model": ""}
    refused = kedro(project, "run", "--from-nodes", "calibrate", "--params", f"tau:0.8,seed:1,{PARAMS}", check=False)
    assert refused.returncode and "no saved" in refused.stderr


def test_the_report_opens_in_a_browser_with_the_users_text_as_text(project, tmp_path):
    if not (browser := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH; .ci/run installs it")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync dump-dom" + " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}"]
    page = subprocess.check_output([*command, outputs(project, "report.html")[0].as_uri()], text=True, timeout=120)
    assert "80% regions for price, days &lt;b&gt;$^$" in page and "<script" not in page
    assert "<b>Yes.</b>" in page and "Ridge regression with one ellipsoid" in page and "<th>Coverage</th>" in page
    assert re.findall(r'(?:src|href)="(.{14})', page) == ["data:image/png"] * 3


def test_predict_writes_a_row_and_a_polygon_for_each_input_row(project, model):
    new = awkward_sales(30, 1)
    new.assign(price=new["price"].mask(new.index == 4)).iloc[:, ::-1].to_csv(project / "new.csv", index=False)
    params = f"model:{all_metrics(project)[0]['model']},rows:new.csv,output:out.csv,geojson:out.geojson,tau:0.6"
    kedro(project, "run", "--pipeline", "predict", "--params", params)
    found, regions = pd.read_csv(project / "out.csv", dtype={"id": str}), model.predict_region(new, tau=0.6)
    assert list(found["id"]) == list(new["id"])
    np.testing.assert_allclose(found[["price_low", "price_high"]], regions.bounds()[:, 0])
    np.testing.assert_allclose(found["volume"], regions.volume())
    assert found.loc[4, ["inside", "p_value"]].isna().all()
    assert list(found["inside"].drop(4)) == list(np.delete(regions.contains(new), 4))
    features = json.loads((project / "out.geojson").read_text())["features"]
    np.testing.assert_allclose([shapely.geometry.shape(f["geometry"]).area for f in features], found["volume"], 0.03)


def test_mlflow_serves_the_model_at_any_level(project, model):
    (_, (run, *_)), port, new = mlflow_runs(project), free_port(), awkward_sales(5, 1).drop(columns=["price", DAYS])
    command = [BIN / "mlflow", "models", "serve", "-m", f"runs:/{run.info.run_id}/model", "--env-manager", "local"]
    with running([*command, "--host", "127.0.0.1", "--port", str(port)], project, project / "serve.log") as server:
        wait_until(lambda: listening(port) or server.poll() is not None)
        assert server.poll() is None, (project / "serve.log").read_text()
        rows = json.loads(new.to_json(orient="records", date_format="iso"))

        def query(records, **params):
            body = json.dumps({"dataframe_records": records, "params": params}).encode()
            request = urllib.request.Request(
                f"http://127.0.0.1:{port}/invocations", body, {"Content-Type": "application/json"}
            )
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=120) as response:
                return pd.DataFrame(json.load(response)["predictions"])

        np.testing.assert_allclose(query(rows)["volume"], model.volume(new))
        np.testing.assert_allclose(query(rows, tau=0.5)["volume"], model.volume(new, tau=0.5))
        boxes = query(rows, taus=[0.5, 0.9], shape="box", total=True, scenarios=1)
        np.testing.assert_allclose(boxes[["price_low_0.9", "price_high_0.9"]], model.predict_box(new, 0.9)[:, 0])
        # Another letter case, a whole number where training had decimals, and a flag as text.
        spelt = {"Area": 80, "town": rows[0]["town"], "garden": "false", "listed": rows[0]["listed"]}
        np.testing.assert_allclose(
            query([spelt])["price_center"], model.predict(new[:1].assign(area=80.0, garden=False))[:, 0]
        )
        for wrong in ({"Area": "large"}, {"Aera": spelt.pop("Area")}):
            with pytest.raises(urllib.error.HTTPError) as refusal:
                query([spelt | wrong])
            assert refusal.value.code == 400 and "'area'" in refusal.value.read().decode().lower()


def test_kedro_viz_shows_the_stages_with_previews(project):
    kedro(project, "viz", "build", "--include-previews")
    layers = json.loads((project / "build/api/main").read_text())["layers"]
    assert {"preprocessing", "anchors", "training", "refinement", "calibration", "evaluation"} <= set(layers)
    nodes = [json.loads(file.read_text()) for file in (project / "build/api/nodes").iterdir()]
    paths = {node["filepath"] for node in nodes if "06_models/my" in str(node.get("filepath"))}
    assert paths and all(Path(path).exists() for path in paths)  # those of the last run
    previews = {node.get("preview_type") for node in nodes if node.get("preview")}
    assert previews == {"TablePreview", "JSONPreview", "ImagePreview", "HTMLPreview"}
    assert any("ModelDataset" in str(node.get("type")) and "guarantee" in str(node.get("preview")) for node in nodes)
    events = json.loads((project / ".viz/kedro_pipeline_events.json").read_text())
    assert {"read", "write_report"} < {event.get("node") for event in events if event.get("status") == "success"}


def test_the_catalog_notebook_runs(project):
    (project / "notebooks").mkdir()
    assert "coverage" in run_notebook("inside_a_run.ipynb", project / "notebooks", params=f"tau:0.5,{PARAMS}")
