"""Folders, globs and long files, against the reader of one whole file."""

import gzip

import numpy as np
import pandas as pd
import pytest
from support import sales

from superlevel.errors import InputError, SuperlevelWarning
from superlevel.pipelines import sampling
from superlevel.pipelines.real_data import nodes as real_data
from superlevel.pipelines.sampling import Sample
from superlevel.tables import batches, cells
from superlevel.tables.batches import read_batches
from superlevel.tables.options import ReadOptions
from superlevel.tables.parts import joined
from superlevel.tables.reader import read_cells, read_table

TABLE = sales(600).assign(note=["two\nlines", "Total", 'a 5" pipe'] * 200)[["note", *sales(1)]]
TEXT = TABLE.to_csv(index=False).replace('"a 5"" pipe"', 'a 5" pipe')
FORMS = {
    "plain": TEXT.encode(),
    "gzip": gzip.compress(TEXT.encode()),
    "UTF-16": TEXT.encode("utf-16"),
    "code page": TEXT.encode("cp1252"),
    "Windows lines": TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac lines": TEXT.replace("\n", "\r").encode(),
    "title and note": f"Sales by town\n\n{TEXT}\nSource: the land register".encode(),
    "semicolons": ("sep=;\n" + TABLE.to_csv(index=False, sep=";", decimal=",")).encode(),
    "two files in one": (TEXT + TEXT).encode(),
    "Parquet": TABLE.to_parquet(),
}


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(batches, "BATCH_ROWS", 151)
    monkeypatch.setattr(batches, "_WHOLE_BYTES", 8001)
    monkeypatch.setattr(batches, "_BLOCK_BYTES", 3001)


@pytest.mark.filterwarnings("ignore::superlevel.errors.SuperlevelWarning")
@pytest.mark.parametrize("form", FORMS)
def test_batches_add_up_to_the_whole_file(tmp_path, form):
    (tmp_path / "file").write_bytes(FORMS[form])
    found, whole = list(read_batches(str(tmp_path / "file"), ReadOptions())), read_cells(tmp_path / "file")
    assert len(found) >= 4 and len(whole.table) >= 599 and found[-1].share == 1
    together = joined([batch.cells for batch in found], "file")
    pd.testing.assert_frame_equal(together.table, whole.table)
    pd.testing.assert_frame_equal(together.typed(), whole.typed())


def test_a_bad_line_late_in_a_file_is_named(tmp_path):
    (tmp_path / "file.csv").write_text("a,b\n" + "1.5,2.5\n" * 2000 + "1,2,3\n" + "1.5,2.5\n")
    with pytest.raises(InputError, match="Line 2002 of file.csv has more cells"):
        list(read_batches(str(tmp_path / "file.csv"), ReadOptions()))


@pytest.mark.parametrize("address", ["parts", "parts/", "parts/part-*", "par*"])
def test_parts_are_read_in_their_numbers_order(tmp_path, address):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/_SUCCESS").write_text("done")
    (tmp_path / "parts/.part-1.crc").write_text("checksum")
    TABLE[:0].to_csv(tmp_path / "parts/part-0.csv", index=False)
    TABLE[:100].to_csv(tmp_path / "parts/part-2.csv", index=False)
    TABLE[100:].iloc[:, ::-1].to_csv(tmp_path / "parts/part-10.csv", index=False)
    for found in (read_table(f"{tmp_path}/{address}"), Sample().read(f"{tmp_path}/{address}").typed()):
        assert found["id"].tolist() == TABLE["id"].tolist() and found["days"].tolist() == TABLE["days"].tolist()


def test_a_partition_column_comes_from_the_folders_names(tmp_path):
    table = TABLE.assign(town=TABLE["town"].mask(TABLE.index < 5))
    table.to_parquet(tmp_path / "parts", partition_cols=["town"], index=False)
    found = read_table(tmp_path / "parts").sort_values("id", ignore_index=True)
    pd.testing.assert_series_equal(found["town"], table["town"].astype(cells.TEXT))


def test_parts_with_other_columns_or_no_parts_are_refused(tmp_path):
    with pytest.raises(InputError, match="There is no file"):
        read_table(tmp_path)
    TABLE.to_parquet(tmp_path / "a.parquet")
    TABLE.drop(columns="area").to_parquet(tmp_path / "b.parquet")
    with pytest.raises(InputError, match=r"b.parquet and .*a.parquet differ in the columns \['area'\]"):
        read_table(tmp_path)


@pytest.fixture(params=["csv", "parquet"])
def visits(tmp_path, request):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"row": np.arange(2000), "patient": rng.permutation(2000) // 10})
    table["day"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.permutation(2000) // 7, unit="D")
    getattr(table, f"to_{request.param}")(tmp_path / "visits", index=False)
    return table, str(tmp_path / "visits")


def sampled(address, **choice):
    with pytest.warns(SuperlevelWarning, match="visits has 2,000 rows"):
        return Sample(**choice).read(address).typed()["row"].astype(int).to_numpy()


def test_a_random_sample_is_even_and_seeded(visits):
    rows = sampled(visits[1], max_rows=400)
    assert len(rows) == 400 and (np.diff(rows) > 0).all()
    assert np.abs(np.bincount(rows // 500) - 100).max() < 30
    assert (rows == sampled(visits[1], max_rows=400)).all() and (rows != sampled(visits[1], max_rows=400, seed=1)).any()


def test_a_sample_keeps_subjects_whole(visits):
    table, address = visits
    assert table.loc[sampled(address, max_rows=405, subject="patient"), "patient"].value_counts().tolist() == [10] * 40


def test_a_sample_in_time_is_the_latest_whole_days(visits):
    table, address = visits
    latest = table.index[table["day"] >= np.sort(table["day"].unique())[-57]]  # 5 + 56 * 7 = 397 rows
    assert sampled(address, max_rows=400, time="day").tolist() == latest.tolist()
    assert sampled(address, max_rows=400, ordered=True).tolist() == list(range(1600, 2000))


def test_a_step_counter_is_not_mistaken_for_dates_in_some_batches(tmp_path):
    pd.DataFrame({"step": np.arange(140_000), "y": 1.5}).to_parquet(tmp_path / "long.parquet")
    with pytest.warns(SuperlevelWarning, match="the latest by 'step'"):
        sample = Sample(max_rows=1000, time="step").read(str(tmp_path / "long.parquet"))
    assert sample.table["step"].tolist() == list(range(139_000, 140_000))


def test_the_memory_sets_the_size_of_the_sample(visits, monkeypatch):
    monkeypatch.setattr(sampling, "_LEAST_ROWS", 1)
    monkeypatch.setattr(sampling, "memory_bytes", lambda: 2**30 + 200 * 3 * 500)
    assert len(sampled(visits[1])) == 500


def test_real_data_samples_by_its_roles(visits):
    def read(**roles):
        with pytest.warns(SuperlevelWarning, match="fitted and tested on"):
            return real_data.read(visits[1], ["row"], None, roles, max_rows=400)[0]

    assert read(subject="patient")["patient"].value_counts().tolist() == [10] * 40
    assert read(time="day")["day"].min() == np.sort(visits[0]["day"].unique())[-57]
