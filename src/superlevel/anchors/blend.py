"""Blending point predictions into the location and scale that a frontier starts from."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from sklearn.covariance import ledoit_wolf

from superlevel.anchors.kriging import MEANS, Kriging
from superlevel.anchors.linear import Linear
from superlevel.anchors.trees import Trees
from superlevel.preprocessing.rows import Rows
from superlevel.support.arrays import Array

Predictions = dict[str, Array]
_MOST_ROWS = 50_000
_MOST_COLUMNS = 48
_LEAST_STACKED_SCALE = 0.1  # a stacked prediction that hardly varies is noise, and must not be magnified


def _means(predictions: Predictions, sources: list[str]) -> Array:
    """(n, d, sources)."""
    return np.stack([predictions[s][:, 0] if s == "kriging" else predictions[s] for s in sources], axis=-1)


def _blend_weights(means: Array, target: Array) -> Array:
    """Weights that sum to 1 and give about the least absolute error, by reweighted least squares."""
    errors = means - target[:, None]
    errors = errors / (np.abs(errors).mean() + 1e-12)
    weights = np.full(means.shape[1], 1 / means.shape[1])
    for _ in range(5):
        size = np.abs(errors @ weights)
        weighted = errors / np.sqrt(len(errors) * (size + 0.5 * np.median(size) + 1e-9))[:, None]
        weights = nnls(np.vstack([weighted, np.full(len(weights), 100.0)]), np.r_[np.zeros(len(errors)), 100.0])[0]
    return weights / weights.sum()


def blend_error(predictions: Predictions, y: Array) -> float:
    """The mean over targets of the log of the best blend's mean absolute error."""
    means, y = _means(predictions, list(predictions))[:_MOST_ROWS], y[:_MOST_ROWS]
    errors = [np.abs(means[:, j] @ _blend_weights(means[:, j], y[:, j]) - y[:, j]).mean() for j in range(y.shape[1])]
    return float(np.log(np.add(errors, 1e-12)).mean())


def _telling_columns(x: Array, y: Array, errors: Array) -> Array:
    """The features that go most with the size of the errors or, counted at a quarter, with the targets."""

    def agreement(features: Array, outcomes: Array) -> Array:
        left, right = ((a - a.mean(0)) / (a.std(0) + 1e-9) for a in (features, outcomes))
        return np.abs(left.T @ right).max(1)

    sizes = np.log(errors + 0.1)
    relevance = np.maximum.reduce([agreement(x, sizes), agreement(np.abs(x), sizes), agreement(x, y) / 4])
    return np.sort(np.argsort(-relevance, kind="stable")[:_MOST_COLUMNS])


