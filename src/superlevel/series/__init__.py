"""Raw series: their timeline and windows, the forecasts in each series' own scale, and their calibration."""
