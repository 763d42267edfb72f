"""Each synthetic study's figure: the learnt regions, with the oracle drawn over them."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from superlevel.estimator import SLSRegressor
from superlevel.experiments.studies import Study, StudyResult, feature_grid
from superlevel.regions.drawing import BLUE, RED
from superlevel.reporting.figures import new_figure

_DOTS = {"s": 2, "color": "grey", "alpha": 0.35, "lw": 0}
_ORACLE = {"levels": [0], "colors": "black", "linestyles": "dashed", "linewidths": 1.1}


def study_figure(result: StudyResult) -> Figure:
    study = result.study
    figure = new_figure(4.6 * max(len(result.models), 1.25), 4.2)
    figure.suptitle(f"{study.title}, tau = {study.tau:g}")
    if result.centers:
        _draw_centers(figure.subplots(), result)
        return figure
    axes = figure.subplots(1, len(result.models), sharex=True, sharey=True, squeeze=False)[0]
    for ax, row, model in zip(axes, result.rows, result.models.values(), strict=True):
        (_draw_band if len(model.target_names_) == 1 else _draw_planar)(ax, study, model)
        ax.set_title(f"{row['method']}: {row['volume_ratio']:.2f} times the best volume", fontsize=10)
    marks = [
        Patch(facecolor=(BLUE, 0.3), label="learnt"),
        Line2D([], [], color="black", ls="--", label="best possible"),
    ]
    figure.legend(handles=marks, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _draw_band(ax: Any, study: Study, model: SLSRegressor) -> None:
    x, y = study.distribution.sample(4000, np.random.default_rng(0))
    ax.scatter(x, y, **_DOTS)
    across, up = feature_grid(study.distribution, 100), np.linspace(y.min() - 0.2, np.quantile(y, 0.98), 800)
    inside = model.contains(across[:, None], np.tile(up, (len(across), 1)))
    ax.contourf(across, up, inside.T, levels=[0.5, 1.5], colors=[BLUE], alpha=0.4)
    ax.contour(
        across,
        up,
        np.transpose([study.distribution.oracle(at, study.tau, 20_000)[0](up[:, None]) for at in across]),
        **_ORACLE,
    )
    ax.set(xlabel="feature x", ylabel="target y", ylim=(up[0], up[-1]))


def _draw_planar(ax: Any, study: Study, model: SLSRegressor) -> None:
    corners = []
    for at in [-0.8, 0.0, 0.8] if study.distribution.conditional else [0.0]:
        draws = study.distribution.draw(np.full(1500, at), np.random.default_rng(0))
        ax.scatter(*draws.T, **_DOTS)
        region = model.predict_region([[at]])[0]
        region.plot(ax)
        low, high = region.bounds().T + [[-1], [1]]
        corners += [low, high]
        mesh = np.stack(np.meshgrid(*np.linspace(low, high, 300).T), axis=-1)
        ax.contour(
            *mesh.T, study.distribution.oracle(at, study.tau)[0](mesh.reshape(-1, 2)).reshape(300, 300).T, **_ORACLE
        )
        if study.distribution.conditional:
            ax.annotate(f"x = {at:g}", ((low[0] + high[0]) / 2, low[1] + 0.3), ha="center", fontsize=9)
    (left, bottom), (right, top) = np.min(corners, axis=0), np.max(corners, axis=0)
    ax.set(xlim=(left, right), ylim=(bottom, top), xlabel="target 1", ylabel="target 2")


def _draw_centers(ax: Any, result: StudyResult) -> None:
    distribution, grid = result.study.distribution, feature_grid(result.study.distribution)
    x, y = distribution.sample(4000, np.random.default_rng(0))
    ax.scatter(x, y, **_DOTS)
    for row, color in zip(result.rows, (BLUE, "#e08a00", RED), strict=True):
        label = f"{row['method']}: {row['volume_ratio']:.2f} times the best"
        ax.plot(grid, result.centers[row["method"]], color=color, label=label)
    heights = np.linspace(y.min(), y.max(), 4000)[:, None]
    best = [heights[distribution.oracle(at, 0.5, 20_000)[0](heights) <= 0].mean() for at in grid]
    ax.plot(grid, best, "k--", linewidth=1.1, label="best possible")
    ax.set(xlabel="feature x", ylabel="target y", ylim=(y.min() - 0.2, np.quantile(y, 0.995) + 1))
    ax.legend(fontsize=8, loc="upper left")
