"""Five conformal scores on one density model, which share its samples."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from superlevel.experiments.baselines.mqf2 import MQF2, Context, log_normal
from superlevel.support.arrays import Array, batches

DENSITY_METHODS = ("C-HDR", "PCP", "CP2-PCP", "L-CP", "C-PCP")
N_SAMPLES = 100
N_PROBES = 512
_PROBE_SCALES = (1.0, 1.6)
Key = tuple[str, float]


def _rank_among(values: Tensor, reference: Tensor) -> Tensor:
    """The share of each row's sorted `reference` below `values`, joined by straight lines so that nothing ties."""
    count = reference.shape[1]
    above = torch.searchsorted(reference, values.contiguous()).clamp(1, count - 1)
    low, high = reference.gather(1, above - 1), reference.gather(1, above)
    outside = (values < reference[:, :1]) | (values > reference[:, -1:])
    nearest_end = torch.where(values < low, low, high)
    spread = (reference[:, -1:] - reference[:, :1]).clamp_min(1e-12)
    beyond = (values > high).float() + (values - nearest_end) / spread
    return (above + torch.where(outside, beyond, (values - low) / (high - low).clamp_min(1e-12))) / count


def _scores(
    model: MQF2, context: Context, y: Tensor, levels: Sequence[float], rng: torch.Generator
) -> dict[Key, Tensor]:
    samples = model.from_latent(context, torch.randn(len(y), 2 * N_SAMPLES, model.n_targets, generator=rng))
    centres, others = samples.split(N_SAMPLES, dim=1)
    usual_surprise = (-model.log_density(context, others)).sort().values
    distance, usual_distance = (torch.cdist(p - context[0], centres - context[0]).amin(-1) for p in (y, others))
    usual_distance = usual_distance.sort().values
    z, log_determinant = model.to_latent(context, y)
    shared = {
        "C-HDR": _rank_among(-log_normal(z) - log_determinant, usual_surprise),
        "PCP": distance,
        "L-CP": z.norm(dim=-1),
        "C-PCP": _rank_among(distance, usual_distance),
    }
    scores = {(method, tau): score for method, score in shared.items() for tau in levels}
    return scores | {("CP2-PCP", tau): distance / usual_distance.quantile(tau, dim=1, keepdim=True) for tau in levels}


def _probes(model: MQF2, context: Context, rng: torch.Generator) -> tuple[Tensor, Tensor]:
    """Importance samples, and the volume that each stands for. Half are drawn wider, to reach a region's edge."""
    shape = (len(context[0]), N_PROBES // len(_PROBE_SCALES), model.n_targets)
    points = model.from_latent(context, torch.cat([s * torch.randn(shape, generator=rng) for s in _PROBE_SCALES], 1))
    z, log_determinant = model.to_latent(context, points)
    log_proposal = torch.stack([log_normal(z, s) for s in _PROBE_SCALES]).logsumexp(0) - math.log(len(_PROBE_SCALES))
    return points, (-log_proposal - log_determinant).double().exp() / N_PROBES


@torch.no_grad()
def score_rows(
    model: MQF2, x: Array, y: Array, levels: Sequence[float], seed: int, thresholds: dict[Key, float] | None = None
) -> tuple[dict[Key, Array], dict[Key, Array]]:
    """Each method's score for each row and, given the methods' `thresholds`, the volume of each row's region."""
    rng = torch.Generator().manual_seed(seed)
    scores: dict[Key, list[Array]] = {}
    volumes: dict[Key, list[Array]] = {}
    for rows in batches(len(x), 24):
        context = model.context(torch.tensor(x[rows], dtype=torch.float32))
        points = torch.tensor(y[rows, None], dtype=torch.float32)
        if thresholds is not None:
            probes, weights = _probes(model, context, rng)
            points = torch.cat([points, probes], dim=1)
        for key, score in _scores(model, context, points, levels, rng).items():
            scores.setdefault(key, []).append(score[:, 0].numpy().copy())
            if thresholds is not None:
                counted = (weights * (score[:, 1:] <= thresholds[key])).sum(1).numpy()
                volumes.setdefault(key, []).append(
                    counted if math.isfinite(thresholds[key]) else np.full(len(score), np.inf)
                )
    return {k: np.concatenate(v) for k, v in scores.items()}, {k: np.concatenate(v) for k, v in volumes.items()}
