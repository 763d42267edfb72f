import errno
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from support import ROOT, Diamond, normal_rows, quick

import superlevel
from superlevel.errors import InputError, SuperlevelWarning

FIXTURE = ROOT / "tests/fixtures/format_1"
FORMAT_2 = ROOT / "tests/fixtures/format_2"


@settings(max_examples=8)
@given(
    d=st.integers(1, 6),
    n=st.integers(20, 120),
    preset=st.sampled_from(["tuned", "paper"]),
    frontier=st.sampled_from(["auto", "sphere", "unit_flow", "union"]),
    refiner=st.sampled_from(["lightgbm", "network"]),
)
def test_a_loaded_model_answers_exactly_the_same(tmp_path_factory, d, n, preset, frontier, refiner):
    x, y = normal_rows(n, d)
    model = quick(tau=0.5, preset=preset, frontier=frontier, refiner=refiner, effort=0.02).fit(x, y.squeeze())
    model.save(folder := tmp_path_factory.mktemp("model"))
    loaded = superlevel.load(folder)
    assert loaded.get_params() == model.get_params()
    assert np.array_equal(loaded.predict(x), model.predict(x))
    assert np.array_equal(loaded.p_values(x, y), model.p_values(x, y))
    assert np.array_equal(loaded.volume(x[:3]), model.volume(x[:3]))


def test_it_opens_in_a_new_process_without_pickle_or_the_training_device(sales_model, new_sales, tmp_path):
    model = pickle.loads(pickle.dumps(sales_model)).set_params(device="cuda")
    model.save(tmp_path / "model")
    new_sales[0].to_parquet(tmp_path / "x.parquet")
    code = """
import sys, pandas, superlevel
load, _ = superlevel.load, superlevel.SLSRegressor  # on import, numba unpickles its own cache
sys.addaudithook(lambda event, _: event == "pickle.find_class" and sys.exit("unpickled"))
print(load("model").volume(pandas.read_parquet("x.parquet")).sum())
"""
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert float(printed) == pytest.approx(sales_model.volume(new_sales[0]).sum())


def test_a_model_of_format_1_opens_and_gives_its_recorded_answers():
    model, recorded = superlevel.load(FIXTURE / "model"), superlevel.read_table(FIXTURE / "answers.csv")
    np.testing.assert_allclose(model.predict(recorded), recorded[["price_center", "days_center"]], rtol=1e-4)
    np.testing.assert_allclose(model.volume(recorded, groups=recorded["town"]), recorded["volume"], rtol=0.02)
    np.testing.assert_allclose(model.p_values(recorded, recorded, groups=recorded["town"]), recorded["p_value"])


def test_a_model_of_format_2_opens_and_gives_its_recorded_answers():
    model, recorded = superlevel.load(FORMAT_2 / "rows"), superlevel.read_table(FORMAT_2 / "rows.csv")
    np.testing.assert_allclose(model.predict(recorded), recorded[["days_center", "fee_center"]], rtol=1e-4)
    np.testing.assert_allclose(model.volume(recorded), recorded["volume"], rtol=0.02)
    np.testing.assert_allclose(model.p_values(recorded, recorded), recorded["p_value"], atol=0.002)
    np.testing.assert_allclose(model.predict_total(recorded), recorded[["total_low", "total_high"]], rtol=1e-3)


def test_a_series_of_format_2_goes_on_as_if_it_had_never_been_saved():
    model, recorded = superlevel.load(FORMAT_2 / "series"), superlevel.read_table(FORMAT_2 / "series.csv")
    lines = model.update(recorded, recorded).monitor_
    assert len(lines) == 40
    np.testing.assert_allclose(lines["p_value"].tail(20), recorded["p_value"], atol=0.002)


def _edit(folder, change):
    manifest = json.loads((folder / "model.json").read_text())
    (folder / "model.json").write_text(json.dumps(manifest | change))


DAMAGE = {
    "Upgrade superlevel": lambda folder: _edit(folder, {"format": 1000}),
    "checksum is wrong": lambda folder: (folder / "arrays.safetensors").write_bytes(b"cut off"),
    "damaged.*No such file": lambda folder: (folder / "arrays.safetensors").unlink(),
    "damaged.*Restore it": lambda folder: (folder / "model.json").write_text('{"format": 1, "con'),
    "not a saved model": shutil.rmtree,
}


@pytest.mark.parametrize("message", DAMAGE)
def test_a_damaged_or_newer_folder_is_refused(sales_model, tmp_path, message):
    sales_model.save(tmp_path / "model")
    DAMAGE[message](tmp_path / "model")
    with pytest.raises(InputError, match=message):
        superlevel.load(tmp_path / "model")


def test_a_full_disk_leaves_the_earlier_model_whole(sales_model, new_sales, tmp_path, monkeypatch):
    def full(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    sales_model.save(tmp_path / "model")
    monkeypatch.setattr(Path, "write_text", full)
    with pytest.raises(OSError, match="disk is full"):
        sales_model.save(tmp_path / "model")
    assert [path.name for path in tmp_path.iterdir()] == ["model"]
    assert np.array_equal(superlevel.load(tmp_path / "model").p_values(*new_sales), sales_model.p_values(*new_sales))


def test_saving_never_replaces_other_files(sales_model, tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    with pytest.raises(InputError, match="other files"):
        sales_model.save(tmp_path)
    assert (tmp_path / "thesis.txt").read_text() == "mine"


@pytest.mark.parametrize(
    "center",
    [
        Ridge(),
        RandomForestRegressor(5),
        HistGradientBoostingRegressor(max_iter=5),
        GridSearchCV(Ridge(), {"alpha": [1]}),
    ],
    ids=str,
)
def test_a_scikit_learn_center_is_saved_with_the_model(tmp_path, center):
    x, y = normal_rows(100)
    model = quick(center=center).fit(pd.DataFrame(x).add_prefix("x"), y)
    model.save(tmp_path)
    assert np.array_equal(superlevel.load(tmp_path).predict(x), model.predict(x))


class FirstColumns:
    def predict(self, x):
        return x[:, :2]


@pytest.mark.parametrize("own", [{"frontier": Diamond}, {"center": FirstColumns()}], ids=["frontier", "center"])
def test_the_users_code_is_not_loaded_but_passed_again(tmp_path, own):
    x, y = normal_rows(100)
    model = quick(**own).fit(x, y)
    with pytest.warns(SuperlevelWarning, match="will not open alone"):
        model.save(tmp_path)
    with pytest.raises(InputError, match=rf"load\(folder, {next(iter(own))}="):
        superlevel.load(tmp_path)
    assert np.array_equal(superlevel.load(tmp_path, **own).volume(x), model.volume(x))
