"""The benchmark and synthetic pipelines."""

from contextlib import ExitStack

import pandas as pd
import pytest
import torch
from support import BIN, free_port, kedro, listening, mlflow_runs, new_project, outputs, running, sales, wait_until

from superlevel.datasets.problem import Problem
from superlevel.errors import SuperlevelWarning
from superlevel.experiments.cells import run_job
from superlevel.pipelines.benchmark import nodes
from superlevel.pipelines.benchmark.workers import gpus_for

SWEEP = (
    "datasets:[sales.csv],targets:[price,days],drop:[id],seeds:2,taus:[0.8,0.5],effort:0.1,volume_rows:20,"
    "refiner:lightgbm,methods:[SLS,C-HDR,L-CP,Box,Ellipsoid]"
)
COMMAND = ["run", "--pipeline", "benchmark", "--params"]


def last_cells(folder):
    return pd.read_csv(outputs(folder, "cells.csv")[-1]).drop(columns=["fit_seconds", "query_seconds"])


def finished(folder):
    return list(folder.glob("data/07_model_output/finished_cells/[!.]*.json"))


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = new_project(tmp_path_factory.mktemp("local"))
    kedro(folder, *COMMAND, f"{SWEEP},workers:2")
    return folder


def test_every_cell_is_in_the_table_the_plots_and_mlflow(local):
    cells = last_cells(local)
    assert len(cells) == 20 and cells["error"].isna().all() and (cells["volume"] > 0).all()
    assert (cells["coverage"] - cells["tau"]).mean() == pytest.approx(0, abs=0.1)
    assert {path.name for path in outputs(local, "plots")[0].iterdir()} == {
        f"pareto_tau{tau}{dataset}.png" for tau in (0.8, 0.5) for dataset in ("", "_sales")
    }
    parent, *children = mlflow_runs(local)[1]
    assert [child.data.tags["mlflow.parentRunId"] for child in children] == [parent.info.run_id] * 20
    assert sorted(child.data.metrics["volume"] for child in children) == pytest.approx(sorted(cells["volume"]))


def test_dask_gives_the_same_table_though_a_worker_is_killed(local, tmp_path):
    driver, elsewhere, port = new_project(tmp_path / "driver"), tmp_path / "workers", free_port()
    elsewhere.mkdir()
    address, quiet = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    with ExitStack() as stack:

        def start(*command, folder=elsewhere, log=None):
            return stack.enter_context(running(command, folder, log))

        loopback = ["--dashboard-address", "127.0.0.1:0"]
        start(BIN / "dask", "scheduler", "--port", str(port), *quiet, *loopback)
        wait_until(lambda: listening(port))
        workers = [
            start(BIN / "dask", "worker", address, "--nthreads=1", "--no-nanny", *quiet, *loopback) for _ in "ab"
        ]
        sweep = start(BIN / "kedro", *COMMAND, f"{SWEEP},scheduler:{address}", folder=driver, log=tmp_path / "log")
        wait_until(lambda: finished(driver) or sweep.poll() is not None)
        workers[0].kill()
        assert len(finished(driver)) < 20
        assert sweep.wait(600) == 0, (tmp_path / "log").read_text()
    pd.testing.assert_frame_equal(last_cells(driver), last_cells(local))
    assert not list(elsewhere.iterdir())


def test_a_failed_cell_loses_no_other_and_only_unfinished_cells_run_again(tmp_path, monkeypatch):
    ran, table = [], sales(300)

    def in_this_process(problems, jobs, n_workers):
        ran.append([job.dataset for job in jobs])
        return (run_job(problems[job.dataset], job) for job in jobs)

    def sweep(second_target, **settings):
        problems = {name: Problem(table[["area"]], y) for name, y in (("a", table[["price"]]), ("b", second_target))}
        return nodes.sweep(problems, tmp_path, 1, [0.5], None, ["Ellipsoid"], None, 1, **settings)

    monkeypatch.setattr(nodes, "run_locally", in_this_process)
    with pytest.warns(SuperlevelWarning, match="Cell b.*constant"):
        first = sweep(table[["days"]] * 0)
    assert list(first["volume"].notna()) == list(first["error"].isna()) == [True, False]
    assert sweep(table[["days"]])["volume"][0] == first["volume"][0]
    sweep(table[["days"]] + 1)
    sweep(table[["days"]], volume_rows=5)
    monkeypatch.setattr(nodes, "code_version", lambda: None)
    sweep(table[["days"]])
    assert ran == [["a", "b"], ["b"], ["b"], ["a", "b"], ["a", "b"]]


def test_a_study_gives_a_figure_a_row_and_an_mlflow_run(tmp_path):
    kedro(new_project(tmp_path), "run", "--pipeline", "synthetic", "--params", "study:median,study_rows:4000")
    results = pd.read_csv(outputs(tmp_path, "results.csv")[0])
    assert list(results["method"]) == ["SLS", "batch median", "CVaR"] and results["volume_ratio"].idxmin() == 0
    assert results["volume_ratio"][0] < 1.12
    client, (_, child) = mlflow_runs(tmp_path)
    assert child.data.metrics["volume_ratio"] == pytest.approx(results["volume_ratio"][0])
    assert [artifact.path for artifact in client.list_artifacts(child.info.run_id)] == ["median.png"]


def test_local_workers_share_out_the_gpus(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,5")
    assert [gpus_for(device) for device in ("auto", "cuda", "cuda:1", "cpu")] == [["2", "5"], ["2", "5"], [], []]
