"""Writing a table of regions to the file that the user names."""

import json
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from superlevel.errors import InputError
from superlevel.regions import Region
from superlevel.support.files import atomic_path

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")
_FORMULA = r"\s*[=@]|[\t\r]|\s*[-+](?![\d.,\s]*$)"
_EXCEL_ROWS = 1_048_575


def defused(table: pd.DataFrame) -> pd.DataFrame:
    """With an apostrophe before any text that a spreadsheet would run as a formula."""

    def defuse(text: pd.Series) -> pd.Series:
        return text.mask(text.str.match(_FORMULA, na=False), "'" + text) if text.dtype == "str" else text

    table = table.astype({name: "str" for name, dtype in table.dtypes.items() if dtype in (object, "category")})
    return table.apply(defuse).set_axis(list(defuse(pd.Series(table.columns, dtype="str"))), axis=1)


def write_table(table: pd.DataFrame, path: Path) -> None:
    suffix = path.suffix.lower()
    with atomic_path(path) as partial:
        if suffix == ".parquet":
            table.to_parquet(partial, index=False)
        elif suffix == ".xlsx":
            _write_workbook(table, partial)
        else:
            defused(table).to_csv(partial, sep="\t" if suffix == ".tsv" else ",", index=False)


def _write_workbook(table: pd.DataFrame, path: Path) -> None:
    if len(table) > _EXCEL_ROWS:
        raise InputError(f"Excel holds at most {_EXCEL_ROWS:,} rows. Write to a .csv or .parquet file.")
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        table.to_excel(writer, index=False, sheet_name="regions")
        for row in writer.sheets["regions"].iter_rows():
            for cell in row:
                if cell.data_type in ("f", "e"):
                    cell.data_type = "s"


def write_geojson(table: pd.DataFrame, regions: Iterable[Region], path: Path) -> None:
    """One feature for each row. The first target is x (longitude) and the second y (latitude)."""
    properties = table.to_json(orient="records", lines=True, date_format="iso", double_precision=15).splitlines()
    with atomic_path(path) as partial, partial.open("w", encoding="utf-8") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        for i, (region, row) in enumerate(zip(regions, properties, strict=True)):
            geometry = json.dumps(region.polygons(128).__geo_interface__)
            file.write(f'{"," if i else ""}\n{{"type": "Feature", "properties": {row}, "geometry": {geometry}}}')
        file.write("\n]}\n")
