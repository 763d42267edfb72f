"""Currencies and units that are written beside numbers."""

import re

import pandas as pd

from superlevel.tables.cells import TEXT

_CURRENCY_CODES = (
    "USD EUR GBP JPY CHF CAD AUD NZD CNY RMB INR BRL MXN SEK NOK DKK PLN CZK HUF RON RUB TRY ZAR KRW SGD HKD TWD THB "
    "IDR MYR PHP VND ILS AED SAR EGP NGN KES ARS CLP COP UAH PKR US$ C$ CA$ A$ AU$ NZ$ HK$ R$ Rs Rp kr zł Kč Ft Fr lei"
)
_CURRENCIES = {*_CURRENCY_CODES.split(), *"$€£¥₹₩₽₺₪฿₫₦"}
# Those that may follow a number with no space between. A capital letter alone is not among them: 12A is a code.
_UNIT_NAMES = (
    "mm cm m km in ft yd mi m² km² ft² cm² ha acre m³ cm³ ml cl dl l gal mg µg g kg t oz lb ms s min h day week month "
    "year ° °c °f kw mw wh kwh mwh kj kcal hz khz mhz ghz pa hpa kpa mpa bar psi mmhg kb mb gb tb km/h m/s mph rpm "
    "bpm ppm db px pcs mg/dl mmol/l cr dr %"
)
_UNITS = set(_UNIT_NAMES.split())
_SAME = {"€": "EUR", "£": "GBP", "$": "USD", "US$": "USD", "₹": "INR", "Rs": "INR", "zł": "PLN", "Fr": "CHF"}
_SAME |= {"m2": "m²", "sqm": "m²", "sq m": "m²", "qm": "m²", "sqft": "ft²", "sq ft": "ft²", "m3": "m³", "km2": "km²"}
_SAME |= {"sec": "s", "hr": "h", "hour": "h", "minute": "min", "yr": "year", "kph": "km/h", "euro": "EUR", "mile": "mi"}
_MULTIPLIERS = {"k", "mn", "bn", "mio", "mrd", "million", "billion", "thousand", "am", "pm"}
_WORD = r"[^\d\s().,+\-−]"
_PARTS = re.compile(
    rf"(?P<open>[-+−(]?) ?(?P<before>{_WORD}{{1,4}}\.?)? ?"
    rf"(?P<number>[-+−(]? ?[\d.,](?:[\d.,'’ ]{{0,40}}\d)?(?:[eE][-+]?\d+)?[-−)]?)"
    rf"(?P<gap> ?)(?P<after>{_WORD}{{1,10}}[23]?\.?(?: (?:m|ft))?)? ?(?P<close>[-−)]?)"
)
_SAMPLE = 200
_MOST_CELLS = 0.8


def without_units(text: pd.Series) -> tuple[pd.Series, list[str]]:
    """The cells as bare numbers, and the units found beside them. Text that holds no such numbers stays as it is."""
    present = text.dropna()
    marked = present[present.str.contains(r"[^0-9.,+\-eE() '’−]")]
    if not len(marked):
        return text, []
    sample = [_split(cell) for cell in present.iloc[:: len(present) // _SAMPLE + 1]]
    if sum(one is not None for one in sample) < _MOST_CELLS * len(sample):
        return text, []
    parts = {cell: one for cell in marked.unique() if (one := _split(cell)) and one[1]}
    units = sorted({unit for _, unit in parts.values()})
    # An unknown word counts as a unit only if it follows every number.
    if unknown := [unit for unit in units if not _is_known(unit)]:
        if units == unknown[:1] and all(one is None or one[1] for one in sample):
            return _bare(text, parts), units
        parts = {cell: one for cell, one in parts.items() if one[1] not in unknown}
        if len(unknown) > 1:
            return text, []
    return _bare(text, parts), [unit for unit in units if unit not in unknown]


def _bare(text: pd.Series, parts: dict[str, tuple[str, str]]) -> pd.Series:
    return text.map({cell: number for cell, (number, _) in parts.items()}).astype(TEXT).fillna(text)


def is_currency(unit: str) -> bool:
    return unit in _CURRENCIES


def _is_known(unit: str) -> bool:
    return is_currency(unit) or unit in _UNITS


def _standard(word: str) -> str:
    word = word.removesuffix(".")
    for spelling in (word, word.upper(), word.lower(), word.lower().removesuffix("s")):
        if spelling in _SAME or spelling in _CURRENCIES or spelling in _UNITS:
            return _SAME.get(spelling, spelling)
    return word.lower().removesuffix("s") if len(word) > 2 else word


def _split(cell: str) -> tuple[str, str] | None:
    """The number with its sign, and its unit, or "". None if the cell is no such thing."""
    if (found := _PARTS.fullmatch(cell)) is None:
        return None
    before, after = (_standard(found[side] or "") for side in ("before", "after"))
    if before and (before not in _CURRENCIES or (after and after != before)):
        return None
    if (
        after.lower() in _MULTIPLIERS
        or re.fullmatch("[A-Z]", found["after"] or "")
        and (not found["gap"] or after == "m")
    ):
        return None
    if after and not found["gap"] and not _is_known(after):
        return None
    number = (found["open"] + found["number"] + found["close"]).replace("( ", "(").replace("- ", "-")
    return (
        number.replace(")", "%)") if number.endswith(")") else number + "%"
    ) if after == "%" else number, before or after
