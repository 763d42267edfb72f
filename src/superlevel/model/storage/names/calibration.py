"""The stored names of the calibration rows, and of what follows a series."""

from superlevel.anchors.recent import Issued, Recent
from superlevel.calibration.online import DriftAlarm, QuantileTracker
from superlevel.model.held_out import HeldOut
from superlevel.model.series import Monitor, SeriesState
from superlevel.preprocessing.clock import Clock
from superlevel.support.records import Stored

RECORDS = (
    Stored("Clock", Clock, "column dated shares_times last hashes"),
    Stored("Recent", Recent, "basis issued gram moment merit shape size count"),
    Stored("Issued", Issued, "levels slopes weights root"),
    Stored("HeldOut", HeldOut, "y sampling", traits="row_inputs"),
    Stored("SeriesState", SeriesState, "recent clock tracker alarm monitor"),
    Stored("Tracker", QuantileTracker, "names span issued count", base_cuts="base_thresholds"),
    Stored("DriftAlarm", DriftAlarm, "reference evidence count"),
    Stored("Monitor", Monitor, "chunks"),
)
