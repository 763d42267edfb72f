"""The time and memory that a forecaster takes on many daily series of 200 steps, two weeks ahead.

Usage: python benchmarks/forecast_speed.py [number of series ...]
"""

import resource
import sys
import time

import numpy as np
import pandas as pd

from superlevel import Forecaster

STEPS, HORIZON = 200, 14


def daily_sales(n_series: int) -> pd.DataFrame:
    """Levels from 1 to 10,000, each with a weekly shape, a wandering trend and noise."""
    rng, length = np.random.default_rng(0), STEPS + HORIZON
    weeks = np.tile(rng.normal(0, 0.2, (n_series, 7)), length // 7 + 1)[:, :length]
    logs = weeks + rng.normal(0, 0.02, weeks.shape).cumsum(1) + rng.normal(0, 0.1, weeks.shape)
    values = 10 ** rng.uniform(0, 4, (n_series, 1)) * np.exp(logs)
    names, days = np.char.add("item ", np.arange(n_series).astype(str)), pd.date_range("2024-01-01", periods=length)
    return pd.DataFrame({"unique_id": names.repeat(length), "ds": np.tile(days, n_series), "y": values.ravel()})


def measure(n_series: int) -> dict[str, float]:
    table, figures = daily_sales(n_series), {"series": n_series}
    ahead = table["ds"] >= table["ds"].iloc[STEPS]
    past, next_day = table[~ahead], table[table["ds"] == table["ds"].iloc[STEPS]]
    forecaster, results = Forecaster(HORIZON, random_state=0), {}
    for name, arguments in {"fit": [past], "predict": [], "update": [next_day]}.items():
        wall, cpu = time.perf_counter(), time.process_time()
        results[name] = getattr(forecaster, name)(*arguments)
        figures |= {f"{name}_s": time.perf_counter() - wall, f"{name}_cpu_s": time.process_time() - cpu}
    judged = results["predict"].merge(table[ahead])
    inside = judged["y"].between(judged["y_low"], judged["y_high"]).groupby(judged["unique_id"]).all()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return figures | {"peak_gb": peak / 1e9, "coverage": inside.mean()}


if __name__ == "__main__":
    counts = sorted(int(count) for count in sys.argv[1:]) or [1_000, 10_000, 30_000]
    print(pd.DataFrame([measure(count) for count in counts]).round(3).to_string(index=False))
