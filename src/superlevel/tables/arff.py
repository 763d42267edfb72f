"""Weka's ARFF format."""

import io
import re

import pandas as pd

from superlevel.errors import InputError

_ATTRIBUTE = re.compile(r"""(?im)^\s*@attribute\s+(?:'((?:\\.|[^'])*)'|"([^"]*)"|([^\s{]+))\s*(\S.*)$""")


def is_arff(text: str) -> bool:
    return bool(re.match(r"(?i)(?:\s*%.*\n)*\s*@relation", text[:100_000]))


def read_arff(text: str, name: str) -> tuple[pd.DataFrame, list[str]]:
    """Every cell as text, and the names of the nominal attributes.

    SciPy's reader refuses string attributes and text beyond ASCII, so pandas reads the rows.
    """
    parts = re.split(r"(?im)^\s*@data\s*$", text, maxsplit=1)
    attributes = [(a or b or c, kind) for a, b, c, kind in _ATTRIBUTE.findall(parts[0])]
    if len(parts) < 2 or not attributes:
        raise InputError(f"{name} has no @attribute lines or no @data line. Is the file whole?")
    body = re.sub(r"(?m)^\s*%.*$", "", parts[1]) if "%" in parts[1] else parts[1]
    if body.lstrip().startswith("{"):
        raise InputError(f"{name} is sparse ARFF, which is not supported. Save it as dense ARFF or as CSV.")
    quote = re.search(r"""(?m)(?:^|,)\s*(['"])""", body) if "'" in body or '"' in body else None
    try:
        cells = pd.read_csv(
            io.BytesIO(body.encode()), header=None, dtype="str", na_filter=False, skipinitialspace=True,
            quotechar=quote[1] if quote else "'", escapechar="\\",
        ).set_axis([attribute for attribute, _ in attributes], axis=1)  # fmt: skip
    except ValueError as error:
        raise InputError(f"The rows of {name} don't match its {len(attributes)} attributes: {error}") from None
    cells.index += parts[0].count("\n") + 2
    return cells, [attribute for attribute, kind in attributes if kind.startswith("{")]
