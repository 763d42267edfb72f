"""Writing a table of regions to the file that the user names."""

import json
import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from superlevel.errors import InputError
from superlevel.regions import Region
from superlevel.support.files import atomic_path
from superlevel.tables.cells import TEXT

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")
_FORMULA = r"\s*[=@]|[\t\r]|\s*[-+](?![\d.,\s]*$)"
_EXCEL_ROWS = 1_048_575
_EXCEL_COLUMNS = 16_384
_CONTROL = r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)"


def defused(table: pd.DataFrame) -> pd.DataFrame:
    """With an apostrophe before any text that a spreadsheet would run as a formula."""

    def defuse(text: pd.Series) -> pd.Series:
        return text.mask(text.str.match(_FORMULA, na=False), "'" + text) if text.dtype == TEXT else text

    table = table.astype({name: TEXT for name, dtype in table.dtypes.items() if dtype in (object, "category")})
    return table.apply(defuse).set_axis(list(defuse(pd.Series(table.columns, dtype=TEXT))), axis=1)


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
    if len(table) > _EXCEL_ROWS or table.shape[1] > _EXCEL_COLUMNS:
        raise InputError(f"Excel holds {_EXCEL_ROWS:,} rows and {_EXCEL_COLUMNS:,} columns. Write .csv or .parquet.")
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        _escaped(table).to_excel(writer, index=False, sheet_name="regions")
        for row in writer.sheets["regions"].iter_rows():
            for cell in row:
                if cell.data_type in ("f", "e"):
                    cell.data_type = "s"


def _escaped(table: pd.DataFrame) -> pd.DataFrame:
    """XML can't hold most control characters. A workbook writes them as _x0007_, which spreadsheets read back."""

    def escape(value: object) -> object:
        return re.sub(_CONTROL, lambda found: f"_x{ord(found[0]):04X}_", value) if isinstance(value, str) else value

    worded = {name: column.astype(object).map(escape) for name, column in table.items() if column.dtype.kind == "O"}
    zoned = {name: column.astype(TEXT) for name, column in table.items() if getattr(column.dtype, "tz", None)}
    return table.assign(**worded, **zoned).rename(columns=escape)


def write_geojson(table: pd.DataFrame, regions: Iterable[Region], path: Path) -> None:
    """One feature for each row. The first target is x (longitude) and the second y (latitude)."""
    properties = table.to_json(orient="records", lines=True, date_format="iso", double_precision=15).splitlines()
    with atomic_path(path) as partial, partial.open("w", encoding="utf-8") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        for i, (region, row) in enumerate(zip(regions, properties, strict=True)):
            geometry = json.dumps(region.polygons(128).__geo_interface__)
            file.write(f'{"," if i else ""}\n{{"type": "Feature", "properties": {row}, "geometry": {geometry}}}')
        file.write("\n]}\n")
