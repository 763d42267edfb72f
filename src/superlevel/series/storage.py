"""The names under which a forecaster's parts are stored. They never change, whatever the code calls them."""

from dataclasses import dataclass
from typing import Any

from superlevel.series.anchor import Anchor
from superlevel.series.backtest import Backtest
from superlevel.series.calibration import Forecasts, PathCalibration, Tracking
from superlevel.series.columns import Columns, Covariate
from superlevel.series.fitted import HeldPaths, SeriesModel
from superlevel.series.fitting import Draft, Plan
from superlevel.series.frames import FrameKind
from superlevel.series.history import History, Keys
from superlevel.series.holdout import Holdout
from superlevel.series.layout import Layout
from superlevel.series.paths import Paths
from superlevel.series.predictor import Predictor
from superlevel.series.pretrained import Pretrained
from superlevel.series.simulation import Gaps
from superlevel.series.timeline import Timeline
from superlevel.support.records import Stored, declare


@dataclass
class SavedForecaster:
    """`parameters` are the `Forecaster`'s, and `frames` is the kind of table that it was fitted on."""

    model: SeriesModel
    parameters: dict[str, Any]
    frames: FrameKind


declare(
    Stored("SavedForecaster", SavedForecaster, "model parameters frames"),
    Stored("SeriesFrameKind", FrameKind, "library time_unit"),
    Stored(
        "SeriesModel",
        SeriesModel,
        "predictor model basis calibration held blank_share backtest history tracking pending last_fitted alarm "
        "monitor",
    ),
    Stored("SeriesHeldPaths", HeldPaths, "paths truth masses"),
    Stored("SeriesPredictor", Predictor, "layout anchors gaps pretrained"),
    Stored("SeriesGaps", Gaps, "steps nearest sizes quantiles precision"),
    Stored("SeriesLayout", Layout, "columns timeline steps seasons length floor relative_change change spans"),
    Stored("SeriesColumns", Columns, "time series targets known others spelling dayfirst units"),
    Stored("SeriesCovariate", Covariate, "name levels mean spread knots limits"),
    Stored("SeriesTimeline", Timeline, "unit start step zone local month_ends cycle open"),
    Stored("SeriesAnchor", Anchor, "slopes trees scale_level scale_slopes"),
    Stored("SeriesPretrained", Pretrained, "name weight"),
    Stored("SeriesHistory", History, "keys series slots ticks values covariates"),
    Stored("SeriesKeys", Keys, "stored"),
    Stored("SeriesCalibration", PathCalibration, "scores masses questions paths"),
    Stored("SeriesTracking", Tracking, "tau delay stride own shared"),
    Stored("SeriesForecasts", Forecasts, "series slots offsets"),
    Stored(
        "SeriesBacktest",
        Backtest,
        "series ticks inside width naive_inside naive_width region_inside p_values measured log_volumes paths "
        "examples past truth center ends",
    ),
    Stored("SeriesPlan", Plan, "layout history holdout base"),
    Stored("SeriesDraft", Draft, "predictor history holdout held earlier_rows earlier rows"),
    Stored("SeriesHoldout", Holdout, "basis train held"),
    Stored("SeriesPaths", Paths, "center scale floor features"),
)
