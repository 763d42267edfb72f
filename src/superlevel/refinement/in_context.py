"""TabICL (Qu et al. 2026) as the refiner: a pretrained network that reads the scores as its context."""

import os
import threading
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from superlevel.errors import InputError
from superlevel.frontiers.scores import Scores
from superlevel.support.arrays import Array, batches
from superlevel.support.devices import resolve_device
from superlevel.support.files import sha256_of

_REPOSITORY = "jingang/TabICL"
_CHECKPOINT = "tabicl-regressor-v2-20260212.ckpt"
# Memory grows with (context + query rows) * columns, and time with their square.
_MOST_COLUMNS = 64
_MOST_CONTEXT = {"cuda": 20_000, "other": 4_000}
_QUERY_ROWS = 2_000
# TabICL puts each call's cache on its torch module, so two calls at once would read each other's. The lock is not the
# refiner's own, because a refiner must be picklable.
_ONE_CALL_AT_A_TIME = threading.Lock()


def named_weights(path: str | None) -> Path | None:
    """`path`, else the file that `SUPERLEVEL_TABICL` names."""
    if not (path := path or os.environ.get("SUPERLEVEL_TABICL")):
        return None
    if not Path(path).expanduser().is_file():
        raise InputError(f"There are no TabICL weights at {path}. Correct the path, or leave it out to download.")
    return Path(path).expanduser().absolute()


def weights_on_disk(path: str | None = None) -> Path | None:
    """`named_weights`, else Hugging Face's cache. It asks no server."""
    from huggingface_hub import try_to_load_from_cache

    if named := named_weights(path):
        return named
    cached = try_to_load_from_cache(_REPOSITORY, _CHECKPOINT)
    return Path(cached) if isinstance(cached, str) else None


def download_weights() -> Path:
    import huggingface_hub

    os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
    try:
        return Path(huggingface_hub.hf_hub_download(_REPOSITORY, _CHECKPOINT))
    except Exception as error:  # the hub's errors have no common base
        raise InputError(
            f"TabICL's weights could not be downloaded ({error}). Give {_CHECKPOINT} as tabicl_path, "
            "or use refiner lightgbm."
        ) from None


@dataclass
class TabICLRefiner:
    """Stores its context, and the path and checksum of the weights, which stay outside the model."""

    name: ClassVar[str] = "tabicl"
    columns: Array
    context: Scores
    tau: float
    seed: int
    device: str
    weights_path: str
    weights_sha256: str

    @classmethod
    def fit(
        cls, train: Scores, validation: Scores, tau: float, seed: int, device: str, weights: Path
    ) -> "TabICLRefiner":
        most = _MOST_CONTEXT.get(resolve_device(device).type, _MOST_CONTEXT["other"])
        # Validation rows come first: their scores are not flattered by training.
        rng = np.random.default_rng(seed)
        held_out = rng.permutation(len(validation.features))[: most // 2]
        trained_on = rng.permutation(len(train.features))[: most - len(held_out)]
        features = np.r_[validation.features[held_out], train.features[trained_on]]
        log_score = np.r_[validation.log_score[held_out], train.log_score[trained_on]]
        relevance = np.abs((log_score - log_score.mean()) @ (features - features.mean(0))) / (features.std(0) + 1e-9)
        columns = np.sort(np.argsort(-relevance, kind="stable")[:_MOST_COLUMNS])
        return cls(
            columns, Scores(features[:, columns], log_score), tau, seed, device, str(weights), sha256_of(weights)
        )

    @cached_property
    def _regressor(self) -> Any:
        from tabicl import TabICLRegressor

        from superlevel.support.randomness import seeded

        weights = Path(self.weights_path)
        if not weights.is_file():
            weights = weights_on_disk() or download_weights()
        if sha256_of(weights) != self.weights_sha256:
            raise InputError(
                f"The TabICL weights at {weights} are not those that this model was calibrated with (wrong "
                f"checksum). Put the original file at {self.weights_path}, or name it in SUPERLEVEL_TABICL."
            )
        try:
            device = resolve_device(self.device)
        except InputError:  # fitted on a machine with another device
            device = resolve_device("auto")
        regressor = TabICLRegressor(
            n_estimators=4, batch_size=1, model_path=weights, allow_auto_download=False, device=device,
            kv_cache=True, random_state=self.seed,
        )  # fmt: skip
        try:
            with seeded(self.seed):
                return regressor.fit(self.context.features, self.context.log_score)
        except Exception as error:  # torch reports a bad file in many ways
            raise InputError(f"TabICL can't use the weights at {weights} ({error}). Download them again.") from error

    def log_quantile(self, features: Array) -> Array:
        if not len(features):
            return np.zeros(0)
        with _ONE_CALL_AT_A_TIME:
            parts = [
                self._regressor.predict(features[rows][:, self.columns], output_type="quantiles", alphas=[self.tau])
                for rows in batches(len(features), _QUERY_ROWS)
            ]
        return np.concatenate(parts).reshape(-1).astype(float)
