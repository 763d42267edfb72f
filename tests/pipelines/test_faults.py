import errno
import signal
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest
from kedro.io import DatasetError, Version
from support import BIN, SALES, all_metrics, kedro, mlflow_runs, new_project, outputs, running, wait_until

import superlevel
from superlevel.cli import _plain_cause
from superlevel.pipelines.datasets import TableDataset


def start(folder, params, log):
    return running([BIN / "kedro", "run", "--params", f"{SALES},{params}"], folder, log)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """After three runs at once in a new project, two of them at the same level."""
    folder = new_project(tmp_path_factory.mktemp("project"))
    settings = {"a.log": "tau:0.5,refiner:network", "b.log": "tau:0.5", "c.log": "tau:0.8"}
    with ExitStack() as stack:
        runs = {log: stack.enter_context(start(folder, params, folder / log)) for log, params in settings.items()}
        for log, run in runs.items():
            assert run.wait(600) == 0, (folder / log).read_text()
    return folder


def test_runs_at_once_never_mix_their_outputs(project):
    found = sorted(all_metrics(project), key=lambda metrics: (metrics["tau"], metrics["refiner"]))
    assert [(m["tau"], m["refiner"]) for m in found] == [(0.5, "lightgbm"), (0.5, "network"), (0.8, "lightgbm")]
    tracked = {run.data.tags["model_folder"]: run for run in mlflow_runs(project)[1]}
    for metrics in found:
        model, run = superlevel.load(metrics["model"]), tracked[metrics["model"]]
        assert (model.tau, model.refiner_) == (metrics["tau"], metrics["refiner"])
        assert (run.data.params["refiner"], run.data.metrics["volume"]) == (metrics["refiner"], metrics["volume"])


@pytest.mark.parametrize(("stage", "how"), [("refine", signal.SIGKILL), ("train", signal.SIGINT)])
def test_a_killed_run_is_not_finished_and_spoils_nothing(project, tmp_path, stage, how):
    before, log = {path: path.read_bytes() for path in outputs(project, "metrics.json")}, tmp_path / "log"
    with start(project, "tau:0.8,refiner:network", log) as run:
        wait_until(lambda: f"Stage: {stage}" in log.read_text())
        run.send_signal(how)
        assert run.wait(120) != 0
    assert mlflow_runs(project)[1][-1].info.status != "FINISHED"
    assert {path: path.read_bytes() for path in outputs(project, "metrics.json")} == before


def test_a_partial_run_after_a_kill_takes_inputs_that_belong_together(project):
    whole = next(metrics for metrics in all_metrics(project) if metrics["tau"] == 0.8)
    pd.read_csv(project / "sales.csv").head(300).to_csv(project / "sales.csv", index=False)
    kedro(project, "run", "--to-nodes", "preprocess", "--params", f"{SALES},tau:0.8")
    kedro(project, "run", "--from-nodes", "evaluate", "--params", f"{SALES},tau:0.8")
    assert all_metrics(project)[-1] == whole


def test_a_full_disk_is_named_and_leaves_no_half_written_version(tmp_path, monkeypatch):
    def half_written(self, path, data):
        Path(path).write_text("a\n")
        raise OSError(errno.ENOSPC, "No space left on device")

    def dataset(version):
        return TableDataset(str(tmp_path / "table.csv"), Version(None, version))

    dataset("1").save(pd.DataFrame({"a": [1]}))
    monkeypatch.setattr(TableDataset, "write", half_written)
    with pytest.raises(DatasetError) as failure:
        dataset("2").save(pd.DataFrame({"a": [2]}))
    assert "disk is full" in _plain_cause(failure.value)
    assert list(dataset("3").load()["a"]) == [1]
