"""From scores to thresholds, with one file for each guarantee."""

from superlevel.calibration.scores import Calibration  # pickles of the first release look for it here

__all__ = ["Calibration"]
