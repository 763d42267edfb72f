"""Many rows' regions, as users get them."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any, overload

from superlevel.regions.frames import described, regions_frame
from superlevel.regions.rows import RowRegions
from superlevel.regions.single import Region
from superlevel.support.arrays import Array


class Regions(RowRegions):
    """One prediction region for each row, as `SLSRegressor.predict_region` gives them.

    ``regions[i]`` is one row's `Region`. A slice, a mask or a list of positions gives `Regions`. Everything is in the
    targets' own units, and within their bounds.

    Attributes
    ----------
    tau : float
        The probability with which a region holds all of its row's targets.
    target_names : list of str
        The names of the numeric targets.
    label_names : list of str
        The names of the targets that are labels. See `labels` and `where`.

    Examples
    --------
    >>> import numpy as np
    >>> from superlevel import SLSRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 2))
    >>> Y = X + rng.normal(size=(300, 2))
    >>> regions = SLSRegressor(effort=0.1, random_state=0).fit(X[:200], Y[:200]).predict_region(X[200:])
    >>> regions.bounds().shape
    (100, 2, 2)
    >>> list(regions.to_frame().columns[:3])
    ['y0_center', 'y0_low', 'y0_high']
    """

    @overload
    def __getitem__(self, rows: int) -> Region: ...
    @overload
    def __getitem__(self, rows: slice | Array | list[int]) -> "Regions": ...
    def __getitem__(self, rows: Any) -> "Region | Regions":
        return Region(self.take([int(rows)])) if isinstance(rows, Integral) else self.take(rows)

    def __iter__(self) -> Iterator[Region]:
        return (self[i] for i in range(len(self)))

    def to_frame(self) -> Any:
        """Give the regions as a table, with the index of the rows that they were predicted for.

        Returns
        -------
        DataFrame
            ``<target>_center``, ``<target>_low`` and ``<target>_high`` for each target, then ``volume`` and
            ``outside_training_range``. The low and high ends are the region's `bounds`, and not an interval at the
            level `tau`. A label target adds ``<label>_center``, ``<label>_set`` and ``<target>_low_if_<name>`` with
            its high end for each label. Rows from a Polars frame or an Arrow table give one of the same kind.
        """
        return regions_frame(self, self.origin)

    def __repr__(self) -> str:
        return described(self, self.origin)
