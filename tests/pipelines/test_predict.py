import pandas as pd
import pytest
from support import quick, sales

from superlevel.errors import InputError
from superlevel.pipelines.predict import nodes


def predicted(model, table, tmp_path, ids=None):
    table.to_csv(tmp_path / "new.csv", index=False)
    return nodes.predict(model, nodes.read_rows(model, str(tmp_path / "new.csv"), ids, None), None)


def test_without_true_values_and_with_extra_columns(sales_model, tmp_path):
    new = sales(3).drop(columns=["price", "days"]).assign(volume="mine")
    found = predicted(sales_model, new, tmp_path)
    assert list(found.columns[:3]) == ["id", "volume_input", "price_center"] and "inside" not in found
    assert list(predicted(sales_model, new, tmp_path, ids=["TOWN"]).columns[:2]) == ["town", "price_center"]


def test_a_missing_column_is_named(sales_model, tmp_path):
    with pytest.raises(InputError, match="lacks these columns: 'area'"):
        predicted(sales_model, sales(3).drop(columns="area"), tmp_path)


def test_dates_that_a_spreadsheet_turned_into_day_counts(sales_model, tmp_path):
    new = sales(5)
    counted = new.assign(listed=(new["listed"] - pd.Timestamp("1899-12-30")).dt.days)
    pd.testing.assert_frame_equal(predicted(sales_model, counted, tmp_path), predicted(sales_model, new, tmp_path))


def test_the_training_schema_decides_a_columns_kind(tmp_path):
    table = pd.DataFrame({"code": ["01", "1", "10"] * 40, "y": [0, 50, 100] * 40 + sales(120)["days"] / 100})
    model = quick().fit(table[["code"]], table["y"])
    found = predicted(model, pd.DataFrame({"code": ["10", "1"]}), tmp_path)
    assert list(found["y_center"]) == pytest.approx([100, 50], abs=5)


@pytest.mark.parametrize(("output", "message"), [("new.csv", "overwrite the input"), ("out.doc", "must end in")])
def test_a_bad_output_is_refused_first(output, message):
    with pytest.raises(InputError, match=message):
        nodes.load_model("model", "new.csv", output, None)
