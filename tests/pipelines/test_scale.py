"""`predict` in batches, on S3 and on Dask."""

import json
import os
import uuid
from contextlib import ExitStack

import fsspec
import numpy as np
import pandas as pd
import pytest
from kedro.io import DataCatalog, MemoryDataset
from kedro.runner import SequentialRunner
from moto.server import ThreadedMotoServer
from support import BIN, all_metrics, free_port, kedro, listening, new_project, running, sales, wait_until

from superlevel.errors import InputError, SuperlevelWarning
from superlevel.pipelines import output as writing
from superlevel.pipelines.datasets import TableDataset
from superlevel.pipelines.output import Spool, check_output, write_output
from superlevel.pipelines.predict import create_pipeline, nodes
from superlevel.tables import batches
from superlevel.tables.reader import read_table

NEW = sales(500, seed=2)


@pytest.fixture(autouse=True)
def small_batches(monkeypatch, tmp_path):
    monkeypatch.setattr(batches, "BATCH_ROWS", 100)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def model(sales_model, tmp_path_factory):
    sales_model.save(folder := tmp_path_factory.mktemp("saved") / "model")
    return str(folder)


def predict(**given):
    """Runs the pipeline, and returns its `predictions` entry."""
    pipeline, stored = create_pipeline(), TableDataset(f"{uuid.uuid4().hex}.parquet")
    given = {"shape": "region", "total": False, "scenarios": 0, "seed": 0, "volume": True} | given
    entries = {name: MemoryDataset(copy_mode="assign") for name in pipeline.datasets()} | {"predictions": stored}
    entries |= {name: MemoryDataset(given.get(name.removeprefix("params:"))) for name in pipeline.inputs()}
    SequentialRunner().run(pipeline, DataCatalog(entries))
    return stored.load()


@pytest.mark.filterwarnings("ignore:.*show only some targets")
@pytest.mark.parametrize("output", ["out.csv", "out.parquet", "out.xlsx", "out", "memory://out/o.parquet"])
def test_batches_give_the_estimators_figures_in_order(sales_model, model, output, tmp_path):
    NEW.assign(days=NEW["days"].mask(NEW.index < 250)).to_parquet("new.parquet")
    stored, found = predict(model=model, rows="new.parquet", output=output), read_table(output)
    regions = sales_model.predict_region(NEW)
    for table in (stored, found):
        assert table["id"].tolist() == NEW["id"].tolist()
        np.testing.assert_allclose(table[["days_low", "days_high"]], regions.bounds()[:, 1], rtol=1e-4)
        np.testing.assert_allclose(table["volume"], regions.volume(), rtol=1e-3)
        assert list(table)[-3:] == ["inside", "p_value", "outside_training_range"]
        assert table["inside"][:250].isna().all()
        assert table["inside"][250:].tolist() == regions.contains(NEW[["price", "days"]])[250:].tolist()
    assert not (tmp_path / "memory:").exists()


def test_rows_are_numbered_and_drawn_across_batches_and_volume_can_be_left_out(model):
    NEW.iloc[[0] * 300].drop(columns=["id", "price", "days"]).to_parquet("new.parquet", index=False)
    found = predict(model=model, rows="new.parquet", output="out.csv", scenarios=1, volume=False)
    assert found["row"].tolist() == list(range(1, 301)) and "volume" not in found
    assert found["price_scenario_1"].nunique() > 290


def test_a_batch_may_lack_the_given_targets_and_a_warning_comes_once(model):
    new = NEW.drop(columns="days").assign(price=NEW["price"].mask(NEW.index < 250))
    new.loc[[10, 410], "area"] = 900
    new.to_parquet("new.parquet")
    with pytest.warns(SuperlevelWarning, match="In 2 of 5 batches.*far outside") as caught:
        found = predict(model=model, rows="new.parquet", output="out.csv", given=True)
    assert len(caught) == 1 and (found["price_low"] == new["price"]).tolist() == [False] * 250 + [True] * 250
    new.assign(price=np.nan).to_parquet("new.parquet")
    with pytest.raises(InputError, match="show none of the targets"), pytest.warns(SuperlevelWarning):
        predict(model=model, rows="new.parquet", output="out.csv", given=True)


def test_batches_of_other_types_get_one_type():
    spool = Spool([pd.DataFrame({"a": [1], "b": [None], "c": [1]}), pd.DataFrame({"a": [0.5], "b": "x", "c": "y"})])
    write_output(spool, "out.csv")
    assert open("out.csv").read().split() == ["a,b,c", "1.0,,1", "0.5,x,y"]  # noqa: SIM115


@pytest.mark.parametrize("output", ["here/out.csv", "here/out", "memory://stopped/out.csv", "memory://stopped/out"])
def test_a_run_that_stops_while_writing_leaves_the_earlier_output(output, monkeypatch):
    write_output(NEW[:3], output)
    system, folder = fsspec.url_to_fs(output.rpartition("/")[0])
    before, tables = system.find(folder), Spool.tables

    def stopping(spool):
        yield next(tables(spool))
        assert len(read_table(output)) == 3  # what a kill at this moment would leave
        raise KeyboardInterrupt

    monkeypatch.setattr(Spool, "tables", stopping)
    with pytest.raises(KeyboardInterrupt):
        write_output(Spool([NEW, NEW]), output)
    assert system.find(folder) == before and len(read_table(output)) == 3


