"""Numbers and counts as a person would write them."""

import math

# Beyond these, a number written out has so many zeros that an exponent is easier to read.
_SMALLEST_PLAIN, _LARGEST_PLAIN = 1e-7, 1e15
_FLOAT_DIGITS = 15


def number(value: float, digits: int = 3, *, beside: float | None = None, separator: str = ",") -> str:
    """`value` with at least `digits` significant digits, such as 11,190 or 0.0312.

    `beside` is a difference that must stay visible. A longitude beside a width of 0.04 is -122.3051, not -122.
    """
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else "infinite" if value > 0 else "minus infinite"
    scale = beside if beside and math.isfinite(beside) else value
    if not value:
        return "0"
    if not _SMALLEST_PLAIN <= max(abs(value), abs(scale)) < _LARGEST_PLAIN:
        return f"{value:.{digits}g}"
    decimals = min(digits - _magnitude(scale), _FLOAT_DIGITS - _magnitude(value))
    return f"{value:z{separator}.{max(decimals, 0)}f}"


def exact(value: float, digits: int = 7) -> str:
    """A value from a table, such as 1995, 250,000 or -122.3051. Years and codes of four digits stay whole."""
    text = number(value, digits, separator="," if abs(value) >= 10_000 else "")
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def span(low: float, high: float) -> str:
    """An interval, with enough digits to tell its ends apart."""
    if math.isinf(low) and math.isinf(high):
        return "any value"
    return f"{number(low, beside=high - low)} to {number(high, beside=high - low)}"


def percent(share: float) -> str:
    """Such as 90% or 89.4%."""
    return f"{share * 100:z.1f}".removesuffix(".0") + "%"


def counted(count: int, noun: str) -> str:
    """Such as "1 row" or "2,500 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _magnitude(value: float) -> int:
    """The number of digits before the decimal point: 3 for 250, and -1 for 0.025."""
    return math.floor(math.log10(abs(value))) + 1
