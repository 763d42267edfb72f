"""A pretrained forecaster, Chronos-2 or Chronos-Bolt, blended with the series' own forecasts."""

import warnings
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from superlevel.errors import InputError
from superlevel.series.history import History
from superlevel.series.layout import Layout
from superlevel.series.paths import Paths
from superlevel.series.smoothing import carried_forward
from superlevel.series.windows import past_of
from superlevel.support.arrays import Array

_LONGEST_CONTEXT = 512  # the time that a forecast takes grows with it
_BATCH = 32
_WIDTH_IN_ERRORS = 3.2  # the 10% to 90% range of a normal distribution, in mean absolute errors
_SCALE_SHARE = 0.7  # of its weight. Our scale was trained on these series, and its spread was not
_WEIGHTS = np.linspace(0, 1, 11)
_PRIOR_PATHS = 10.0  # so many independent paths are worth as much as the guess that both forecasts count half


@dataclass
class Pretrained:
    """`name` is on the Hugging Face hub, or a folder. `weight` is its share of the centre."""

    name: str
    weight: float = 0.5

    def forecast(self, layout: Layout, history: History, origins: Array) -> tuple[Array, Array]:
        """Its own (n, targets * steps) median, and the mean absolute error that its quantiles imply."""
        parts = []
        for target in range(len(layout.columns.targets)):
            values, known = past_of(layout, history, origins, target)
            known = carried_forward(known[layout.columns.linear_terms])
            parts.append(_quantiles(self.name, values, known, layout.horizon)[:, layout.steps - 1])
        low, median, high = np.moveaxis(np.concatenate(parts, axis=1), -1, 0)
        return median, (high - low) / _WIDTH_IN_ERRORS

    def blended(self, own: Paths, its: tuple[Array, Array]) -> Paths:
        """`its` is the result of `forecast`."""
        center = own.center + self.weight * (its[0] - own.center)
        ratio = np.clip(its[1] / own.scale, 0.2, 5)  # on a constant history it gives no spread at all
        return replace(own, center=center, scale=own.scale * ratio ** (_SCALE_SHARE * self.weight))

    def weighed(self, own: Paths, its: tuple[Array, Array], truth: Array, paths: float) -> "Pretrained":
        """With the weight that gives the least error on these windows, which are worth so many independent `paths`."""
        errors = [(truth - replace(self, weight=weight).blended(own, its).center) / own.scale for weight in _WEIGHTS]
        best = _WEIGHTS[np.argmin([np.nanmean(np.log1p(np.abs(error) / 4)) for error in errors])]
        return replace(self, weight=float((paths * best + _PRIOR_PATHS * 0.5) / (paths + _PRIOR_PATHS)))


@lru_cache(maxsize=2)
def pipeline_of(name: str) -> Any:
    try:
        import chronos
    except ImportError:
        raise InputError(f'base={name!r} needs an extra: pip install "superlevel[pretrained]".') from None
    folder = Path(name).expanduser()
    try:
        pipeline = chronos.BaseChronosPipeline.from_pretrained(folder if folder.is_dir() else name, device_map="cpu")
    except (OSError, ValueError) as error:
        raise InputError(
            f'Can\'t open the pretrained forecaster {name!r}: {str(error).splitlines()[0]} base takes "auto", a '
            'folder, or a name on the Hugging Face hub such as "amazon/chronos-2".'
        ) from None
    if not isinstance(pipeline, chronos.Chronos2Pipeline | chronos.ChronosBoltPipeline):
        raise InputError(f'{name!r} is neither Chronos-2 nor Chronos-Bolt. Try base="amazon/chronos-2".')
    return pipeline


def _quantiles(name: str, values: Array, known: Array, horizon: int) -> Array:
    """(n, horizon, 3): at 10%, 50% and 90%. Chronos-Bolt reads no known columns."""
    import torch

    pipeline, length = pipeline_of(name), values.shape[1]
    takes_known = type(pipeline).__name__ == "Chronos2Pipeline"
    # The models work in single precision, which a large level or an extreme unit would exhaust.
    level = np.nanmean(values, axis=1, keepdims=True)
    unit = np.nanmax(np.abs(values - level), axis=1, keepdims=True) + 1e-9 * np.abs(level) + 1e-300
    inputs: list[Any] = []
    for row, past in enumerate(((values - level) / unit).astype(np.float32)):
        start = max(int(np.isnan(past).argmin()), length - _LONGEST_CONTEXT)
        start = start if not np.isnan(past[start:]).all() else int(np.isnan(past).argmin())
        if not takes_known:
            inputs.append(torch.from_numpy(past[start:]))
            continue
        columns = {str(place): column.astype(np.float32) for place, column in enumerate(known[:, row])}
        inputs.append(
            {
                "target": past[start:],
                "past_covariates": {key: column[start:length] for key, column in columns.items()},
                "future_covariates": {key: column[length:] for key, column in columns.items()},
            }
        )
    found = []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "We recommend keeping prediction length")
        for first in range(0, len(inputs), _BATCH):
            batch = pipeline.predict_quantiles(inputs[first : first + _BATCH], horizon, [0.1, 0.5, 0.9])[0]
            found += [one.reshape(horizon, 3).numpy() for one in batch]
    return level[..., None] + unit[..., None] * np.array(found, dtype=float).reshape(-1, horizon, 3)