@pytest.mark.parametrize(
    ("output", "message"),
    [("parts", "overwrite"), (".", "overwrite"), ("parts/out.csv", "become a part"), ("mine", "holds other files")],
)
def test_an_output_never_replaces_the_users_files(tmp_path, output, message):
    for folder in ("parts", "mine"):
        (tmp_path / folder).mkdir()
        NEW.to_parquet(f"{folder}/part-0.parquet")
    with pytest.raises(InputError, match=message):
        check_output(output, ["parts"])


@pytest.fixture
def s3(monkeypatch):
    server = ThreadedMotoServer("127.0.0.1", port := free_port(), verbose=False)
    server.start()
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    endpoint = f"http://127.0.0.1:{port}"
    variables = {"ENDPOINT_URL": endpoint, "ACCESS_KEY_ID": "test", "SECRET_ACCESS_KEY": "test"}
    for name, value in (variables | {"EC2_METADATA_DISABLED": "true"}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint, "config_kwargs": {"proxies": {}}})
    system = fsspec.filesystem("s3")
    system.makedirs("bucket", exist_ok=True)  # moto keeps its buckets from one server to the next
    yield system
    server.stop()


def test_model_rows_and_output_on_s3(s3, sales_model, model, monkeypatch):
    s3.put(model, "bucket/model/2025-01-01T00.00.00.000Z/model", recursive=True)
    s3.pipe("bucket/model/2024-01-01T00.00.00.000Z/model/model.json", b"an older version")
    s3.pipe({"bucket/parts/a.parquet": NEW[:250].to_parquet(), "bucket/parts/b.parquet": NEW[250:].to_parquet()})
    monkeypatch.setattr(writing, "_PART_ROWS", 200)
    predict(model="s3://bucket/model", rows="s3://bucket/parts", output="s3://bucket/out")
    found = pd.read_parquet("bucket/out", filesystem=s3)
    np.testing.assert_allclose(found[["price_center", "days_center"]], sales_model.predict(NEW), rtol=1e-5)
    assert len(s3.ls("bucket/out", refresh=True)) == 4
    write_output(NEW[:5], "s3://bucket/out")
    assert s3.ls("bucket/out", refresh=True) == ["bucket/out/_SUCCESS", "bucket/out/answers-00000.parquet"]
    predict(model=model, rows="s3://bucket/parts/b*", output="s3://bucket/b.csv")
    assert read_table("s3://bucket/b.csv")["id"].tolist() == NEW["id"][250:].tolist()
    with pytest.raises(InputError, match="s3://absent/parts"):
        read_table("s3://absent/parts")


def test_real_data_fits_a_sample_of_parts_on_s3(s3, monkeypatch, tmp_path):
    s3.pipe({"bucket/sales/a.parquet": NEW[:250].to_parquet(), "bucket/sales/b.parquet": NEW[250:].to_parquet()})
    monkeypatch.setenv("FSSPEC_S3", json.dumps(fsspec.config.conf["s3"]))  # the run is another process
    project = new_project(tmp_path)
    run = kedro(
        project, "run", "--params", "dataset:s3://bucket/sales,targets:[price],drop:[id],max_rows:300,effort:0.1"
    )
    assert "a random sample" in " ".join((run.stdout + run.stderr).split())
    assert all_metrics(project)[0]["test_rows"] == 30


def test_predict_shows_its_progress(model, capsys):
    NEW.to_parquet("new.parquet")
    predict(model=model, rows="new.parquet", output="out.csv")
    assert "500/500" in capsys.readouterr().err


def test_dask_gives_the_same_figures_though_a_worker_is_killed(model, tmp_path, monkeypatch):
    sales(2000, seed=3).to_parquet("new.parquet")
    asked = {"model": model, "rows": "new.parquet", "output": "out.parquet", "scenarios": 1, "total": True}
    alone, port, read_batches = predict(**asked), free_port(), nodes.read_batches
    address, quiet = f"tcp://127.0.0.1:{port}", ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "10s")  # how long Dask calls a dead worker
    with ExitStack() as stack:

        def start(name, *arguments):
            return stack.enter_context(
                running([BIN / "dask", *arguments, "--no-dashboard", *quiet], tmp_path, tmp_path / name)
            )

        start("scheduler", "scheduler", f"--port={port}")
        wait_until(lambda: listening(port))
        workers = [start(name, "worker", address, "--nthreads=1", "--no-nanny") for name in "ab"]
        wait_until(lambda: all("Registered to" in (tmp_path / name).read_text() for name in "ab"))

        def with_a_death(*arguments):
            for number, batch in enumerate(read_batches(*arguments)):
                if number == 10:
                    workers[0].kill()
                yield batch

        monkeypatch.setattr(nodes, "read_batches", with_a_death)
        pd.testing.assert_frame_equal(predict(**asked, scheduler=address), alone, check_exact=True)
        assert workers[0].poll() is not None and workers[1].poll() is None
