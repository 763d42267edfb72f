"""The stored names of a calibration and its rows, and of what follows a series."""

from superlevel.anchors.recent import Issued, Recent
from superlevel.calibration.online import DriftAlarm, QuantileTracker
from superlevel.calibration.scores import Calibration, Sampling
from superlevel.model.held_out import HeldOut
from superlevel.model.series import Monitor, SeriesState
from superlevel.preprocessing.clock import Clock
from superlevel.support.records import Stored

RECORDS = (
    Stored(
        "Calibration",
        Calibration,
        "scores group_scores basis masses one_each typical_weight offsets as_given plain_offsets",
    ),
    Stored("Sampling", Sampling, "basis groups subjects weights samples hidden_misses"),
    Stored("Clock", Clock, "column dated shares_times last hashes"),
    Stored("Recent", Recent, "basis issued gram moment merit shape size count"),
    Stored("Issued", Issued, "levels slopes weights root"),
    Stored("HeldOut", HeldOut, "y sampling", traits="row_inputs"),
    Stored("SeriesState", SeriesState, "recent clock tracker alarm monitor issued_bounds"),
    Stored("Tracker", QuantileTracker, "names span issued count"),
    Stored("DriftAlarm", DriftAlarm, "reference evidence count waiting"),
    Stored("Monitor", Monitor, "chunks"),
)
