"""Forecaster: raw series in one long table, and a band for each one's whole path."""

from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from superlevel.errors import InputError, check_choice, check_level
from superlevel.model import stages
from superlevel.model.settings import Settings
from superlevel.model.storage.folders import model_folder
from superlevel.model.storage.migrations import migrated
from superlevel.regions.frames import Origin
from superlevel.regions.scenarios import scenarios
from superlevel.series import fitting, forecasts
from superlevel.series.bands import Distributions
from superlevel.series.columns import Columns, long_table
from superlevel.series.fitted import SeriesModel
from superlevel.series.frames import FrameKind
from superlevel.series.regions import PathRegions
from superlevel.series.storage import SavedForecaster
from superlevel.support.arrays import Array
from superlevel.support.files import atomic_path
from superlevel.support.records import read_record, write_record
from superlevel.tables.names import require


class Forecaster(BaseEstimator):
    """Forecast one or many raw series, with a band that holds each one's whole path with probability `tau`.

    Each series is described in its own level, scale and season, so one model serves series of any size. Tables come
    back in pandas, Polars or Arrow, as `future` was given or, without one, as the table of `fit` was.

    Parameters
    ----------
    horizon : int or list of int
        The number of steps ahead, or the steps themselves, such as ``[1, 7, 28]``.
    tau : float, default=0.9
        The probability that a band holds the whole path. Other levels can be asked for later.
    base : str or path, default="auto"
        "auto" builds on exponential smoothing, and downloads nothing. Otherwise it is Chronos-2 or Chronos-Bolt, by
        its name on the Hugging Face hub or by its folder. That needs the ``pretrained`` extra.
    effort : float, default=1.0
        A factor on the length of the network's training.
    random_state : int, RandomState or None, default=None
        The seed.

    Attributes
    ----------
    backtest_ : DataFrame
        A row for each tested series and step, with coverage and width beside those of seasonal naive.
    guarantee_ : str
        Which guarantee holds, over time or over series, and on what assumption.
    monitor_ : DataFrame
        A row for each forecast whose path has ended since the fit.
    series_ : DataFrame
        The names of the series, in the order of every answer.
    target_names_ : list of str
        The values in a path, such as ``y_in1`` to ``y_in12``.

    References
    ----------
    Angelopoulos, Candès and Tibshirani, "Conformal PID Control for Time Series Prediction", 2023.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from superlevel import Forecaster
    >>> days = pd.date_range("2024-01-01", periods=120)
    >>> table = pd.DataFrame({"ds": days, "y": np.random.default_rng(0).normal(100, 5, 120)})
    >>> list(Forecaster(3, random_state=0).fit(table).predict())
    ['ds', 'step', 'y_center', 'y_low', 'y_high']
    """

    folder_: str

    def __init__(
        self,
        horizon: int | list[int],
        tau: float = 0.9,
        *,
        base: str | Path = "auto",
        effort: float = 1.0,
        random_state: Any = None,
    ) -> None:
        self.horizon = horizon
        self.tau = tau
        self.base = base
        self.effort = effort
        self.random_state = random_state

    def fit(
        self, table: Any, time: str | None = None, series: Any = None, targets: Any = None, known: Any = None
    ) -> "Forecaster":
        """Learn from the series' history, and calibrate on a part of it that is held out.

        Parameters
        ----------
        table : DataFrame
            A row for each series and time, in any order. Rows with a blank target after a series' last value are its
            future. Columns that are not named below are used as they stood when each forecast was made.
        time : str, default=None
            The column of dates or numbers. By default it is ``ds``, or the only column of dates.
        series : str or list of str, default=None
            The columns that name a series. By default it is ``unique_id``, or one that tells the rows apart.
        targets : str or list of str, default=None
            The columns to forecast. By default it is ``y``.
        known : str or list of str, default=None
            Columns that are known in advance, such as promotions. They are used at the time being forecast.

        Returns
        -------
        Forecaster
            This forecaster, fitted.
        """
        own_seed = isinstance(self.random_state, Integral)
        seed = int(self.random_state if own_seed else check_random_state(self.random_state).randint(2**31))
        settings = Settings(tau=self.tau, effort=self.effort, seed=seed, refiner="network", without=fitting.WITHOUT)
        steps, rows = _steps(self.horizon), long_table(table)
        columns = Columns.of(rows, time, series, targets, known)
        draft = fitting.draft(fitting.plan(rows, columns, steps, str(self.base), settings.tau, seed), settings)
        model = fitting.finish(draft, stages.fit_model(draft.rows, settings))
        return self.adopt(model, FrameKind.of(table, columns.time))

    def update(self, new_rows: Any) -> "Forecaster":
        """Add later rows, or new series. Each forecast whose path has now ended moves the thresholds.

        Nothing is retrained. Series need not report together.

        Parameters
        ----------
        new_rows : DataFrame
            Rows like those of `fit`. They may fill in blanks, but a value that is given twice is refused.

        Returns
        -------
        Forecaster
            This forecaster, updated.
        """
        fitted, table = self._fitted(), long_table(new_rows)
        self.model_ = fitted.after(table) if len(table) else fitted
        return self

    def predict(self, future: Any = None, tau: float | list[float] | None = None, shape: str = "box") -> pd.DataFrame:
        """Forecast from the last value of each series.

        Parameters
        ----------
        future : DataFrame, default=None
            The series' columns, the time and the known columns, for the times being forecast.
        tau : float or list of float, default=None
            The level, by default the forecaster's own. With several, each end's column is named with its level.
        shape : {"box", "interval", "region"}, default="box"
            "box" is a band that holds the whole path with probability `tau`. "interval" holds each step by itself
            with that probability, and is narrower. "region" is the range of the joint region, and is wider.

        Returns
        -------
        DataFrame
            A row for each series and step: the series' columns, the time, ``step``, and for each target ``y`` the
            columns ``y_center``, ``y_low`` and ``y_high``.
        """
        check_choice("shape", shape, forecasts.SHAPES)
        levels = list(dict.fromkeys(self._level(one) for one in (tau if np.ndim(tau) else [tau])))  # type: ignore[arg-type, union-attr]
        table = forecasts.forecast_table(self._fitted(), self._origins(future), levels or [self._level(None)], shape)
        return self._frames_for(future).frame(table, self.model_.layout.columns.time)

    def predict_region(self, future: Any = None, tau: float | None = None) -> PathRegions:
        """Find the smallest region that holds each series' path. Unlike a band, it knows which steps move together.

        Parameters
        ----------
        future : DataFrame, default=None
            As in `predict`.
        tau : float, default=None
            The level, by default the forecaster's own.

        Returns
        -------
        PathRegions
            A region for each series, in the order of `series_`.
        """
        origins, level = self._origins(future), self._level(tau)
        found = forecasts.regions_of(self._distributions(origins), self.model_.thresholds(origins.series, level), level)
        return replace(found, origin=Origin(origins.index, np.asarray(origins.far), self._frames_for(future).library))

    def predict_total(self, future: Any = None, tau: float | None = None, target: str | None = None) -> pd.DataFrame:
        """Give an interval for each series' sum over the steps. It is narrower than the sum of the band's ends.

        Parameters
        ----------
        future : DataFrame, default=None
            As in `predict`.
        tau : float, default=None
            The level, by default the forecaster's own.
        target : str, default=None
            Of several targets, the one to sum. By default all are summed together.

        Returns
        -------
        DataFrame
            The columns ``total_low`` and ``total_high``. The series' names are the index or, in a Polars frame or an
            Arrow table, the first columns.
        """
        origins, targets = self._origins(future), self.model_.layout.columns.targets
        column = 0 if target is None else targets.index(require([target], targets)[0]) + (len(targets) > 1)
        low, high = forecasts.totals_of(
            self._distributions(origins), self.model_.thresholds(origins.series, self._level(tau))
        )
        table = pd.DataFrame({"total_low": low[:, column], "total_high": high[:, column]}, index=origins.index)
        return self._frames_for(future).frame(table)

    def scenarios(self, n_scenarios: int = 100, future: Any = None, random_state: Any = 0) -> Array:
        """Draw whole paths from the forecast distribution. They carry no coverage guarantee.

        Parameters
        ----------
        n_scenarios : int, default=100
            The number of paths for each series.
        future : DataFrame, default=None
            As in `predict`.
        random_state : int or None, default=0
            The seed.

        Returns
        -------
        ndarray of shape (n_series, n_scenarios, d)
            The series are in the order of `series_`, and the d values of a path in that of `target_names_`.
        """
        found = self._distributions(self._origins(future))
        return found.paths.values(scenarios(found.cases, n_scenarios, random_state))

    def plot(self, series: Any = None, future: Any = None, ax: Any = None, target: str | None = None) -> Any:
        """Draw one series' recent history, and its forecast as a fan of three bands.

        Parameters
        ----------
        series : label or tuple of labels, default=None
            Its name, with a label for each series column. By default it is the first series.
        future : DataFrame, default=None
            As in `predict`.
        ax : matplotlib Axes, default=None
            Where to draw. By default a new figure is made.
        target : str, default=None
            Of several targets, the one to draw. By default it is the first.

        Returns
        -------
        matplotlib Axes
        """
        from superlevel.series.drawing import plot_forecast

        fitted = self._fitted()
        keys, targets = fitted.history.keys, fitted.layout.columns.targets
        origins = self._origins(future, keys.order[:1] if series is None else keys.code_of(series))
        return plot_forecast(fitted, origins, targets.index(require([target or targets[0]], targets)[0]), ax)

    def save(self, folder: str | Path) -> None:
        """Write the forecaster, with no pickle, for `superlevel.load`. A pretrained base is stored by its name.

        Parameters
        ----------
        folder : str or path
            A new or empty folder, or one that holds an earlier model.
        """
        parameters = self.get_params() | {
            "horizon": np.asarray(self.horizon).tolist(),
            "base": str(self.base),
            "random_state": self.random_state if isinstance(self.random_state, Integral) else None,
        }
        saved = SavedForecaster(self._fitted(), parameters, self._frames)
        with atomic_path(model_folder(folder)) as partial:
            write_record(partial, saved)

    @classmethod
    def load(cls, folder: str | Path) -> "Forecaster":
        """Open a saved forecaster.

        Parameters
        ----------
        folder : str or path
            The folder that `save` wrote.

        Returns
        -------
        Forecaster
        """
        saved = read_record(Path(folder).expanduser(), migrated)
        if not isinstance(saved, SavedForecaster):
            raise InputError(f"{folder} holds no Forecaster. Fit one, or run real_data with time and ahead.")
        return cls(**saved.parameters).adopt(saved.model, saved.frames)

    def adopt(self, model: SeriesModel, frames: FrameKind | None = None) -> "Forecaster":
        """Take over a model whose stages were run one by one, as a pipeline does.

        Parameters
        ----------
        model : SeriesModel
            The result of the last stage.
        frames : FrameKind, default=None
            The kind of table to answer in. By default it is pandas.

        Returns
        -------
        Forecaster
            This forecaster, fitted.
        """
        self.model_, self._frames = model, frames or FrameKind()
        return self

    @property
    def backtest_(self) -> pd.DataFrame:
        fitted = self._fitted()
        return fitted.backtest.table(fitted.layout, fitted.history.keys.table)

    @property
    def guarantee_(self) -> str:
        return self._fitted().guarantee

    @property
    def monitor_(self) -> pd.DataFrame:
        return self._fitted().monitor_table()

    @property
    def series_(self) -> pd.DataFrame:
        keys = self._fitted().history.keys
        return keys.table.iloc[keys.order].reset_index(drop=True)

    @property
    def target_names_(self) -> list[str]:
        return self._fitted().layout.path_names

    def _fitted(self) -> SeriesModel:
        check_is_fitted(self)
        return self.model_

    def _level(self, tau: Any) -> float:
        return self._fitted().model.tau if tau is None else check_level(tau)

    def _frames_for(self, future: Any) -> FrameKind:
        return self._frames if future is None else FrameKind.of(future, self.model_.layout.columns.time)

    def _origins(self, future: Any, only: Array | None = None) -> forecasts.Origins:
        return forecasts.latest_origins(self._fitted(), None if future is None else long_table(future), only)

    def _distributions(self, origins: forecasts.Origins) -> Distributions:
        return self.model_.distributions(origins.history, origins.rows)


def _steps(horizon: Any) -> list[int]:
    steps = np.asarray(horizon)
    if steps.dtype.kind not in "iu" or steps.ndim > 1 or not steps.size or steps.min() < 1:
        raise InputError(f"horizon must be a whole number from 1 up, or a list of such steps, not {horizon!r}.")
    return np.unique(steps).tolist() if steps.ndim else list(range(1, int(steps) + 1))