@dataclass
class Anchor:
    """Location m = the weighted sources. Log-scale = `log_scale` + `scale_slope` * kriging's log spread.

    `sources` names the models in use, or is ["center"] for the user's own regressor. "linear" reads the
    features' normal scores, and "standardised" reads them as they came.
    `columns` are the features that the frontier sees: with hundreds, it would learn its training rows by heart.
    """

    sources: list[str]
    linear: Linear | None
    kriging: Kriging | None
    trees: Trees | None
    weights: Array
    log_scale: Array
    scale_slope: Array
    whitening: Array
    stacked_mean: Array
    stacked_scale: Array
    columns: Array
    standardised: Linear | None = None
    location_range: Array | None = None
    leeway: Array | float = 0.0

    @classmethod
    def fit(cls, models: dict, predictions: Predictions, rows: Rows, reshapes: bool) -> "Anchor":
        """From out-of-sample `predictions`. Without `reshapes` it only moves and magnifies the frontier."""
        x, y = rows.x, rows.y_dequantized
        sources, d = list(models), y.shape[1]
        means = _means(predictions, sources)
        weights = np.stack([_blend_weights(means[:_MOST_ROWS, j], y[:_MOST_ROWS, j]) for j in range(d)])
        anchor = cls(
            sources=sources,
            standardised=models.get("standardised"),
            linear=models.get("linear"),
            kriging=models.get("kriging"),
            trees=models.get("trees"),
            weights=weights,
            log_scale=np.zeros(d),
            scale_slope=np.zeros(d),
            whitening=np.eye(d),
            stacked_mean=np.zeros(1),
            stacked_scale=np.ones(1),
            columns=np.arange(x.shape[1]),
        )
        residuals = y - (means * weights).sum(-1)
        if reshapes and "kriging" in models:
            sizes = np.log(np.abs(residuals) + 0.1 * np.median(np.abs(residuals), axis=0) + 1e-6)
            spread = predictions["kriging"][:, 1] - predictions["kriging"][:, 1].mean(0)
            anchor.scale_slope = np.clip((sizes * spread).mean(0) / (spread.var(0) + 1e-3), 0, 1.2)
        residuals = residuals / np.exp(anchor._log_scale(predictions))
        typical = 1.15 * np.abs(residuals).mean(0 if reshapes else None) + 1e-4
        anchor.log_scale += np.log(typical)
        if reshapes and d > 1:
            covariance = ledoit_wolf(np.clip(residuals / typical, -4, 4), assume_centered=True)[0]
            anchor.whitening = np.tril(np.linalg.inv(np.linalg.cholesky(covariance + 1e-3 * np.eye(d))))
        if x.shape[1] > _MOST_COLUMNS:
            anchor.columns = _telling_columns(x[:20_000], y[:20_000], np.abs(residuals / typical)[:20_000])
        stacked = anchor._stacked(predictions)[0]
        anchor.stacked_mean, anchor.stacked_scale = stacked.mean(0), np.maximum(stacked.std(0), _LEAST_STACKED_SCALE)
        anchor.location_range = np.quantile(stacked[:, :d], [0, 1], axis=0)
        if "standardised" in models:
            anchor.leeway = np.quantile(np.abs(stacked[:, :d] - predictions["standardised"]), 0.95, axis=0)
        return anchor

    def predict(self, x: Array, standardised: Array | None, center: Array | None) -> Predictions:
        if center is not None:
            return {"center": center}
        predictions = {name: getattr(self, name).predict(x) for name in self.sources if name != "standardised"}
        if self.standardised is not None and standardised is not None:
            line, beyond = self.standardised.predict(standardised), self.standardised.beyond_the_range(standardised)
            # The other sources stop at the training range. From there on they follow the line, but not far past it:
            # where columns are nearly the same, their slopes cancel in the line and not in `beyond`.
            for name, predicted in predictions.items():
                for mean in [predicted[:, i] for i in MEANS] if name == "kriging" else [predicted]:
                    mean += np.clip(
                        beyond, np.minimum(line - mean - self.leeway, 0), np.maximum(line - mean + self.leeway, 0)
                    )
            predictions["standardised"] = line
        return predictions

    def inputs(self, x: Array, predictions: Predictions) -> Array:
        """What an `Anchored` frontier takes: features, the sources' stacked predictions, location and log-scale."""
        stacked, location, log_scale = self._stacked(predictions)
        stacked = np.clip((stacked - self.stacked_mean) / self.stacked_scale, -5, 5)
        return np.concatenate([x[:, self.columns], stacked, location, log_scale], axis=1, dtype=np.float32)

    def _log_scale(self, predictions: Predictions) -> Array:
        if "kriging" in self.sources:
            return self.log_scale + self.scale_slope * predictions["kriging"][:, 1]
        return np.broadcast_to(self.log_scale, predictions[self.sources[0]].shape)

    def _stacked(self, predictions: Predictions) -> tuple[Array, Array, Array]:
        means = _means(predictions, self.sources)
        location, log_scale = (means * self.weights).sum(-1), self._log_scale(predictions)
        seen = location if self.location_range is None else np.clip(location, *self.location_range)
        stacked, others = [seen], list(np.moveaxis(means, -1, 0)) if len(self.sources) > 1 else []
        if "kriging" in self.sources:
            _, log_spread, log_roughness, nearest, average = np.moveaxis(predictions["kriging"], 1, 0)
            stacked += [log_spread, log_roughness - log_spread]
            others += [nearest, average]
        stacked += [np.arcsinh((other - location) / np.exp(log_scale)) for other in others]
        return np.concatenate(stacked, axis=1), location, log_scale
