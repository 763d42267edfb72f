"""Drawing one region over labels and numbers, with a colour for each label that it holds."""

from typing import Any

import numpy as np
from matplotlib import colormaps

from superlevel.regions import outlines
from superlevel.regions.drawing import RED, as_written, axis_label, fill_polygons
from superlevel.regions.ticks import tidy_ticks
from superlevel.support.arrays import Array

_MOST_DRAWN = 12  # labels. The likeliest are kept
_VERTICES = 512
_COLOURS = [colour for i, colour in enumerate(colormaps["tab10"](range(10))) if i != 3]  # red marks the truth


def draw_labelled(region: Any, ax: Any, truth: Any, style: dict[str, Any]) -> Any:
    """For the `LabelledRegions` of one row: a bar, a patch or a band for each label."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(6, 4), layout="constrained")[1]
    names, captions = region.target_names, [as_written(one) for one in region.label_set.captions]
    points = np.zeros((0, len(names) + 1)) if truth is None else region.cases.read_points(truth)
    points, held = points.reshape(-1, len(names) + 1), np.flatnonzero(region.labels().iloc[0])
    codes = np.sort(held[np.argsort(region.peak_depths[0, held])][:_MOST_DRAWN]).tolist()
    is_flat = len(names) == region.cases.frontier.n_targets == 2
    for place, code in enumerate(codes):
        colour = _COLOURS[place % len(_COLOURS)]
        look = {"facecolor": (*colour[:3], 0.25), "edgecolor": colour, "label": captions[code]} | style
        part = region.under(code)
        if len(names) == 1:
            spans = [(low, high - low) for low, high in outlines.intervals(part._segments())]
            ax.broken_barh(spans, (place - 0.3, 0.6), **look)
        elif is_flat:
            fill_polygons(ax, outlines.polygons(part._outline(_VERTICES)), **look)
        else:
            ax.fill_between(np.arange(len(names)), *part.bounds()[0].T, **look)
    true_codes = np.nan_to_num(points[:, -1], nan=-1).astype(int).tolist()
    if len(names) == 1:
        codes += sorted(set(true_codes) - set(codes))
        ax.scatter(points[:, 0], [codes.index(code) for code in true_codes], marker="x", color=RED, zorder=3)
        ax.set_yticks(range(len(codes)), [captions[code] if code >= 0 else "another label" for code in codes])
        ax.set_ylim(-0.7, len(codes) - 0.3)
    else:
        for numbers, code in zip(points[:, :-1], true_codes, strict=True):
            _mark(ax, numbers, is_flat, f"true value: {captions[code] if code >= 0 else 'another label'}")
        ax.legend(fontsize="small")
    _name_axes(ax, names, is_flat)
    if len(held) > _MOST_DRAWN:
        ax.set_title(f"the {_MOST_DRAWN} likeliest of {len(held)} labels", fontsize="small")
    return ax


def _mark(ax: Any, numbers: Array, is_flat: bool, label: str) -> None:
    across, up = numbers if is_flat else (np.arange(len(numbers)), numbers)
    ax.plot(across, up, marker="x", linestyle="none", color=RED, zorder=3, label=label)


def _name_axes(ax: Any, names: list[str], is_flat: bool) -> None:
    if len(names) > 1 and not is_flat:
        places = np.unique(np.linspace(0, len(names) - 1, _MOST_DRAWN).astype(int))
        ax.set_xticks(places, [as_written(names[place]) for place in places], rotation=45)
        return
    ax.set(xlabel=axis_label(names[0], 30), ylabel=axis_label(names[1], 30) if is_flat else "")
    tidy_ticks(ax, "xy"[: len(names)])
