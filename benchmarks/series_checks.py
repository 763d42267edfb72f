"""The figures of docs/time.md. Name parts to run only those: alarms, awkward.

It exits with 1 if a series misses its bound.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from awkward_series import ANSWERS, awkward_series, outcomes_on
from joblib import Parallel, delayed

from superlevel.calibration.online import DriftAlarm
from superlevel.errors import SuperlevelWarning

N_SERIES = 64
N_DELAYS = 100  # that each simulated series goes on for
STATED_DELAYS = 5000  # between false alarms


def awkward() -> None:
    """Regions, boxes and totals of awkward series, against the long-run bound."""

    def check(seed: int) -> pd.DataFrame:
        series = awkward_series(seed)
        with warnings.catch_warnings(record=True, category=SuperlevelWarning, action="always") as caught:
            try:
                outcomes = outcomes_on(series)
            except Exception as error:  # a crash is a failure, and the other series still run
                print(f"{series.name} raised {error!r}", flush=True)
                outcomes = pd.DataFrame({"holds": False}, index=ANSWERS)
        for message in dict.fromkeys(str(one.message) for one in caught):
            print(f"{series.name} warned: {message}", flush=True)
        return outcomes.assign(series=series.name, tau=series.tau)

    table = pd.concat(Parallel(-1)(delayed(check)(seed) for seed in range(N_SERIES))).rename_axis("answer")
    table["under bound"] = table["coverage"] < table["bound"]
    summary = table.groupby(["tau", "answer"]).agg(
        series=("holds", "size"),
        under_bound=("under bound", "sum"),
        failures=("holds", lambda holds: (~holds).sum()),
        mean=("coverage", "mean"),
        lowest=("coverage", "min"),
        lowest_in_second_half=("second half", "min"),
        median_bound=("bound", "median"),
    )
    print(summary.round(3).to_string(), flush=True)
    lowest = table.assign(short=table["tau"] - table["coverage"]).nlargest(12, "short")
    print(f"Furthest under tau:\n{lowest.round(3).to_string()}", flush=True)
    if not table["holds"].all():
        sys.exit(table[~table["holds"]].round(3).to_string())


def errors(kind: str, n: int, delay: int, rng: np.random.Generator) -> np.ndarray:
    """Standard normal errors, of which any two that are `delay` rows apart are independent."""
    if kind == "independent":
        return rng.normal(size=n)
    if kind == "identical":  # for the rows of one delay, which is the worst case
        return np.repeat(rng.normal(size=n // delay + 1), delay)[:n]
    sums = np.cumsum(rng.normal(size=n + delay))  # overlapping, as the errors of forecasts `delay` rows ahead are
    return (sums[delay:] - sums[:-delay]) / np.sqrt(delay)


def false_alarms(kind: str, n_calibration: int, delay: int, n_series: int = 1000) -> np.ndarray:
    """For each delay since calibration, their rate over the stated one."""
    rng, n_alarms = np.random.default_rng(0), np.zeros(N_DELAYS)
    for _ in range(n_series):
        distances = np.abs(errors(kind, n_calibration + N_DELAYS * delay, delay, rng))
        rang = DriftAlarm.start(distances[:n_calibration], delay).after(distances[n_calibration:])[1]
        n_alarms += rang.reshape(N_DELAYS, delay).sum(1)
    return n_alarms * STATED_DELAYS / n_series


def waits(kind: str, n_calibration: int, delay: int, jump: str, calm_delays: int = 0) -> np.ndarray:
    """In 100 series, the delays until the alarm rings after a jump of 10 in level or 4 times in scale."""
    rng, found, start = np.random.default_rng(1), [], n_calibration + calm_delays * delay
    for _ in range(100):
        values = errors(kind, start + 20 * delay, delay, rng)
        values[start:] = values[start:] + 10 if jump == "level" else 4 * values[start:]
        rang = DriftAlarm.start(np.abs(values[:n_calibration]), delay).after(np.abs(values[n_calibration:]))[1]
        rows = np.flatnonzero(rang[start - n_calibration :])
        found.append((rows[0] + 1) / delay if len(rows) else np.inf)
    return np.array(found)


def alarms() -> None:
    """The drift alarm on arrays: its false alarms, and the share of jumps that it finds in 20 delays, and how soon."""
    lines = []
    for n_calibration, delay in ((150, 1), (150, 24), (500, 168)):
        for kind in ("independent", "overlapping", "identical")[: 1 if delay == 1 else 3]:
            line = {"rows": n_calibration, "delay": delay, "errors": kind}
            rates = false_alarms(kind, n_calibration, delay)
            line |= {"false alarms": rates.mean(), "after 20 delays": rates[20:].mean()}
            for name, jump in {"level": ("level",), "scale": ("scale",), "scale, later": ("scale", 50)}.items():
                found = waits(kind, n_calibration, delay, *jump)
                line[name] = f"{np.isfinite(found).mean():.2f} in {np.median(found):.0f}"
            lines.append(line)
    print(pd.DataFrame(lines).round(2).to_string(index=False), flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (alarms, awkward)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
