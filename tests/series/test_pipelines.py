"""A forecaster through the pipelines: fitted from a file, forecast, asked row by row, and served."""

import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
from support import BIN, all_metrics, free_port, listening, outputs, running, wait_until

import superlevel
from superlevel.errors import InputError, SuperlevelWarning
from superlevel.model.answers import Question
from superlevel.pipelines import cluster
from superlevel.pipelines.forecast import nodes
from superlevel.pipelines.real_data.raw_series import split_rows
from superlevel.pipelines.serving import ServedModel, mlflow_arguments
from superlevel.preprocessing.splits import Split
from superlevel.series.files import answer_file, file_regions
from superlevel.tables.reader import cells_in_frame

SCRIPT = """
import glob
from superlevel.__main__ import main

main(["--params", "dataset:sales.csv,targets:[y],time:date,series:[store,item],ahead:[1,2],known:[promo],effort:0.2"])
model = glob.glob("data/06_models/sales*/model")[0]
main(["--pipeline", "forecast", "--params", f"model:{model},rows:plan.csv,total:true"])
"""
DAYS = pd.date_range("2023-08-06", periods=190)  # the plan's two days, 2 and 3 January, read as months too


def sales():
    rng = np.random.default_rng(0)
    table = pd.MultiIndex.from_product([["007", "north"], [1, 2, 3], DAYS], names=["store", "item", "date"]).to_frame()
    table["promo"] = rng.choice(["plain", "coupon"], len(table), p=[0.7, 0.3])
    table["y"] = 10.0 ** table["item"] * (5 + 3 * (table["promo"] == "coupon") + rng.normal(0, 0.3, len(table)))
    return table.reset_index(drop=True)


TABLE = sales()
PLAN, LATER = TABLE[TABLE["date"].isin(DAYS[149:151])], TABLE[TABLE["date"] >= DAYS[149]].reset_index(drop=True)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    for name, rows in {"sales": TABLE[TABLE["date"] < DAYS[149]], "plan": PLAN.drop(columns="y")}.items():
        rows.to_csv(folder / f"{name}.csv", index=False, date_format="%d/%m/%Y")
    run = subprocess.run([sys.executable, "-c", SCRIPT], cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0 and "Warning" not in run.stderr, run.stdout + run.stderr
    (folder / "screen.txt").write_text(run.stdout)
    return folder


@pytest.fixture(scope="module")
def forecaster(project):
    return superlevel.load(all_metrics(project)[0]["model"])


def test_the_run_reports_its_backtest(project, forecaster):
    (metrics,), report = all_metrics(project), outputs(project, "report.html")[0].read_text()
    assert metrics["targets"] == ["y_in1", "y_in2"] and metrics["band_width_over_naive"] < 0.5
    assert metrics["band_coverage"] == pytest.approx(forecaster.backtest_["path_coverage"].mean())
    assert all(words in report for words in ("width by step", "width by series", "Over time", "seasonal naive"))


def test_forecast_writes_what_the_library_gives(project, forecaster):
    written = pd.read_csv(project / "forecast.csv", dtype={"store": "str"}, parse_dates=["date"])
    bands = forecaster.predict(PLAN)
    pd.testing.assert_frame_equal(written[list(bands)], bands, check_dtype=False)
    np.testing.assert_allclose(written["total_high"][::2], forecaster.predict_total(PLAN)["total_high"])
    np.testing.assert_allclose(written["y_center"], PLAN["y"], rtol=0.2)
    assert "whole path with probability tau (shape:box)" in (project / "screen.txt").read_text()


def test_a_label_that_training_never_saw_is_named(forecaster):
    with pytest.warns(SuperlevelWarning, match="'promo' unlike any that training saw"):
        forecaster.predict(PLAN.assign(promo="half price"))


def test_dask_gives_the_same_figures_though_a_worker_is_killed(project, forecaster, tmp_path, monkeypatch):
    monkeypatch.setattr(nodes, "_CELLS_IN_A_PART", 2)
    monkeypatch.setattr(cluster, "_TASKS_PER_THREAD", 1)
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "10s")  # how long Dask calls a dead worker
    asked = forecaster, nodes.read_future(forecaster, str(project / "plan.csv")), [0.5, 0.9], None, True
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    with ExitStack() as stack:

        def start(name, *arguments):
            command = [
                BIN / "dask",
                *arguments,
                "--no-dashboard",
                "--host=127.0.0.1",
                "--dashboard-address=127.0.0.1:0",
            ]
            return stack.enter_context(running(command, tmp_path, tmp_path / name))

        start("scheduler", "scheduler", f"--port={port}")
        wait_until(lambda: listening(port))
        workers = [start(name, "worker", address, "--nthreads=1", "--no-nanny") for name in "ab"]
        wait_until(lambda: all("Registered to" in (tmp_path / name).read_text() for name in "ab"))

        def with_a_death(parts):
            for number, part in enumerate(parts):
                if number == 3:
                    workers[0].kill()
                yield part

        def mapped(function, job, parts, scheduler):
            return cluster.map_in_order(function, job, with_a_death(parts), scheduler)

        with monkeypatch.context() as patch:
            patch.setattr(nodes, "map_in_order", mapped)
            on_dask = nodes.forecast(*asked, address)
        assert workers[0].poll() is not None and workers[1].poll() is None
    pd.testing.assert_frame_equal(on_dask, nodes.forecast(*asked, None), check_exact=True)
    np.testing.assert_allclose(on_dask["y_low_0.9"], forecaster.predict(PLAN)["y_low"], rtol=1e-5)


