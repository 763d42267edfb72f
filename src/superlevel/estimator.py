"""SLSRegressor: a scikit-learn facade over the stages."""

from dataclasses import fields, replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, check_random_state

from superlevel.calibration.guarantee import Guarantee
from superlevel.errors import InputError
from superlevel.frontiers.recipe import Objective
from superlevel.model import problems, stages, updating
from superlevel.model.fitted import Model
from superlevel.model.predicting import PredictionMixin
from superlevel.model.recalibrating import conformalized
from superlevel.model.scoring import ScoringMixin
from superlevel.model.settings import Settings
from superlevel.model.storage import load_model, save_model
from superlevel.model.tabulating import TableMixin
from superlevel.model.transformer import with_transformed_features
from superlevel.preprocessing.support import Bounds
from superlevel.preprocessing.targets import target_frame
from superlevel.support.devices import resolve_device
from superlevel.support.limits import check_width
from superlevel.tables.frames import as_frame, has_names, in_pandas
from superlevel.tables.names import find

if TYPE_CHECKING:
    from superlevel.frontiers.base import Frontier

# What models of the first release, which had none of these arguments, did.
_ADDED_ARGUMENTS: dict[str, Any] = {
    "bounds": None,
    "split": "random",
    "delay": None,
    "preprocessor": None,
    "constraints": None,
    "label_targets": None,
}


