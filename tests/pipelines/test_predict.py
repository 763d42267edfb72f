import numpy as np
import pandas as pd
import pytest
from support import quick, sales

from superlevel.errors import InputError
from superlevel.model.answers import Question
from superlevel.pipelines.predict import nodes


def predicted(model, table, tmp_path, ids=None, **asked):
    table.to_csv(tmp_path / "new.csv", index=False)
    return nodes.predict(model, nodes.read_rows(model, str(tmp_path / "new.csv"), ids, None), Question(**asked))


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


def test_levels_boxes_totals_and_scenarios_are_the_estimators(sales_model, tmp_path):
    new = sales(6, 1)
    found = predicted(sales_model, new, tmp_path, levels=[0.5, 0.9], shape="box", total=True, scenarios=2)
    for tau in (0.5, 0.9):
        np.testing.assert_allclose(
            found[[f"days_low_{tau}", f"days_high_{tau}"]], sales_model.predict_box(new, tau)[:, 1]
        )
        np.testing.assert_allclose(
            found[[f"total_low_{tau}", f"total_high_{tau}"]], sales_model.predict_total(new, tau=tau)
        )
    np.testing.assert_allclose(found[["price_scenario_2", "days_scenario_2"]], sales_model.scenarios(new, 2)[:, 1])


def test_known_targets_are_used_if_asked_for(sales_model, tmp_path):
    new = sales(4, 1).drop(columns="days")
    new.loc[0, "price"] = np.nan
    found = predicted(sales_model, new, tmp_path, given=True, total=True, scenarios=1)
    given = sales_model.predict_region(new[1:], given=new[["price"]][1:]).bounds()[:, 0]
    np.testing.assert_allclose(found[["days_low", "days_high"]][1:], given)
    assert list(found["price_low"][1:]) == list(found["price_scenario_1"][1:]) == list(new["price"][1:])
    assert (found["total_high"] - found["total_low"] < 100).tolist() == [False, True, True, True]


@pytest.mark.filterwarnings("ignore:.*far outside")
def test_rows_outside_the_training_range_are_marked(sales_model, tmp_path):
    found = predicted(sales_model, sales(3).assign(area=[100, 900, 50]), tmp_path)
    assert found["outside_training_range"].tolist() == [False, True, False]


def test_a_label_that_looks_missing_is_read_as_in_training(tmp_path):
    table = pd.DataFrame({"pool": ["None", "Big", None] * 40, "y": [0, 50, 100] * 40 + sales(120)["days"] / 100})
    model = quick().fit(table[["pool"]], table["y"])
    found = predicted(model, table[:3].drop(columns="y").assign(id=[1, 2, 3]), tmp_path)
    assert list(found["y_center"]) == pytest.approx([0, 50, 100], abs=5)