def answers(forecaster, **asked):
    with pytest.warns(SuperlevelWarning, match="12 of 246 rows have no forecast"):
        return answer_file(forecaster.model_, cells_in_frame(LATER, "rows"), Question(**asked))


def test_each_row_of_predict_starts_a_forecast_that_later_rows_judge(forecaster):
    table = answers(forecaster, shape="box", total=True)
    truth = np.column_stack([LATER.groupby(["store", "item"])["y"].shift(-step) for step in (1, 2)])
    low, high = (table[[f"y_in1_{end}", f"y_in2_{end}"]].to_numpy() for end in ("low", "high"))
    assert list(table)[:3] == ["store", "item", "date"] and not table["outside_training_range"].any()
    assert table["inside"].fillna(False).tolist() == ((low <= truth) & (truth <= high)).all(1).tolist()
    assert table["inside"].mean() == pytest.approx(0.9, abs=0.08)


def test_a_given_step_is_kept_and_the_next_is_covered(forecaster):
    table = answers(forecaster, given=["y_in1"]).dropna(subset="y_in1_low")
    assert (table["y_in1_low"] == table["y_in1_high"]).all()
    assert table["inside"].mean() == pytest.approx(0.9, abs=0.08)


def test_outlines_and_served_answers_are_those_of_predict(project, forecaster):
    forecaster = superlevel.load(folder := all_metrics(project)[0]["model"]).update(PLAN.assign(y=np.nan))
    last = TABLE[TABLE["date"] == DAYS[148]]
    (outline,) = file_regions(forecaster.model_, cells_in_frame(last, "rows"), None)[0].polygons()
    request = pd.concat([last, PLAN.assign(y=np.nan)])
    with pytest.warns(SuperlevelWarning, match="no forecast"):
        served = ServedModel(folder).predict(request).iloc[0]
    assert outline.area == pytest.approx(served["volume"], rel=0.05)
    assert outline.bounds[0] == pytest.approx(served["y_in1_low"], rel=0.01)
    assert not any("chronos" in line for line in mlflow_arguments(forecaster, folder)["pip_requirements"])


def test_what_only_a_table_takes_leads_to_a_table_of_lags():
    one = TABLE[:190].assign(w="all")
    roles, chosen = {"time": "date", "ahead": [1], "groups": "w"}, {"split": "ordered", "delay": None, "dataset": "x"}
    chosen |= {"bounds": "auto", "calibration_size": "auto", "target_transform": None, "base": "auto"}
    with pytest.warns(SuperlevelWarning, match="takes no groups, so this run fits a table of lags"):
        assert isinstance(split_rows(one[["date", "w"]], one[["y"]], roles, None, **chosen), Split)
    with pytest.raises(InputError, match="Leave out groups"):
        split_rows(one[["date", "w", "promo"]], one[["y"]], roles, ["promo"], **chosen)