class SLSRegressor(PredictionMixin, TableMixin, ScoringMixin, RegressorMixin, BaseEstimator):
    """Predict the smallest region that holds one or several targets with probability `tau`.

    This is super-level-set regression [1]_ with conformal calibration. One fit gives regions, boxes, an interval
    for each target and intervals for totals, at any level. A table is an array, a sparse matrix, or a frame of pandas,
    Polars or Arrow. It may have missing values, and columns of numbers, text, categories, booleans and dates.

    Parameters
    ----------
    tau : float, default=0.9
        The coverage level that the regions are trained for. Any other level can be asked for later.
    preset : {"tuned", "paper"}, default="tuned"
        The recipe: ours, or the one in the paper.
    frontier : str or subclass of Frontier, default="auto"
        The family of the regions' shapes: "mixture", "shared_ellipsoid", "interval", "sphere", "ellipsoid", "flow",
        "unit_flow" or "union". With "auto", the preset and the number of targets choose. Only "shared_ellipsoid" takes
        more than 64 targets.
    n_components : int, optional
        The number of components of a mixture or a union. By default, the preset chooses.
    objective : str or callable, default="auto"
        What training minimises: "volume", "log_volume", "quantile", "likelihood", or a function ``h(t, x)`` of torch
        tensors. With "auto", the preset chooses.
    target_transform : {"auto", "standard", "quantile", "log"}, default="auto"
        With "auto" and "standard", regions are smallest in the targets' own units. With "quantile" and "log", they are
        smallest after that map.
    bounds : "auto", dict or None, default="auto"
        The targets' possible ranges: found from the training rows, given as ``{"price": (0, None)}``, or none.
    constraints : list of str, optional
        Linear equalities and inequalities that every row's targets obey, such as ``"a + b + c == 100"`` or
        ``"low <= high"``. Regions, centres, samples and scenarios obey them too. Volume leaves out the last-named
        target of each equality.
    label_targets : list of str, optional
        Targets that are labels although they hold numbers or booleans. A target that holds text always is one. A region
        is then a set of labels, each with its own region for the numeric targets.
    split : {"random", "ordered"}, default="random"
        "ordered" says that the rows are in time order, and that later ones are to be predicted.
    delay : int, optional
        For ordered rows, how many rows later a row's targets become known. By default, at the next row.
    refiner : {"auto", "tabicl", "lightgbm", "network"}, default="auto"
        The model that adjusts each row's threshold, so that coverage is even from row to row.
    tabicl_path : str, optional
        The file of TabICL's weights, if they are not to be downloaded.
    preprocessor : transformer, optional
        A scikit-learn transformer or pipeline that `X` goes through first. A copy is fitted on the training rows
        alone, so it may use the targets without voiding the guarantee. Validation and calibration rows are then
        always held out. A supervised step that takes only one target is fitted once for each.
    center : regressor, optional
        A regressor to build the regions around. It sees the output of `preprocessor`, if there is one. An unfitted
        one is cross-fitted. A fitted one must not have seen the rows that are passed to `fit`.
    calibration_size : "auto", float or int, default="auto"
        The share or the number of rows that are held out for calibration. With 0, call `conformalize` yourself.
    effort : float, default=1.0
        A factor on the length of training.
    device : {"auto", "cpu", "cuda", "mps"}, default="auto"
        Where the network is trained.
    checkpoint_dir : str or Path, optional
        A folder from which an interrupted `fit` resumes.
    verbose : bool, default=False
        Show a progress bar.
    random_state : int, RandomState or None, default=None
        The seed of the split and of training.

    Attributes
    ----------
    guarantee_ : Guarantee
        Which coverage guarantee holds, and on what assumption. It prints as one sentence.
    history_ : DataFrame
        The training curves. The column ``phase`` is "warm_up" or "window".
    window_gain_ : float
        The share by which the shrinking window cut the validation rows' size, volume^(1/d), or 0 if it was not kept.
    monitor_ : DataFrame
        For ordered rows, one line for each row that `update` has been given.
    preprocessor_ : transformer or None
        The fitted copy of `preprocessor`.
    target_names_ : list of str
        The names of the numeric targets. Those of an array are y0, y1 and so on.
    label_names_ : list of str
        The names of the targets that are labels.
    n_features_in_ : int
        The number of columns of `X` in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if they had any.
    n_components_ : int
        The number of components that the regions are made of.
    refiner_ : str
        The refiner that was used.

    References
    ----------
    .. [1] Braun, Jordan and Bach, "Super-Level-Set Regression: Conditional Quantiles via Volume Minimization",
       arXiv:2605.06210.

    Examples
    --------
    >>> import numpy as np
    >>> from superlevel import SLSRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(700, 2))
    >>> Y = X + rng.normal(size=(700, 2))
    >>> model = SLSRegressor(tau=0.9, effort=0.1, random_state=0).fit(X[:400], Y[:400])
    >>> bool(0.8 < model.contains(X[400:], Y[400:]).mean() < 0.97)
    True
    >>> model.predict_interval(X[400:]).shape
    (300, 2, 2)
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
        constraints: list[str] | None = None,
        label_targets: list[str] | None = None,
        split: str = "random",
        delay: int | None = None,
        refiner: str = "auto",
        tabicl_path: str | None = None,
        preprocessor: Any = None,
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
        self.constraints = constraints
        self.label_targets = label_targets
        self.split = split
        self.delay = delay
        self.refiner = refiner
        self.tabicl_path = tabicl_path
        self.preprocessor = preprocessor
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
        """Train the regions, and calibrate them on rows that training did not use.

        Parameters
        ----------
        X : table of shape (n, n_features)
            The features.
        y : table of shape (n, n_targets) or (n,)
            The targets. A row may have NaN for some of them, and the guarantee is then for those that it shows.
        eval_set : (X, y), optional
            Your own validation rows, which decide when training stops. By default, some rows are set aside for that.
        groups : array-like of shape (n,), optional
            Each row's Mondrian category: the guarantee then holds within each. Pass the new rows' categories at
            prediction too. These are not scikit-learn's groups, which keep rows together: for that, use `subjects`.
        subjects : array-like of shape (n,), optional
            The patient, shop or machine that each row belongs to. A subject's rows stay together in every split, and
            the guarantee is for a new subject.
        sample_weight : array-like of shape (n,), optional
            How much each row counts, in training and in the guarantee.

        Returns
        -------
        self : SLSRegressor
            The fitted estimator.
        """
        settings, X = self._settings(), in_pandas(X)
        frame, targets, named = as_frame(X), target_frame(y), has_names(X)
        check_width(frame.shape[1] if self.preprocessor is None else 0, targets.shape[1])
        if not frame.shape[1]:
            raise InputError(
                f"Found 0 feature(s) (shape={frame.shape}) while a minimum of 1 is required. "
                "For regions without features, pass one constant column."
            )
        problem = problems.problem_of(frame, targets, groups, subjects, sample_weight)
        if self.preprocessor is None:  # a preprocessor must see each column as new rows will have it
            problem = problems.without_subject_column(problem)
        if eval_set is not None:
            problem = problems.with_validation_rows(problem, eval_set, named)
        split = stages.split_rows(problem, settings, own_validation_rows=len(problem) - len(frame))
        transformer = None
        if self.preprocessor is not None:
            problem, transformer = with_transformed_features(self.preprocessor, problem, split.train, named)
        prepared = stages.preprocess(problem, split, settings, named or transformer is not None)
        model = replace(stages.fit_model(prepared, settings, self.checkpoint_dir), transformer=transformer)
        return self.adopt(model, flat=np.asarray(in_pandas(y)).ndim == 1)

    def conformalize(
        self, X: Any, y: Any, groups: Any = None, *, subjects: Any = None, sample_weight: Any = None, like: Any = None
    ) -> "SLSRegressor":
        """Calibrate, or calibrate afresh, on rows that the model has not seen. Nothing is retrained.

        Parameters
        ----------
        X : table of shape (n, n_features)
            The calibration rows' features.
        y : table of shape (n, n_targets)
            Their targets.
        groups : array-like of shape (n,), optional
            Each row's Mondrian category: the guarantee then holds within each. These are not scikit-learn's groups,
            which are called `subjects` here.
        subjects : array-like of shape (n,), optional
            The patient, shop or machine that each row belongs to.
        sample_weight : array-like of shape (n,), optional
            Each row's weight: under covariate shift, the ratio of the new density to the old.
        like : table of shape (m, n_features), optional
            Features as new rows will have them. The weights are then estimated from them.

        Returns
        -------
        self : SLSRegressor
            The estimator, with its new calibration.
        """
        model = self._fitted()
        targets = problems.known_targets(y, model.preprocessor)
        problem = problems.problem_of(model.align(model.transformed(X)), targets, groups, subjects, sample_weight)
        self.model_ = conformalized(model, problem, None if like is None else model.align(model.transformed(like)))
        return self

    def update(self, X: Any, y: Any, groups: Any = None) -> "SLSRegressor":
        """Give a model of ordered rows the next rows whose targets have come in. No network is retrained.

        The centres, the widths and the conformal threshold follow the new rows, which keeps coverage at `tau` in the
        long run.

        Parameters
        ----------
        X : table of shape (n, n_features)
            The features of the rows that come next, in time order.
        y : table of shape (n, n_targets)
            Their targets.
        groups : array-like of shape (n,), optional
            Each row's Mondrian category, if the model was calibrated with `groups`.

        Returns
        -------
        self : SLSRegressor
            The updated estimator.
        """
        model = self._fitted()
        if model.series is None:
            raise InputError(
                'update is for a model fitted with split="ordered". To renew any other, call conformalize.'
            )
        X = model.transformed(X)
        frame, clock = model.align(X), model.series.clock
        if not len(frame):
            return self
        problem = problems.problem_of(frame, problems.known_targets(y, model.preprocessor), groups)
        times = np.full(len(frame), np.nan)
        if clock is not None:  # the time column need not be a feature
            column = find(clock.column, as_frame(X).columns)
            times = clock.times(frame if column is None else as_frame(X).rename(columns={column: clock.column}))
        self.model_ = updating.updated(model, frame, problem.targets.to_numpy(), problem.groups, times)
        return self

    @property
    def guarantee_(self) -> Guarantee:
        """Which coverage guarantee holds, and on what assumption. It follows `conformalize`."""
        return self._fitted().guarantee

    @property
    def monitor_(self) -> pd.DataFrame:
        """For each row that was passed to `update`: inside, size, running coverage, p-value and drift alarm."""
        series = self._fitted().series
        if series is None:
            raise AttributeError('monitor_ is for a model fitted with split="ordered".')
        return series.monitor.table(series.clock)

    def save(self, folder: str | Path) -> None:
        """Write the model to a folder, without pickle, for `superlevel.load`.

        Parameters
        ----------
        folder : str or Path
            A new or empty folder, or one that holds an earlier model, which is replaced.
        """
        save_model(folder, self._fitted(), self.get_params(deep=False), self._flat)

    @classmethod
    def load(
        cls, folder: str | Path, frontier: "type[Frontier] | None" = None, center: Any = None, preprocessor: Any = None
    ) -> "SLSRegressor":
        """Open a saved model. No code is stored, so any part with a class or a function of your own is passed again.

        Parameters
        ----------
        folder : str or Path
            The folder that `save` or a pipeline wrote.
        frontier : subclass of Frontier, optional
            Your own frontier's class, if the model has one.
        center : regressor, optional
            The fitted `center`, if `save` warned that it could not be stored.
        preprocessor : transformer, optional
            The model's `preprocessor_`, if `save` warned that it could not be stored.

        Returns
        -------
        SLSRegressor
            The fitted estimator.
        """
        saved = load_model(folder, frontier, center, preprocessor)
        return cls(**_ADDED_ARGUMENTS | saved.parameters).adopt(saved.model, saved.flat)

    def leaving_out(self, *ingredients: str) -> "SLSRegressor":
        """Make the next fit do without parts of the tuned recipe, to measure what they buy.

        Parameters
        ----------
        *ingredients : str
            The parts to leave out, such as "kriging" or "trees".

        Returns
        -------
        self : SLSRegressor
            The estimator.
        """
        self._without = ingredients
        return self

    def adopt(self, model: Model, flat: bool = False) -> "SLSRegressor":
        """Take on a model that the stages have fitted, as the pipelines do.

        Parameters
        ----------
        model : Model
            The result of `superlevel.model.stages`.
        flat : bool, default=False
            Whether `y` had one dimension, so that `predict` gives one too.

        Returns
        -------
        self : SLSRegressor
            The fitted estimator.
        """
        features = model.reader
        self.preprocessor_ = None if model.transformer is None else model.transformer.steps
        self.model_, self._flat = model, flat
        self.n_features_in_ = len(features.names)
        self.__dict__.pop("feature_names_in_", None)
        if features.named:
            self.feature_names_in_ = np.array(features.names, dtype=object)
        self.target_names_ = list(model.target_names)
        self.label_names_ = list(model.label_names)
        self.n_components_ = model.frontier.n_components
        self.refiner_ = model.refiner.name
        self.history_ = pd.DataFrame(model.frontier.history)
        self.window_gain_ = model.frontier.window_gain
        return self

    def _settings(self) -> Settings:
        generator = check_random_state(self.random_state)
        seed = int(self.random_state) if isinstance(self.random_state, Integral) else int(generator.randint(2**31))
        own = self.get_params(deep=False) | {"without": self._without}
        settings = Settings(seed=seed, **{one.name: own[one.name] for one in fields(Settings) if one.name in own})
        resolve_device(settings.device)
        return settings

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
