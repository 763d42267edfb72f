"""A column may come back in another type or spelling, and a table in another library's frame."""

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from scipy.sparse import csr_array
from support import normal_rows, quick, sales

from superlevel.errors import InputError, SuperlevelWarning
from superlevel.preprocessing.features import FeatureEncoder

FLAG, CODE = pd.Series([True, False, True, False]), pd.Series([7, 12, 7, 12])
DAY = pd.Series(pd.date_range("2024-03-29 09:00", periods=4, freq="13h"))
LOCAL = DAY.dt.tz_localize("Europe/Berlin")
FLAGS = [FLAG, FLAG.astype(int), FLAG.astype(float), FLAG.astype("boolean"), FLAG.astype(str), FLAG.astype("category")]
FLAGS += [FLAG.map({True: "yes", False: "no"}), FLAG.astype(int).astype(str), FLAG.astype(int).astype("category")]
CODES = [
    CODE,
    CODE.astype(float),
    CODE.astype(str),
    CODE.astype("category"),
    CODE.map("{:03}".format),
    CODE.map("{}.0".format),
]
SPELLINGS = {
    "flags": FLAGS,
    "letters": [FLAG.map({True: "Y", False: "N"}), FLAG, FLAG.map({True: "t", False: "f"})],
    "codes": CODES,
    "labels": [pd.Series(["North", "South"] * 2), pd.Series([" NORTH", "south "] * 2)],
    "dates": [DAY, DAY.astype(str), DAY.astype("datetime64[s]"), DAY.dt.tz_localize("UTC"), DAY.astype(object)],
    "zones": [LOCAL, LOCAL.dt.tz_convert("Asia/Tokyo"), LOCAL.astype(str)],
}


def encoded(trained_on, given):
    encoder = FeatureEncoder.fit(trained_on.to_frame("c"), np.zeros((4, 1)))
    return encoder.encode(given.to_frame("c"))


@pytest.mark.parametrize("kind", SPELLINGS)
def test_a_column_is_read_as_in_training(kind):
    for trained_on in SPELLINGS[kind]:
        expected = encoded(trained_on, trained_on)
        assert expected.any()
        for given in SPELLINGS[kind]:
            np.testing.assert_array_equal(encoded(trained_on, given), expected)


@pytest.mark.parametrize(
    ("trained_on", "given"), [(DAY, LOCAL), (LOCAL, DAY), (CODE, DAY), (DAY, CODE), (CODE, CODE.map("{}A".format))]
)
def test_or_the_error_names_it(trained_on, given):
    with pytest.raises(InputError, match="Column 'c'"):
        encoded(trained_on, given)


@pytest.mark.filterwarnings("error::superlevel.errors.SuperlevelWarning")
def test_mostly_new_labels_bring_a_warning(sales_model, new_sales):
    x = new_sales[0]
    sales_model.predict(x.assign(town=x["town"].mask(x.index % 10 == 0, "Oslo")))
    with pytest.raises(SuperlevelWarning, match="'town'.*such as 'Z'.*'Zürich'|'town'.*such as '[BM]'"):
        sales_model.predict(x.assign(town=x["town"].str[0]))


@pytest.mark.parametrize("convert", [polars.from_pandas, pyarrow.table, lambda table: polars.from_pandas(table).lazy()])
def test_other_libraries_frames_go_by_name(sales_model, new_sales, convert):
    x, y = (convert(table[table.columns[::-1]]) for table in new_sales)
    np.testing.assert_array_equal(sales_model.p_values(x, y), sales_model.p_values(*new_sales))
    np.testing.assert_array_equal(sales_model.predict_region(x).contains(y), sales_model.contains(*new_sales))
    table = sales(600)
    model = quick(tau=0.8).fit(convert(table.drop(columns=["id", "price", "days"])), convert(table[["price", "days"]]))
    np.testing.assert_array_equal(model.predict(new_sales[0]), sales_model.predict(x))


def test_a_sparse_matrix_and_another_librarys_series():
    x, y = normal_rows(100, 1)
    model = quick().fit(csr_array(x), polars.Series("rent", y[:, 0]))
    assert model.target_names_ == ["rent"]
    np.testing.assert_array_equal(model.predict(csr_array(x)), quick().fit(x, y[:, 0]).predict(x))
