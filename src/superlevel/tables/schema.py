"""A table's cells before typing, and giving them their types: by guessing, or by a model's training schema."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import pandas as pd

from superlevel.errors import InputError, check_choice, warn
from superlevel.tables.cells import TEXT, in_its_zone, kind_of, shown_day_order, without_missing
from superlevel.tables.kinds import DECIMALS, convert, detect_decimal, guess_kind
from superlevel.tables.names import find, require
from superlevel.tables.options import ReadOptions
from superlevel.tables.units import is_currency, without_units


@dataclass
class Schema:
    """What training knew of the columns: their `kinds`, the `levels` of categories, and the `units` of numbers.

    `dayfirst` is the order of day and month in which its dates were written, if they were written with both.
    """

    kinds: Mapping[str, str] = field(default_factory=dict)
    levels: Mapping[str, Collection[str]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    dayfirst: bool | None = None


@dataclass
class Cells:
    """Indexed by line. Only Parquet, Feather and requests have columns that are not text.

    `declared` holds the kinds that the file itself gives. `native` marks true numbers, as in a workbook, whose text
    has a decimal point whatever the locale. With `strict`, a bad cell is an error, since no one would see a warning.
    """

    name: str
    table: pd.DataFrame
    options: ReadOptions
    delimiter: str = ","
    declared: dict[str, str] = field(default_factory=dict)
    native: pd.DataFrame | None = None
    strict: bool = False

    def typed(
        self, columns: list[str] | None = None, schema: Schema | None = None, for_a_model: bool = False
    ) -> pd.DataFrame:
        """`columns` (or all) with their types.

        `for_a_model` keeps time zones, and puts what later files need in `attrs["units"]` and `attrs["dayfirst"]`.
        """
        table, schema = self.table if columns is None else self.table[columns], schema or Schema()
        known = self.declared | dict.fromkeys(require(self.options.categorical or [], self.table), "category")
        known |= _by_column(schema.kinds, table)
        levels, trained_units = _by_column(schema.levels, table), _by_column(schema.units, table)
        text, kinds, units = {}, {}, {}
        for name, column in table.items():
            if _is_text(column):
                cells = self._trimmed(column, levels.get(name, ()))
                text[name], kinds[name], units[name] = self._kind_of(cells, known.get(name), trained_units.get(name))
        money = {name for name, unit in units.items() if is_currency(unit)}
        marks = self._decimal_marks({name: text[name] for name in text if kinds[name] == "number"}, money)
        dates = [text[name] for name in text if kinds[name] == "date"]
        dayfirst = _day_order(dates, self.options.dayfirst, schema.dayfirst)
        typed = {}
        for name in table:
            if name not in text:
                typed[name] = table[name].astype("category") if known.get(name) == "category" else table[name]
                continue
            cells, mark = text.pop(name), marks.get(name, ".")
            if self.native is not None and mark == ",":
                cells = cells.mask(self.native[name], cells.str.replace(".", ","))
            typed[name] = convert(cells, kinds[name], mark, dayfirst, self.name, self.strict)
            if for_a_model and kinds[name] == "date":
                typed[name] = in_its_zone(typed[name], cells)
        result = pd.DataFrame(typed, index=table.index).reset_index(drop=True)
        if for_a_model and any(units.values()):
            result.attrs["units"] = {name: unit for name, unit in units.items() if unit}
        if for_a_model and dayfirst is not None:
            result.attrs["dayfirst"] = dayfirst
        return result

    def _trimmed(self, column: pd.Series, levels: Collection[str]) -> pd.Series:
        """A label such as None or NA is not missing if the file declares it, or if training had it."""
        trimmed = without_missing(column)
        if self.declared.get(str(column.name)) != "category" and not levels:
            return trimmed
        spelt = column.astype(TEXT).str.strip()
        return trimmed.fillna(spelt.where((spelt != "") & (spelt.isin(levels) if levels else True)))

    def _kind_of(self, cells: pd.Series, known: str | None, trained_unit: str | None) -> tuple[pd.Series, str, str]:
        """The cells, without their unit if they are numbers, their kind, and that unit or ""."""
        if known not in (None, "number"):
            return cells, known, ""
        bare, units = without_units(cells)
        kind = known or guess_kind(bare)
        if kind != "number":
            return cells, guess_kind(cells) if units else kind, ""
        where = f"{self.name}: column {cells.name!r}"
        if len(units) > 1:
            if known:
                raise InputError(f"{where} mixes the units {', '.join(units)}. Convert it to one of them.")
            warn(f"{where} mixes the units {', '.join(units)}, so it is read as labels. Convert it to one of them.")
            return cells, "category", ""
        if units and trained_unit and units != [trained_unit]:
            raise InputError(f"{where} is in {units[0]}, but was in {trained_unit} in training. Convert it.")
        return bare, kind, "".join(units)

    def _decimal_marks(self, columns: dict[str, pd.Series], money: set[str]) -> dict[str, str]:
        if self.options.decimal is not None:
            check_choice("decimal", self.options.decimal, DECIMALS)
            return dict.fromkeys(columns, DECIMALS[self.options.decimal])
        if self.native is not None:
            columns = {name: text.mask(self.native[name]) for name, text in columns.items()}
        return detect_decimal(columns, self.delimiter, money)


def _day_order(columns: list[pd.Series], chosen: bool | None, trained: bool | None) -> bool | None:
    """The user's choice, else what the dates themselves show, else the order in training."""
    if chosen is not None:
        return chosen
    shown = {shown_day_order(column) for column in columns} - {None}
    return any(shown) if shown else trained


def _by_column(by_name: Mapping, table: pd.DataFrame) -> dict:
    names = list(table.columns)
    exact = set(names)
    return {found: value for name, value in by_name.items() if (found := name if name in exact else find(name, names))}


def _is_text(column: pd.Series) -> bool:
    return column.dtype == TEXT or (column.dtype == object and kind_of(column) == "category")
