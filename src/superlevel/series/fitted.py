"""A fitted forecaster: its forecasts from any origin, and its next state after new rows."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from superlevel.calibration.online import DriftAlarm
from superlevel.errors import InputError, warn
from superlevel.model.fitted import Model
from superlevel.series.backtest import Backtest, beside
from superlevel.series.bands import Bands, Distributions
from superlevel.series.calibration import BOX, Forecasts, PathCalibration, Tracking
from superlevel.series.guarantee import guarantee_sentence
from superlevel.series.history import NEVER, History, read_history
from superlevel.series.holdout import usable_origins
from superlevel.series.layout import Layout
from superlevel.series.paths import Paths
from superlevel.series.predictor import Predictor
from superlevel.series.windows import FEWEST_VALUES
from superlevel.support.arrays import Array, batches
from superlevel.tables.names import find, require

_CELLS_AT_ONCE = 2**16  # windows times steps and targets
_MONITOR = ["series", "tick", "inside", "size", "p_value", "drift_alarm"]


@dataclass
class HeldPaths:
    """Some of the forecasts that calibrated, with their (n, d) `truth`. They calibrate questions with given steps."""

    paths: Paths
    truth: Array
    masses: Array


@dataclass
class SeriesModel:
    """`model` is the distribution of the standardised errors, and `basis` says what was held out to calibrate.

    `blank_share` of the values in the paths that calibrated were not recorded.
    `history` is the end of each series. `pending` are the tracked forecasts whose paths have not ended: one in each
    stride of `tracking`, from the slot `last_fitted`. `monitor` has a row for each path that has ended.
    """

    predictor: Predictor
    model: Model
    basis: str
    calibration: PathCalibration
    held: HeldPaths
    blank_share: float
    backtest: Backtest
    history: History
    tracking: Tracking
    pending: Forecasts
    last_fitted: int
    alarm: DriftAlarm
    monitor: Array = field(default_factory=lambda: np.zeros((0, len(_MONITOR))))

    @property
    def layout(self) -> Layout:
        return self.predictor.layout

    @property
    def guarantee(self) -> str:
        return guarantee_sentence(self.basis, self.model.tau, self.calibration, self.predictor.gaps, self.blank_share)

    def distributions(self, history: History, origins: Array) -> Distributions:
        return Distributions.of(self.model, self.predictor.paths(history, origins), len(self.layout.columns.targets))

    def batches(self, count: int) -> list[slice]:
        """Of windows, so that memory does not grow with their number."""
        return list(batches(count, _CELLS_AT_ONCE // len(self.layout.path_names)))

    def thresholds(self, series: Array, tau: float) -> Array:
        """(n, columns of scores): the thresholds that these series' forecasts get now."""
        return self.calibration.thresholds(tau).by(self.tracking.offsets(series)[:, self.calibration.questions])

    def read(self, table: pd.DataFrame) -> tuple[History, Array]:
        return read_history(table, self.layout.columns, self.layout.timeline, self.history.keys)

    def tracked(self, history: History, rows: Array) -> Array:
        """Those of `rows` from which a forecast is issued, and judged when its path has ended."""
        whole = ~np.isnan(history.values[rows]).any(1) & (history.counts[rows] >= FEWEST_VALUES)
        return rows[whole & ((history.slots[rows] - self.last_fitted) % self.tracking.stride == 0)]

    def after(self, table: pd.DataFrame) -> "SeriesModel":
        """After these further rows. It is the same whether they come at once or one time after another."""
        layout, columns = self.layout, self.layout.columns
        if not any(find(name, table) for name in [*columns.targets, *columns.known_names]):
            require(columns.targets, table)
        new = self.read(table)[0]
        old_ends = np.r_[self.history.ends, np.full(len(new.keys) - len(self.history.keys), NEVER)]
        self._check_new(new, old_ends)
        history = self.history.merged(new)
        absent = [one.name for one in columns.known + columns.others if not find(one.name, table)]
        if absent and np.isnan(history.covariates[history.find(new.codes[new.observed])]).any():
            warn(f"The new rows lack the columns {absent}, so their last values are carried on. Add them.")
        rows = self.tracked(history, np.flatnonzero(history.slots > old_ends[history.series]))
        forecasts = self.pending.followed_by(history.series[rows], history.slots[rows])
        origins = history.rows_at(forecasts.series, forecasts.slots)
        due = forecasts.slots + layout.horizon <= history.ends[forecasts.series]
        judged = np.flatnonzero(due & np.isin(origins, usable_origins(layout, history, origins[due])))
        # A path is judged at its last step or, if that has no row, at the next one that has.
        observed = np.flatnonzero(history.observed)
        last = np.searchsorted(history.codes[observed], history.codes[origins[judged]] + layout.horizon)
        ended = history.slots[observed[last]]
        order = np.lexsort((forecasts.series[judged], forecasts.slots[judged], ended))
        judged, ended = judged[order], ended[order]

        scores, bands = self._judge(history, origins[judged])
        base, questions = self.calibration.thresholds(self.model.tau, quiet=True), self.calibration.questions
        tracking, forecasts = self.tracking.after(forecasts, judged, ended, scores, base, questions)
        offsets = forecasts.offsets[judged]
        issued = base.by(offsets[:, questions])[:, BOX]
        # The thresholds follow whole paths, in which blanks are drawn. The monitor speaks of recorded values alone.
        scores[:, BOX] = np.fmax.reduce(bands.scores(layout.paths(history, origins[judged])), axis=1)
        alarm, rang = self._alarm_after(scores[:, BOX], ended)
        lines = [
            forecasts.series[judged],
            history.ticks[origins[judged]],
            scores[:, BOX] <= issued,
            bands.size_at(issued),
            self.calibration.p_values(scores, offsets, BOX),
            rang,
        ]
        floor = np.where((new.values < 0).any(0), -np.inf, layout.floor)
        return replace(
            self,
            predictor=replace(self.predictor, layout=replace(layout, floor=floor)),
            history=history.tail(layout.kept_length),
            tracking=tracking,
            pending=forecasts.take(~due),
            alarm=alarm,
            monitor=np.r_[self.monitor, np.column_stack(lines)],
        )

    def monitor_table(self) -> pd.DataFrame:
        lines = pd.DataFrame(self.monitor, columns=_MONITOR).astype({"inside": bool, "drift_alarm": bool})
        lines.insert(4, "running_coverage", lines["inside"].astype(float).expanding().mean())
        lines.insert(0, "time", self.layout.times(lines.pop("tick").to_numpy()))
        return beside(self.history.keys.table.iloc[lines.pop("series").astype(int)], lines)

    def _check_new(self, new: History, ends: Array) -> None:
        """A value may fill a blank, but not replace a value. Before the kept rows, there is no telling which."""
        same = self.history.find(new.codes)
        twice = (same >= 0) & (~np.isnan(self.history.values[same]) & ~np.isnan(new.values)).any(1)
        wrong = np.flatnonzero(twice | (new.observed & (new.slots <= ends[new.series] - self.layout.kept_length)))
        if len(wrong):
            series = new.series[wrong[0]]
            at, last = self.layout.times(np.r_[new.ticks[wrong[0]], self.history.ticks[self.history.last_rows[series]]])
            raise InputError(
                f"The row at {at} was given twice, or is too old to matter: the model knows "
                f"{new.keys.describe(series)} up to {last}. Give only new rows. The model is unchanged."
            )

    def _judge(self, history: History, origins: Array) -> tuple[Array, Bands]:
        """The scores of the forecasts from these origins, and their bands."""
        d = len(self.layout.path_names)
        scores, bands = [np.zeros((0, len(self.calibration.questions)))], [np.zeros((4, 0, d))]
        for some in self.batches(len(origins)) if len(origins) else []:
            found = self.distributions(history, origins[some])
            scores.append(found.scores(self.predictor.whole_truth(found.paths, history, origins[some])))
            bands.append(np.array(list(vars(found.steps).values())))
        return np.concatenate(scores), Bands(*np.concatenate(bands, axis=1))

    def _alarm_after(self, scores: Array, ended: Array) -> tuple[DriftAlarm, Array]:
        """Series may err together, so only one of each time's paths is evidence. They take turns."""
        slots, starts, counts = np.unique(ended, return_index=True, return_counts=True)
        chosen, rang = starts + slots % counts, np.zeros(len(scores), bool)
        alarm, rang[chosen] = self.alarm.after(np.exp(scores[chosen]))
        return alarm, rang
