"""The slices of the test rows in which coverage is lowest."""

import numpy as np
import pandas as pd
from scipy.stats import binom

from superlevel.support.arrays import Array
from superlevel.support.wording import exact
from superlevel.tables.cells import kind_of, labels, to_dates, to_floats

FEWEST_ROWS = 30


def slice_names(column: pd.Series) -> Array:
    """Each row's category, or its fifth of the column's range."""
    kind = kind_of(column)
    if kind in ("category", "truth") or column.nunique() <= 5:
        return labels(column).replace("", "missing").to_numpy()
    values = to_dates(column) if kind == "date" else pd.Series(to_floats(column))
    write = "{:%Y-%m-%d}".format if kind == "date" else exact
    fifths = np.ceil(values.rank(pct=True) * 5)
    ends = values.groupby(fifths).agg(["min", "max"])
    names = {fifth: " to ".join(write(end) for end in row.unique()) for fifth, row in ends.iterrows()}
    return fifths.map(names).fillna("missing").to_numpy()


def worst_slices(frame: pd.DataFrame, covered: Array, tau: float, count: int = 8) -> pd.DataFrame:
    """`beyond_chance` allows for the number of slices looked at (Bonferroni, at 5%)."""
    found = [
        (name, value, len(hits), hits.mean(), binom.cdf(hits.sum(), len(hits), tau))
        for name, column in frame.reset_index(drop=True).items()
        for value, hits in pd.Series(covered).groupby(slice_names(column))
        if FEWEST_ROWS <= len(hits) < len(covered)
    ]
    slices = pd.DataFrame(found, columns=["column", "values", "rows", "coverage", "chance"])
    slices["beyond_chance"] = slices.pop("chance") * len(slices) < 0.05
    return slices.sort_values("coverage").head(count)
