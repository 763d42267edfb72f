"""The tables that release 29e7b1c fitted its stored models on, and the questions that it was asked."""

import numpy as np
import pandas as pd

TARGETS = ["days", "fee"]


def visits(n, seed):
    """Skewed targets, of which `fee` is often exactly zero."""
    rng = np.random.default_rng(seed)
    age, ward = rng.uniform(20, 90, n).round(), rng.choice(["east", "west"], n)
    days = (age / 20 + (ward == "east")) * (1 + rng.exponential(size=n))
    fee = np.where(rng.random(n) < 0.3, 0, 40 * days * rng.lognormal(0, 0.4, n))
    return pd.DataFrame({"age": age, "ward": ward, "days": days.round(3), "fee": fee.round(2)})


def loads(n):
    """Two daily series in one long table."""
    rng, day = np.random.default_rng(0), np.arange(n)
    level = np.array([[50], [80]]) + 8 * np.sin(2 * np.pi * day / 7) + 2 * rng.normal(size=(2, n))
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(day, unit="D")
    return pd.DataFrame({"date": dates.repeat(2), "site": ["a", "b"] * n, "load": level.T.ravel().round(2)})


def answers_of(model):
    new = visits(12, 1)
    x, y = new.drop(columns=TARGETS), new[TARGETS]
    regions = model.predict_region(x)
    return {
        "center": regions.center(),
        "bounds": regions.bounds(),
        "volume": regions.volume(),
        "p_value": model.p_values(x, y),
        "box": model.predict_box(x),
        "total": model.predict_total(x),
        "given": model.predict_region(x, given=y[["days"]]).bounds(),
    }
