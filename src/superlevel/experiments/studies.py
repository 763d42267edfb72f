"""The paper's synthetic studies, in which the best possible region is known."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from superlevel.datasets import distributions
from superlevel.estimator import SLSRegressor
from superlevel.experiments.baselines.median import RIVALS, fit_rival
from superlevel.median_deviation import MedianAbsoluteDeviationRegressor
from superlevel.support.arrays import Array

_CALIBRATION_ROWS = 100_000  # so many that the true coverage is tau to within 0.003
_DRAWS = 4000


@dataclass
class Study:
    """`methods` maps a label to SLSRegressor's arguments. `without` names parts of the recipe to leave out."""

    title: str
    distribution: distributions.Distribution
    tau: float
    methods: dict[str, dict[str, Any]] = field(default_factory=dict)


_RIGID = {"frontier": "ellipsoid"}
_LIKELIHOOD = _RIGID | {"objective": "likelihood", "without": ("student", "window")}
STUDIES = {
    "star": Study("A star", distributions.Star(), 0.7, {"SLS": {"frontier": "flow"}}),
    "three_modes": Study(
        "Three modes", distributions.ThreeModes(), 0.9, {"SLS": {"frontier": "union", "n_components": 4}}
    ),
    "ring": Study(
        "A ring",
        distributions.Ring(),
        0.9,
        {"SLS": {"frontier": "union", "n_components": 4}, "one flow": {"frontier": "flow"}},
    ),
    "exponential": Study(
        "Exponential noise",
        distributions.Exponential(),
        0.3,
        {"SLS": {"frontier": "interval"}, "warm-up only": {"frontier": "interval", "without": ("window",)}},
    ),
    "splitting": Study(
        "One mode becomes two", distributions.Splitting(), 0.8, {"SLS": {"frontier": "union", "n_components": 3}}
    ),
    "exponential_2d": Study("Exponential noise", distributions.PlanarExponential(), 0.8, {"SLS": {"frontier": "flow"}}),
    "outliers": Study("Normal noise with 10% outliers", distributions.Outliers(0.1), 0.6, {"SLS": _RIGID}),
    "likelihood_outliers": Study(
        "Normal noise with 5% outliers", distributions.Outliers(0.05), 0.7, {"SLS": _RIGID, "Gaussian fit": _LIKELIHOOD}
    ),
    "likelihood_exponential": Study(
        "Exponential noise, ellipses only",
        distributions.PlanarExponentialInEllipses(),
        0.3,
        {"SLS": _RIGID, "Gaussian fit": _LIKELIHOOD},
    ),
    "median": Study("Median absolute deviation", distributions.Exponential(), 0.5),
    "median_jump": Study("Median absolute deviation, with a jump", distributions.Exponential(jump=4), 0.5),
}


@dataclass
class StudyResult:
    """`rows` go in the results table. `models`, or for a median study `centers` on the grid, are for the figure."""

    study: Study
    rows: list[dict[str, Any]] = field(default_factory=list)
    models: dict[str, SLSRegressor] = field(default_factory=dict)
    centers: dict[str, Array] = field(default_factory=dict)


def feature_grid(distribution: distributions.Distribution, count: int = 40) -> Array:
    return (np.arange(count) + 0.5) / count * 2 - 1 if distribution.conditional else np.zeros(1)


def run_study(name: str, n_rows: int = 20_000, seed: int = 0, effort: float = 1.0, device: str = "auto") -> StudyResult:
    study, rng = STUDIES[name], np.random.default_rng(seed)
    distribution, result, grid = study.distribution, StudyResult(study), feature_grid(study.distribution)
    x, y = distribution.sample(n_rows, rng)
    draws = np.stack([distribution.draw(np.full(_DRAWS * 40 // len(grid), at), rng) for at in grid])
    oracle_volume = np.mean([distribution.oracle(at, study.tau)[1] for at in grid])

    def record(method: str, covered: Array, volumes: Array) -> None:
        result.rows.append(
            {"study": name, "method": method, "tau": study.tau, "coverage": float(covered.mean())}
            | {"conditional_error": float(np.abs(covered.mean(1) - study.tau).mean())}
            | {"volume_ratio": float(volumes.mean() / oracle_volume)}
        )

    validation, calibration = distribution.sample(n_rows // 4, rng), distribution.sample(_CALIBRATION_ROWS, rng)
    for method, arguments in study.methods.items():
        model = SLSRegressor(
            study.tau, target_transform="standard", refiner="lightgbm", calibration_size=0, effort=effort,
            device=device, random_state=seed, **{k: v for k, v in arguments.items() if k != "without"},
        )  # fmt: skip
        model.leaving_out(*arguments.get("without", ())).fit(x, y, eval_set=validation).conformalize(*calibration)
        regions = model.predict_region(grid[:, None])
        record(method, regions.contains(draws), regions.volume())
        result.models[method] = model
    if not study.methods:
        ours = MedianAbsoluteDeviationRegressor(effort=effort, device=device, random_state=seed).fit(x, y[:, 0])
        fits = {"SLS": (ours.predict(grid[:, None]), ours.predict_deviation(grid[:, None]))}
        fits |= {rival: fit_rival(rival, x[:, 0], y[:, 0], grid, seed, effort) for rival in RIVALS}
        for method, (center, deviation) in fits.items():
            errors = np.abs(draws[..., 0] - center[:, None])
            record(method, errors <= deviation[:, None], 2 * np.median(errors, axis=1))
            result.centers[method] = center
    return result
