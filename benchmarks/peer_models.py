"""The peers of `make peers`. Each fits on arrays, and sizes its regions to hold `tau` of the test rows."""

import copy
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import torch
import zuko
from catboost import CatBoostRegressor
from ngboost import NGBRegressor
from ngboost.distns import MultivariateNormal, Normal
from scipy.special import logsumexp
from sklearn.model_selection import KFold
from sklearn.tree import DecisionTreeRegressor

from superlevel.experiments.baselines.boosted import BonferroniBox
from superlevel.preprocessing.rows import Rows
from superlevel.support.arrays import Array, batches

N_DRAWS = 300  # for each test row, to find its highest-density region and that region's volume
N_FLOWS, N_FOLDS, N_FLOW_FEATURES = 3, 4, 12
STEPS_A_ROUND, PATIENCE = 25, 5


class Peer(Protocol):
    def __init__(self, x: Array, y: Array, tau: float) -> None: ...

    def log_volumes(self, x: Array, y: Array) -> Array: ...


def holding(scores: Array, tau: float) -> float:
    return float(np.quantile(scores, tau, method="inverted_cdf"))


class Mapie:
    """MAPIE's conformalized quantile regression on LightGBM: an interval for each target, at a Bonferroni level."""

    def __init__(self, x: Array, y: Array, tau: float) -> None:
        n, fewest = len(x), y.shape[1] / (1 - tau) + 2  # MAPIE refuses to calibrate on fewer rows
        learning = min(0.85, 1 - fewest / n)
        parts = np.split(np.random.default_rng(0).permutation(n), [int((learning - 0.1) * n), int(learning * n)])
        train, validation, calibration = (Rows(x[rows], y[rows], y[rows]) for rows in parts)
        self.box = BonferroniBox(train, validation, calibration, tau, seed=0)
        self.tau, self.least_reach = tau, 0.025 * y.std(0)  # quantiles that cross could never be widened

    def log_volumes(self, x: Array, y: Array) -> Array:
        ends = self.box.bounds(x)
        reach = np.maximum(np.diff(ends)[..., 0] / 2, self.least_reach)
        factor = holding((np.abs(y - ends.mean(-1)) / reach).max(1), self.tau)
        return np.log(2 * factor * reach).sum(1)


@dataclass
class Unskewed:
    """z = (asinh(y / unit) - mean) / scale. Without it, a normal distribution would be no match on skewed targets."""

    unit: Array
    mean: Array
    scale: Array

    @classmethod
    def fit(cls, y: Array) -> "Unskewed":
        """Each target takes the unit that makes it likeliest to be normal. The largest leaves it straight."""
        units = np.logspace(-2, 3, 6)[:, None, None] * y.std(0)
        losses = np.log(np.arcsinh(y / units).std(1)) + np.log(np.hypot(y, units)).mean(1)
        unit = units[losses.argmin(0), 0, np.arange(y.shape[1])]
        transformed = np.arcsinh(y / unit)
        return cls(unit, transformed.mean(0), transformed.std(0))

    def __call__(self, y: Array) -> Array:
        return (np.arcsinh(y / self.unit) - self.mean) / self.scale

    def log_jacobian(self, z: Array) -> Array:
        """log |dy / dz|."""
        transformed = self.mean + self.scale * z
        return (np.log(self.unit * self.scale / 2) + np.logaddexp(transformed, -transformed)).sum(-1)


class DensityPeer:
    """Gives each row its highest-density region in own units, all at one nominal level (the C-HDR score)."""

    def __init__(self, x: Array, y: Array, tau: float) -> None:
        self.tau, self.unskewed = tau, Unskewed.fit(y)
        self.fit(x, self.unskewed(y))

    def fit(self, x: Array, z: Array) -> None:
        raise NotImplementedError

    def with_draws(self, x: Array, z: Array) -> tuple[Array, Array]:
        """(n, 1 + N_DRAWS, d) points, which are `z` and then draws, and their log densities."""
        raise NotImplementedError

    def log_volumes(self, x: Array, y: Array) -> Array:
        points, log_density = self.with_draws(x, self.unskewed(y))
        log_density = log_density - self.unskewed.log_jacobian(points)
        at_truth, at_draws = log_density[:, :1], log_density[:, 1:]
        n_inside = max(int(holding((at_draws > at_truth).sum(1), self.tau)), 1)
        # A set's volume is the mean, over draws, of 1 / density for those inside it.
        return logsumexp(np.sort(-at_draws, axis=1)[:, :n_inside], axis=1) - np.log(N_DRAWS)


