"""SLSRegressor: a scikit-learn facade over the stages."""

from dataclasses import fields, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from superlevel.calibration.scores import group_labels
from superlevel.datasets.problem import Problem
from superlevel.errors import InputError
from superlevel.frontiers.base import Frontier
from superlevel.model import stages
from superlevel.model.fitted import Model
from superlevel.model.settings import Settings
from superlevel.model.storage import load_model, save_model
from superlevel.preprocessing.features import FeatureEncoder, as_frame, has_names
from superlevel.preprocessing.rows import complete_rows
from superlevel.preprocessing.seen import row_hashes, warn_if_seen
from superlevel.preprocessing.targets import read_targets, target_frame
from superlevel.regions import Regions
from superlevel.support.arrays import Array, batches
from superlevel.support.limits import check_width
from superlevel.training.objectives import Objective


class SLSRegressor(RegressorMixin, BaseEstimator):
    """Learns, for each row of features, the smallest region that holds the targets with probability `tau`.

    Parameters
    ----------
    tau : the level that the regions are trained for. Any other level can be asked for later.
    preset : "tuned" or "paper".
    frontier : "auto", "interval", "sphere", "ellipsoid", "flow", "unit_flow", "union", or a `Frontier` subclass.
    n_components : the number of pieces in a union. None lets the preset choose.
    objective : "auto", "volume", "log_volume", "quantile", "likelihood", or a function h(t, x) of torch tensors.
    target_transform : "quantile", "standard" or "log". A region is smallest in the transformed space.
    refiner : "auto", "tabicl", "lightgbm" or "network".
    tabicl_path : TabICL's weights, if they are not to be downloaded.
    center : a regressor to build on. An unfitted one is cross-fitted; a fitted one must not have seen these rows.
    calibration_size : "auto", a share or a number of rows. With 0, call `conformalize` yourself.
    effort : a factor on the length of training.
    device : "auto", "cpu", "cuda" or "mps", for training.
    checkpoint_dir : a folder from which an interrupted `fit` resumes.
    verbose : show a progress bar.
    random_state : the seed.
    """

    folder_: str
    _without: tuple[str, ...] = ()

    def __init__(
        self,
        tau: float = 0.9,
        *,
        preset: str = "tuned",
        frontier: str | type[Frontier] = "auto",
        n_components: int | None = None,
        objective: Objective = "auto",
        target_transform: str = "quantile",
        refiner: str = "auto",
        tabicl_path: str | None = None,
        center: Any = None,
        calibration_size: float | str = "auto",
        effort: float = 1.0,
        device: str = "auto",
        checkpoint_dir: str | Path | None = None,
        verbose: bool = False,
        random_state: Any = None,
    ) -> None:
        self.tau = tau
        self.preset = preset
        self.frontier = frontier
        self.n_components = n_components
        self.objective = objective
        self.target_transform = target_transform
        self.refiner = refiner
        self.tabicl_path = tabicl_path
        self.center = center
        self.calibration_size = calibration_size
        self.effort = effort
        self.device = device
        self.checkpoint_dir = checkpoint_dir
        self.verbose = verbose
        self.random_state = random_state

    def fit(self, X: Any, y: Any, eval_set: Any = None, groups: Any = None) -> "SLSRegressor":
        """Sets aside its own calibration rows, and its own stopping rows unless `eval_set=(X, y)` brings them."""
        settings = self._settings()
        named = has_names(X)
        frame, targets = as_frame(X), target_frame(y)
        check_width(frame.shape[1], targets.shape[1])
        if not frame.shape[1]:
            raise InputError(
                f"Found 0 feature(s) (shape={frame.shape}) while a minimum of 1 is required. "
                "For regions without features, pass one constant column."
            )
        names = list(targets.columns)
        labels = None if groups is None else group_labels(groups, len(frame))
        _check_lengths(frame, targets)
        problem, own_stop_rows = Problem(frame, targets, labels), 0
        if eval_set is not None:
            stop_X, stop_y = eval_set[0] if len(eval_set) == 1 else eval_set
            stop_frame = FeatureEncoder(list(frame.columns), named, []).align(stop_X, every_column=True)
            stop_targets = pd.DataFrame(read_targets(stop_y, names), columns=names)
            _check_lengths(stop_frame, stop_targets)
            problem = Problem(pd.concat([frame, stop_frame]), pd.concat([targets, stop_targets]), labels)
            own_stop_rows = len(stop_frame)
        split = stages.split_rows(problem, settings, own_stop_rows=own_stop_rows)
        prepared = stages.preprocess(problem, split, settings, named)
        model = stages.fit_model(prepared, settings, self.checkpoint_dir)
        return self.adopt(model, flat=np.asarray(y).ndim == 1)

    def conformalize(self, X: Any, y: Any, groups: Any = None) -> "SLSRegressor":
        """Calibrate, or calibrate afresh, on rows that the model has not seen. Nothing is retrained."""
        model = self._fitted()
        preprocessor = model.preprocessor
        frame, values, labels = _complete(model.align(X), y, preprocessor.targets.names, groups)
        warn_if_seen(model.seen, row_hashes(preprocessor.features, frame, values))
        self.model_ = model.conformalized(preprocessor.rows(frame, values, model.center_of(frame)), labels)
        return self

    def predict(self, X: Any) -> Array:
        """The most central point of each region: (n, d), or (n,) if y had one dimension."""
        model = self._fitted()
        frame = model.align(X)
        centers = np.concatenate([model.uncalibrated(frame.iloc[rows])[0].center() for rows in batches(len(frame))])
        return centers[:, 0] if self._flat else centers

    def predict_region(self, X: Any, tau: float | None = None, groups: Any = None) -> Regions:
        """The regions at the model's level, or at `tau`. Those of different levels are nested."""
        return self._fitted().regions(X, tau, groups)

    def contains(self, X: Any, y: Any, tau: float | None = None, groups: Any = None) -> Array:
        """`predict_region(X).contains(y)`, in one pass."""
        model = self._fitted()
        calibration = model.require_calibration()
        scores = model.scores(X, y)
        return (calibration.cuts(model.level(tau), len(scores), groups) >= scores.T).T

    def p_values(self, X: Any, y: Any, groups: Any = None) -> Array:
        """Small means surprising. A point is inside the region of level tau exactly when p > 1 - tau."""
        model = self._fitted()
        return model.require_calibration().p_values(model.scores(X, y), groups)

    def volume(self, X: Any, tau: float | None = None, groups: Any = None, space: str = "original") -> Array:
        return self.predict_region(X, tau, groups).volume(space)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Minus the mean log of volume^(1/d), in y's units, with the regions rescaled to hold `tau` of these rows.

        Higher is better, and a model gains nothing by covering too little.
        """
        model = self._fitted()
        frame, values, _ = _complete(model.align(X), y, self.target_names_)
        regions, scores = model.uncalibrated(frame, values)
        cut = np.quantile(scores, model.tau, method="inverted_cdf", weights=sample_weight)
        log_volumes = replace(regions, _cut=np.full(len(regions), float(cut)))._log_volumes(rough=True)[:, 1]
        return -float(np.average(log_volumes, weights=sample_weight)) / values.shape[1]

    def save(self, folder: str | Path) -> None:
        """Write the model, with no pickle, for `superlevel.load`."""
        save_model(folder, self._fitted(), self.get_params(deep=False), self._flat)

    @classmethod
    def load(cls, folder: str | Path, frontier: type[Frontier] | None = None, center: Any = None) -> "SLSRegressor":
        """Open a saved model. No code is stored, so a `frontier` or `center` class of your own is passed again."""
        saved = load_model(folder, frontier, center)
        return cls(**saved.parameters).adopt(saved.model, saved.flat)

    def _settings(self) -> Settings:
        generator = check_random_state(self.random_state)
        seed = int(self.random_state) if isinstance(self.random_state, Integral) else int(generator.randint(2**31))
        own = self.get_params(deep=False) | {"without": self._without}
        return Settings(seed=seed, **{f.name: own[f.name] for f in fields(Settings) if f.name in own})

    def adopt(self, model: Model, flat: bool) -> "SLSRegressor":
        features = model.preprocessor.features
        self.model_, self._flat = model, flat
        self.n_features_in_ = len(features.names)
        self.__dict__.pop("feature_names_in_", None)
        if features.named:
            self.feature_names_in_ = np.array(features.names, dtype=object)
        self.target_names_ = list(model.preprocessor.targets.names)
        self.n_components_ = model.frontier.network.frontier.n_pieces
        self.refiner_ = model.refiner.name
        self.history_ = pd.DataFrame(model.frontier.history)
        return self

    def _fitted(self) -> Model:
        check_is_fitted(self)
        return self.model_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        tags.target_tags.multi_output = True
        tags.regressor_tags.poor_score = True  # `score` is not R²
        return tags


load = SLSRegressor.load


def _complete(
    frame: pd.DataFrame, y: Any, names: list[str], groups: Any = None
) -> tuple[pd.DataFrame, Array, Array | None]:
    """Features, targets and group labels of the rows that have every target."""
    values = read_targets(y, names)
    _check_lengths(frame, values)
    kept = complete_rows(values, names)
    return frame.iloc[kept], values[kept], None if groups is None else group_labels(groups, len(frame))[kept]


def _check_lengths(frame: pd.DataFrame, values: Any) -> None:
    if len(values) != len(frame):
        raise InputError(f"X has {len(frame)} rows and y has {len(values)}: inconsistent numbers of samples.")
    if not len(frame):
        raise InputError("There are no rows (0 samples). Pass at least one.")
