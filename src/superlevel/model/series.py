"""What a model of ordered rows remembers from one update to the next."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from superlevel.anchors.recent import Recent
from superlevel.calibration.online import DriftAlarm, QuantileTracker
from superlevel.calibration.scores import Calibration
from superlevel.preprocessing.clock import Clock
from superlevel.support.arrays import Array

MEASURES = ("transformed", "original", "nominal")
_COLUMNS = ["time", "inside", "size", "p_value", "drift_alarm", "offset", *MEASURES]
_LARGEST_CHUNK = 2**16


@dataclass
class Monitor:
    """One line for each row of an update. Chunks merge as they grow, so adding a line does not copy the others."""

    chunks: list[Array] = field(default_factory=list)

    def with_lines(self, **columns: Array) -> "Monitor":
        chunks = [*self.chunks, np.column_stack([columns[name] for name in _COLUMNS])]
        while len(chunks) > 1 and len(chunks[-2]) <= len(chunks[-1]) < _LARGEST_CHUNK:
            chunks[-2:] = [np.concatenate(chunks[-2:])]
        return Monitor(chunks)

    def lines(self) -> pd.DataFrame:
        """As numbers, with the threshold's offset and the log-volumes as they were issued."""
        return pd.DataFrame(np.concatenate([np.zeros((0, len(_COLUMNS))), *self.chunks]), columns=_COLUMNS)

    def table(self, clock: Clock | None, with_offsets: bool = False) -> pd.DataFrame:
        table = self.lines().drop(columns=[*MEASURES] + ["offset"] * (not with_offsets))
        inside = table["inside"]
        table.insert(3, "running_coverage", inside.expanding().mean())
        table = table.astype({"inside": "boolean" if inside.hasnans else bool, "drift_alarm": bool})
        if clock is None:
            return table.drop(columns="time")
        return table.assign(time=pd.to_datetime(table["time"], unit="s")) if clock.dated else table


@dataclass
class SeriesState:
    """`tracker` and `alarm` start at calibration.

    `issued_bounds` is (delay, 2, d): the targets' bounds that the next rows were issued with. It is None unless a
    bound was dropped in the last `delay` rows.
    """

    recent: Recent
    clock: Clock | None
    tracker: QuantileTracker | None = None
    alarm: DriftAlarm | None = None
    monitor: Monitor = field(default_factory=Monitor)
    issued_bounds: Array | None = None

    def restarted(self, calibration: Calibration, distances: Array) -> "SeriesState":
        """From new calibration rows, and their distances from the fitted model."""
        tracker = QuantileTracker.start(calibration, self.recent.delay)
        return replace(self, tracker=tracker, alarm=DriftAlarm.start(distances, self.recent.delay), issued_bounds=None)
