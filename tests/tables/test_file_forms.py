"""A table saved in any ordinary form gives the clean file's result, in real_data and in predict."""

import bz2
import gzip
import json

import numpy as np
import pandas as pd
import pytest
from support import sales

from superlevel.pipelines.predict import nodes as predict
from superlevel.pipelines.real_data import nodes as real_data
from superlevel.reporting.table import Question

pytestmark = pytest.mark.filterwarnings("ignore:.*(not UTF-8|row of units)")
TABLE = sales(40, seed=2)


def text(table=TABLE, **options):
    return table.to_csv(index=False, lineterminator="\n", **options)


def grouped(swap):
    """Prices with thousands separators, and every number with the marks swapped as given."""
    marked = {
        name: TABLE[name].map(lambda value: f"{value:,}".translate(swap), na_action="ignore")
        for name in ("area", "price", "days")
    }
    return TABLE.assign(**marked)


def spelt(column, layout):
    return TABLE.assign(**{column: TABLE[column].map(layout.format, na_action="ignore")})


def summary(label, how):
    area, price, days = TABLE[["area", "price", "days"]].agg(how).round(2)
    return f"{label},{area},,,,{price},{days}\n"


def arff():
    kinds = {"id": "string", "town": "string", "garden": "{True,False}", "listed": 'date "yyyy-MM-dd"'}
    header = "".join(f"@attribute {name} {kinds.get(name, 'numeric')}\n" for name in TABLE)
    return f"% sales\n@relation sales\n{header}@data\n{text(header=False, na_rep='?')}"


def titled_workbook(path):
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        TABLE.to_excel(writer, index=False, startrow=2, startcol=1)
        writer.sheets["Sheet1"]["A1"] = "Sales of 2024"


FORMS = {
    "bom.csv": text().encode("utf-8-sig"),
    "utf16.csv": text().encode("utf-16"),
    "utf16_unmarked.csv": text().encode("utf-16-le"),
    "windows.csv": text().replace("\n", "\r\n").encode("cp1252"),
    "tabs.tsv": text(sep="\t"),
    "decimal_commas.csv": text(sep=";", decimal=","),
    "declared_separator.csv": "sep=|\n" + text(sep="|"),
    "thousands.csv": text(grouped({})),
    "thousands_by_points.csv": text(grouped(str.maketrans(",.", ".,")), sep=";"),
    "thousands_by_spaces.csv": text(grouped(str.maketrans(",.", "\u00a0,")), sep=";"),
    "title.csv": "Sales of 2024\nExported, by the office\n\n" + text(),
    "units.csv": text().replace("\n", "\n,m2,,,,EUR,d\n", 1),
    "wide_digits.csv": text(grouped(str.maketrans("0123456789", "０１２３４５６７８９"))),
    "empty_rows.csv": text().replace("\n0001", "\n\n,,,,,,\n0001") + ",,,,,,\n\n",
    "day_first.csv": text(date_format="%d/%m/%Y"),
    "month_first.csv": text(date_format="%m/%d/%Y"),
    "dotted_dates.csv": text(date_format="%d.%m.%Y"),
    "month_names.csv": text(date_format="%d %b %Y"),
    "missing_as_na.csv": text(na_rep="N/A"),
    "missing_as_dash.csv": text(na_rep="-"),
    "yes_and_no.csv": text(TABLE.assign(garden=np.where(TABLE["garden"], "Yes", "No"))),
    "spaces_and_capitals.csv": text(TABLE.rename(columns=lambda name: f" {name.upper()} ")).replace(",", " , "),
    "zipped.csv.gz": gzip.compress(text().encode()),
    "weka.arff": arff(),
    "book.xlsx": lambda path: TABLE.to_excel(path, index=False),
    "titled_book.xlsx": titled_workbook,
    "columns.parquet": TABLE.to_parquet,
    "columns.feather": TABLE.to_feather,
    "records.json": TABLE.to_json(orient="records", date_format="iso"),
    "lines.jsonl": TABLE.to_json(orient="records", lines=True, date_format="iso"),
    "edited.json": "```json\n// sales\n" + TABLE.to_json(orient="records", date_format="iso")[:-1] + ",]\n```",
    "by_column.json": TABLE.to_json(date_format="iso"),
    "by_row.json": TABLE.to_json(orient="index", date_format="iso"),
    "split.json": TABLE.to_json(orient="split", date_format="iso", indent=2),
    "wrapped.json": json.dumps({"count": 1, "results": json.loads(TABLE.to_json(orient="records", date_format="iso"))}),
    "packed.zip": lambda path: TABLE.to_csv(path, index=False, compression="zip"),
    "packed.csv.bz2": bz2.compress(text().encode()),
    "weka_with_tabs.arff": arff().replace(",", "\t").replace("\n0001", " % a comment\n0001"),
    "currency_after.csv": text(spelt("price", "{} EUR")),
    "currency_before.csv": text(spelt("price", "US$ {:,}")),
    "unit.csv": text(spelt("area", "{}m²")),
    "own_unit.csv": text(spelt("days", "{} nights")),
    "bare_sums.csv": text() + summary("", "sum"),
    "sums_and_means.csv": text() + summary("Insgesamt", "sum") + summary("Ø", "mean") + summary("höchstens", "max"),
    "sums_on_top.csv": text().replace("\n", "\n" + summary("All", "sum"), 1),
}


@pytest.fixture(params=FORMS)
def file(request, tmp_path):
    path, form = tmp_path / request.param, FORMS[request.param]
    if callable(form):
        form(path)
    else:
        path.write_bytes(form.encode() if isinstance(form, str) else form)
    return str(path)


def test_real_data_reads_the_same_table(file):
    features, targets = real_data.read(file, ["price", "days"], ["id"], {})
    found = features.join(targets).rename(columns=str.lower)
    if file.endswith(".arff"):  # it declares its flags as levels
        found["garden"] = found["garden"] == "True"
    pd.testing.assert_frame_equal(found.reset_index(drop=True), TABLE.drop(columns="id"), check_dtype=False)


def test_predict_gives_the_same_answers(file, sales_model):
    found = predict.predict(sales_model, predict.read_rows(sales_model, file, None, None), Question())
    assert list(found.iloc[:, 0].str.strip()) == list(TABLE["id"])
    np.testing.assert_allclose(found[["price_center", "days_center"]], sales_model.predict(TABLE))
    np.testing.assert_allclose(found["p_value"], sales_model.p_values(TABLE, TABLE))
