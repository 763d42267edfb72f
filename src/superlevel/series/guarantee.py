"""The sentence that says what a forecaster's band guarantees, and what is only an estimate."""

import numpy as np

from superlevel.series.calibration import PathCalibration
from superlevel.series.simulation import Gaps
from superlevel.support.arrays import Array
from superlevel.support.wording import percent

_OVER_TIME = (
    "Over time: in the long run, the band holds each series' {path} {tau} of the time, however the series drift, as "
    "long as their errors stay bounded and the forecaster is updated with what came true"
)
_GUARANTEES = {
    "time": _OVER_TIME + "; its first threshold comes from the latest {paths} or so independent paths",
    "series": "Over series: if the series are exchangeable, and the coming steps are like the latest ones, the band "
    "holds a series' {path} with probability at least {tau}; {series} series were held out to calibrate it",
    "nothing": _OVER_TIME + "; the history was too short to hold any out, so its first threshold is an estimate from "
    "about {paths} independent paths, widened because they are few",
}


def guarantee_sentence(basis: str, tau: float, calibration: PathCalibration, gaps: Gaps, blank_share: float) -> str:
    """`blank_share` of the values in the paths that calibrated were drawn, because they were not recorded."""
    path, limit = "whole path", ""
    if blank_share > 0:
        path = "recorded values, at all steps at once,"
        limit = (
            f"; {percent(max(blank_share, 0.001))} of the values in those paths were not recorded and were drawn from "
            "a model, so for a path without blanks that level is an estimate"
        )
    if len(unchecked := gaps.unchecked):
        checked = np.setdiff1d(gaps.steps, unchecked)
        path = f"recorded values at {_named(checked, gaps.steps)}" if basis == "series" and len(checked) else path
        limit = (
            f"; too few paths record {_named(unchecked, gaps.steps)} to check the band there, so it is extrapolated "
            "and widened, and for the whole path that level is an estimate"
        )
    counts = {"paths": round(calibration.paths), "series": round(calibration.masses.sum())}
    return _GUARANTEES[basis].format(path=path, tau=f"{100 * tau:g}%", **counts) + limit + "."


def _named(some: Array, steps: Array) -> str:
    """Such as "step 7", "steps 5 to 8" or "steps 1, 3, 5"."""
    if len(some) == 1:
        return f"step {some[0]}"
    if len(some) > 2 and np.ptp(np.searchsorted(steps, some)) == len(some) - 1:
        return f"steps {some[0]} to {some[-1]}"
    return "steps " + ", ".join(map(str, some))
