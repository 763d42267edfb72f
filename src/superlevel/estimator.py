"""SLSRegressor: a scikit-learn facade over the stages."""

from dataclasses import fields, replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from superlevel.errors import InputError
from superlevel.frontiers.recipe import Objective
from superlevel.model import calibrating, decisions, problems, stages
from superlevel.model.fitted import Model
from superlevel.model.recalibrating import conformalized
from superlevel.model.settings import Settings
from superlevel.model.storage import load_model, save_model
from superlevel.preprocessing.support import Bounds
from superlevel.preprocessing.targets import read_points, read_weights, target_frame
from superlevel.regions import Regions
from superlevel.regions.scenarios import scenarios
from superlevel.support.arrays import Array
from superlevel.support.devices import resolve_device
from superlevel.support.limits import check_width
from superlevel.tables.frames import as_frame, has_names, in_pandas
from superlevel.tables.names import find

if TYPE_CHECKING:
    from superlevel.frontiers.base import Frontier

# What models of the first release, which had none of these arguments, did.
_ADDED_ARGUMENTS: dict[str, Any] = {"bounds": None, "split": "random", "delay": None}


class SLSRegressor(RegressorMixin, BaseEstimator):
    """Learns, for each row of features, the smallest region that holds the targets with probability `tau`.

    Parameters
    ----------
    tau : the level that the regions are trained for. Any other level can be asked for later.
    preset : "tuned" or "paper".
    frontier : "auto", "mixture", "interval", "sphere", "ellipsoid", "flow", "unit_flow", "union", or a `Frontier`.
    n_components : the number of pieces in a mixture or a union. None lets the preset choose.
    objective : "auto", "volume", "log_volume", "quantile", "likelihood", or a function h(t, x) of torch tensors.
    target_transform : "auto" or "standard" make regions smallest in own units, "quantile" or "log" after that map.
    bounds : "auto" finds the targets' ranges, a dict such as {"price": (0, None)} gives them, and None has none.
    split : "random", or "ordered" for rows in time order.
    delay : for ordered rows, how many rows later a row's targets become known.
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
        frontier: "str | type[Frontier]" = "auto",
        n_components: int | None = None,
        objective: Objective = "auto",
        target_transform: str = "auto",
        bounds: Bounds = "auto",
        split: str = "random",
        delay: int | None = None,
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
        self.bounds = bounds
        self.split = split
        self.delay = delay
        self.refiner = refiner
        self.tabicl_path = tabicl_path
        self.center = center
        self.calibration_size = calibration_size
        self.effort = effort
        self.device = device
        self.checkpoint_dir = checkpoint_dir
        self.verbose = verbose
        self.random_state = random_state

    def fit(
        self,
        X: Any,
        y: Any,
        eval_set: Any = None,
        groups: Any = None,
        *,
        subjects: Any = None,
        sample_weight: Any = None,
    ) -> "SLSRegressor":
        """Sets aside its own calibration rows, and its own validation rows unless `eval_set=(X, y)` brings them."""
        settings, X = self._settings(), in_pandas(X)
        frame, targets, named = as_frame(X), target_frame(y), has_names(X)
        check_width(frame.shape[1], targets.shape[1])
        if not frame.shape[1]:
            raise InputError(
                f"Found 0 feature(s) (shape={frame.shape}) while a minimum of 1 is required. "
                "For regions without features, pass one constant column."
            )
        problem = problems.without_subject_column(problems.problem_of(frame, targets, groups, subjects, sample_weight))
        if eval_set is not None:
            problem = problems.with_validation_rows(problem, eval_set, named)
        split = stages.split_rows(problem, settings, own_validation_rows=len(problem) - len(frame))
        prepared = stages.preprocess(problem, split, settings, named)
        model = stages.fit_model(prepared, settings, self.checkpoint_dir)
        return self.adopt(model, flat=np.asarray(in_pandas(y)).ndim == 1)

    def conformalize(
        self, X: Any, y: Any, groups: Any = None, *, subjects: Any = None, sample_weight: Any = None, like: Any = None
    ) -> "SLSRegressor":
        """Calibrate, or calibrate afresh, on rows that the model has not seen. Nothing is retrained.

        `like` holds features as new rows will have them, from which the rows' weights are estimated.
        """
        model = self._fitted()
        targets = problems.named_targets(y, model.target_names)
        problem = problems.problem_of(model.align(X), targets, groups, subjects, sample_weight)
        self.model_ = conformalized(model, problem, None if like is None else model.align(like))
        return self

    def update(self, X: Any, y: Any, groups: Any = None) -> "SLSRegressor":
        """Tell a model of ordered rows about the next ones whose targets have come in. No network is retrained."""
        model = self._fitted()
        if model.series is None:
            raise InputError(
                'update is for a model fitted with split="ordered". To renew any other, call conformalize.'
            )
        frame, clock = model.align(X), model.series.clock
        if not len(frame):
            return self
        problem = problems.problem_of(frame, problems.named_targets(y, model.target_names), groups)
        times = np.full(len(frame), np.nan)
        if clock is not None:  # the time column need not be a feature
            column = find(clock.column, as_frame(X).columns)
            times = clock.times(frame if column is None else as_frame(X).rename(columns={column: clock.column}))
        self.model_ = calibrating.updated(model, frame, problem.targets.to_numpy(), problem.groups, times)
        return self

    @property
    def monitor_(self) -> pd.DataFrame:
        """For each row that was passed to `update`: inside, size, running coverage, p-value and drift alarm."""
        series = self._fitted().series
        if series is None:
            raise AttributeError('monitor_ is for a model fitted with split="ordered".')
        return series.monitor.table(series.clock)

    def predict(self, X: Any) -> Array:
        """The most central point of each region: (n, d), or (n,) if y had one dimension."""
        model = self._fitted()
        cases = model.read(X).cases
        centers = Regions(model.tau, cases, np.zeros(len(cases)), np.zeros(len(cases))).center()
        return centers[:, 0] if self._flat else centers

    def predict_region(
        self,
        X: Any,
        tau: float | None = None,
        groups: Any = None,
        *,
        given: Any = None,
        targets: Any = None,
        confidence: float | None = None,
        sample_weight: Any = None,
    ) -> Any:
        """The `Regions` at the model's level, or at `tau`. Those of different levels are nested.

        `given` holds targets that are already known, and `targets` names the ones that regions are wanted for.
        """
        model, cases, query = self._question(X, tau, groups, confidence, sample_weight)
        if given is None and targets is None:
            return model.at_level(model.measure(cases)[0], query)
        wanted, known = problems.read_view(given, targets, model.target_names, len(cases))
        return decisions.regions_in_view(model, cases, query, wanted, known)

    def predict_box(
        self,
        X: Any,
        tau: float | None = None,
        groups: Any = None,
        *,
        confidence: float | None = None,
        sample_weight: Any = None,
    ) -> Array:
        """(n, d, 2): one interval for each target, all of which hold at once with probability tau."""
        return decisions.intervals(*self._question(X, tau, groups, confidence, sample_weight))

    def predict_total(
        self,
        X: Any,
        weights: Any = None,
        tau: float | None = None,
        groups: Any = None,
        *,
        confidence: float | None = None,
        sample_weight: Any = None,
    ) -> Array:
        """(n, 2): an interval for `weights` . y, by default the targets' sum."""
        question = self._question(X, tau, groups, confidence, sample_weight)
        return decisions.intervals(*question, read_weights(weights, self.target_names_))[:, 0]

    def scenarios(self, X: Any, n_scenarios: int = 100, random_state: Any = 0) -> Array:
        """(n, n_scenarios, d): draws that are as likely as the truth."""
        return scenarios(self._fitted().read(X).cases, n_scenarios, random_state)

    def contains(
        self,
        X: Any,
        y: Any,
        tau: float | None = None,
        groups: Any = None,
        *,
        confidence: float | None = None,
        sample_weight: Any = None,
    ) -> Array:
        """`predict_region(X).contains(y)`, in one pass."""
        model = self._fitted()
        calibration = model.require_calibration()
        scores, estimated = model.scores(X, y)
        query = model.query(len(scores), estimated, tau, groups, confidence, sample_weight)
        return (calibration.thresholds(query) >= scores.T).T

    def p_values(
        self, X: Any, y: Any, groups: Any = None, *, per_target: bool = False, sample_weight: Any = None
    ) -> Array:
        """Small means surprising. A point is inside the region of level tau exactly when p > 1 - tau.

        With `per_target`, (n, d): how surprising each target is, given the others.
        """
        if per_target:
            model, cases, query = self._question(X, None, groups, None, sample_weight)
            values = read_points(problems.named_targets(y, model.target_names), model.target_names)
            if len(values) != len(cases):
                raise InputError(f"X has {len(cases)} rows, but the targets have shape {values.shape}.")
            return decisions.p_values_by_target(model, cases, query, values)
        model = self._fitted()
        calibration = model.require_calibration()
        scores, estimated = model.scores(X, y)
        return calibration.p_values(scores, model.query(len(scores), estimated, None, groups, None, sample_weight))

    def volume(self, X: Any, tau: float | None = None, groups: Any = None, space: str = "original") -> Array:
        return np.asarray(self.predict_region(X, tau, groups).volume(space))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Minus the mean log of volume^(1/d), in y's units, with the regions rescaled to hold `tau` of these rows.

        Higher is better, and a model gains nothing by covering too little. A point mass counts with its nominal width.
        """
        model = self._fitted()
        targets = problems.named_targets(y, model.target_names)
        problem = problems.problem_of(model.align(X), targets, sample_weight=sample_weight)
        problem = problem.take(stages.usable_rows(problem, targets.to_numpy(), model.target_names))
        regions, scores = model.measure(model.read(problem.features).cases, problem.targets.to_numpy()[:, None])
        threshold = np.quantile(scores[:, 0], model.tau, method="inverted_cdf", weights=problem.weights)
        log_volumes = replace(regions, conformal_threshold=np.full(len(regions), float(threshold))).log_volumes(
            ["nominal"], rough=True
        )
        return -float(np.average(log_volumes[:, 0], weights=problem.weights)) / targets.shape[1]

    def save(self, folder: str | Path) -> None:
        """Write the model, with no pickle, for `superlevel.load`."""
        save_model(folder, self._fitted(), self.get_params(deep=False), self._flat)

    @classmethod
    def load(cls, folder: str | Path, frontier: "type[Frontier] | None" = None, center: Any = None) -> "SLSRegressor":
        """Open a saved model. No code is stored, so a `frontier` or `center` class of your own is passed again."""
        saved = load_model(folder, frontier, center)
        return cls(**_ADDED_ARGUMENTS | saved.parameters).adopt(saved.model, saved.flat)

    def leaving_out(self, *ingredients: str) -> "SLSRegressor":
        """Fit without these ingredients of the tuned recipe, to measure what they buy."""
        self._without = ingredients
        return self

    def adopt(self, model: Model, flat: bool = False) -> "SLSRegressor":
        """Take on a model that the stages have fitted. `flat` says that y had one dimension."""
        features = model.preprocessor.features
        self.model_, self._flat = model, flat
        self.n_features_in_ = len(features.names)
        self.__dict__.pop("feature_names_in_", None)
        if features.named:
            self.feature_names_in_ = np.array(features.names, dtype=object)
        self.target_names_ = list(model.target_names)
        self.n_components_ = model.frontier.n_components
        self.refiner_ = model.refiner.name
        self.history_ = pd.DataFrame(model.frontier.history)
        self.window_gain_ = model.frontier.window_gain
        return self

    def _question(self, X: Any, tau: Any, groups: Any, confidence: Any, sample_weight: Any) -> tuple[Model, Any, Any]:
        model = self._fitted()
        model.require_calibration()
        reading = model.read(X)
        return (
            model,
            reading.cases,
            model.query(len(reading.cases), reading.weights, tau, groups, confidence, sample_weight),
        )

    def _settings(self) -> Settings:
        generator = check_random_state(self.random_state)
        seed = int(self.random_state) if isinstance(self.random_state, Integral) else int(generator.randint(2**31))
        own = self.get_params(deep=False) | {"without": self._without}
        settings = Settings(seed=seed, **{one.name: own[one.name] for one in fields(Settings) if one.name in own})
        resolve_device(settings.device)
        return settings

    def _fitted(self) -> Model:
        check_is_fitted(self)
        return self.model_

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(_ADDED_ARGUMENTS | state)
        if "model_" in state:  # an older pickle lacks the attributes that were added since
            self.adopt(self.model_, self._flat)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.sparse = True
        tags.target_tags.multi_output = True
        tags.regressor_tags.poor_score = True  # `score` is not R²
        return tags


load = SLSRegressor.load