class NGBoost(DensityPeer):
    """A normal distribution whose mean and full covariance are boosted, with early stopping."""

    def fit(self, x: Array, z: Array) -> None:
        d, rng = z.shape[1], np.random.RandomState(0)
        validation, train = np.split(rng.permutation(len(x)), [len(x) // 6])
        z = z if d > 1 else z[:, 0]
        self.model = NGBRegressor(
            MultivariateNormal(d) if d > 1 else Normal,
            Base=DecisionTreeRegressor(max_depth=4, min_samples_leaf=10, max_features=0.5, random_state=0),
            learning_rate=0.04,
            minibatch_frac=0.5,
            verbose=False,
            random_state=rng,
        )
        self.model.fit(x[train], z[train], x[validation], z[validation], early_stopping_rounds=20)

    def with_draws(self, x: Array, z: Array) -> tuple[Array, Array]:
        found = self.model.pred_dist(x, max_iter=self.model.best_val_loss_itr + 1)
        covariance = found.cov if z.shape[1] > 1 else found.var[:, None, None]
        normal = torch.distributions.MultivariateNormal(
            torch.tensor(found.loc.reshape(z.shape)), scale_tril=torch.tensor(np.linalg.cholesky(covariance))
        )
        points = torch.cat([torch.tensor(z)[None], normal.sample((N_DRAWS,))])
        return points.numpy().swapaxes(0, 1), normal.log_prob(points).numpy().T


class CatBoostWithFlow(DensityPeer):
    """CatBoost predicts the centre. An ensemble of conditional spline flows models its out-of-fold errors."""

    def fit(self, x: Array, z: Array) -> None:
        self.boosters, center = [], np.empty_like(z)
        for train, held in KFold(N_FOLDS, shuffle=True, random_state=0).split(x):
            booster = CatBoostRegressor(
                iterations=400, learning_rate=0.08, depth=6 if len(x) > 1000 else 4, border_count=64, rsm=0.5,
                loss_function="MultiRMSE" if z.shape[1] > 1 else "RMSE", early_stopping_rounds=40, thread_count=1,
                verbose=False, allow_writing_files=False,
            )  # fmt: skip
            self.boosters.append(booster.fit(x[train], z[train], eval_set=(x[held], z[held])))
            center[held] = booster.predict(x[held], thread_count=1).reshape(len(held), -1)
        self.features = np.argsort(sum(one.feature_importances_ for one in self.boosters))[-N_FLOW_FEATURES:]
        self.scale = 2 * (z - center).std(0)  # the splines end at 5, which is then 10 standard deviations
        context, errors = self._context(x, center), torch.tensor((z - center) / self.scale).float()
        splits = list(KFold(6, shuffle=True, random_state=1).split(x))[:N_FLOWS]
        self.flows = [trained_flow(context, errors, *map(torch.tensor, split)) for split in splits]

    def _context(self, x: Array, center: Array) -> torch.Tensor:
        return torch.tensor(np.c_[center, np.arcsinh(x[:, self.features])]).float()

    @torch.no_grad()
    def with_draws(self, x: Array, z: Array) -> tuple[Array, Array]:
        center = np.mean([one.predict(x, thread_count=1).reshape(z.shape) for one in self.boosters], axis=0)
        context, truth = self._context(x, center), torch.tensor((z - center) / self.scale).float()
        errors, log_density = [], []
        for rows in batches(len(x), 50):
            members = [flow(context[rows]) for flow in self.flows]
            errors.append(torch.cat([truth[None, rows], *(one.sample((N_DRAWS // N_FLOWS,)) for one in members)]))
            log_density.append(torch.stack([one.log_prob(errors[-1]) for one in members]).logsumexp(0))
        points = center + self.scale * torch.cat(errors, dim=1).numpy()
        return points.swapaxes(0, 1), torch.cat(log_density, dim=1).numpy().T - np.log(N_FLOWS * self.scale.prod())


def trained_flow(
    context: torch.Tensor, errors: torch.Tensor, train: torch.Tensor, held: torch.Tensor
) -> zuko.flows.Flow:
    """The checkpoint with the best likelihood on the `held` rows."""
    d = errors.shape[1]
    flow = zuko.flows.NSF(d, context.shape[1], bins=12, transforms=2, hidden_features=(48, 48), passes=min(d, 2))
    optimizer = torch.optim.AdamW(flow.parameters(), lr=3e-3, weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.ReduceLROnPlateau(optimizer, factor=0.8, patience=0, threshold=0)
    losses: list[float] = []
    while not losses or len(losses) - np.argmin(losses) <= PATIENCE:
        for batch in train[torch.randint(len(train), (STEPS_A_ROUND, 256))]:
            optimizer.zero_grad()
            flow(context[batch]).log_prob(errors[batch]).mean().neg().backward()
            optimizer.step()
        with torch.no_grad():  # the floor keeps one outlier from choosing the checkpoint
            losses.append(-flow(context[held]).log_prob(errors[held]).clamp(min=-30 * d).mean().item())
        schedule.step(losses[-1])
        if losses[-1] == min(losses):
            best = copy.deepcopy(flow)
    return best


PEERS: dict[str, type[Peer]] = {"MAPIE": Mapie, "NGBoost": NGBoost, "CatBoost with a flow": CatBoostWithFlow}
