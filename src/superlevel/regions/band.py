"""Drawing a region of many targets as a band along them, with scenarios."""

from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator

from superlevel.regions.boxes import boxes_of
from superlevel.regions.drawing import BLUE, RED, as_written
from superlevel.regions.rows import RowRegions
from superlevel.regions.scenarios import scenarios

_MOST_MARKED_TARGETS = 24
_SCENARIOS_DRAWN = 12
_MOST_TICKS = 12
_LONG_NAME = 4  # characters, past which names would run together unless slanted


def draw_band(region: RowRegions, ax: Any, truth: Any, style: dict[str, Any]) -> Any:
    """For one row. A region's range grows with the root of the number of targets, so a box is drawn inside it."""
    names, cases = region.target_names, region.cases
    bounds, center, box = region.bounds()[0], region.center()[0], boxes_of(cases).at(np.zeros(1))[0]
    drawn = scenarios(cases, _SCENARIOS_DRAWN, random_state=0)[0]
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(8, 4), layout="constrained")[1]
    places, names = np.arange(len(names)), [as_written(name) for name in names]
    truth = None if truth is None else np.asarray(truth, dtype=float).reshape(-1, len(names))
    band_style = {"facecolor": (BLUE, 0.15), "edgecolor": (BLUE, 0.5), "label": "range of the region"}
    ax.fill_between(places, *bounds.T, **(band_style | style))
    ax.fill_between(places, *box.T, facecolor=(BLUE, 0.2), label=f"holds {100 * cases.tau:g}% of scenarios whole")
    for line in ax.plot(places, drawn.T, color=BLUE, alpha=0.35, linewidth=0.6)[:1]:
        line.set_label("scenarios")
    ax.plot(places, center, color=BLUE, linewidth=2, label="centre")
    if truth is not None:
        marker = "x" if len(names) <= _MOST_MARKED_TARGETS else "." if np.isnan(truth).any() else None
        for line in ax.plot(places, truth.T, color=RED, marker=marker, linewidth=1, zorder=3)[:1]:
            line.set_label("true value")
    ax.xaxis.set_major_locator(MaxNLocator(_MOST_TICKS, integer=True))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda place, _: names[int(place)] if 0 <= place < len(names) else ""))
    if max(map(len, names)) > _LONG_NAME:
        ax.tick_params(axis="x", labelrotation=45)
    ax.margins(x=0)
    ax.legend(fontsize="small")
    return ax
