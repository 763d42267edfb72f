"""Seeded tables that are awkward but exchangeable, and the check that their regions, boxes and totals cover.

A table starts as a smooth regression and gets a few quirks. A quirk is a function in `QUIRKS` that changes the table
in place. It must treat all rows alike, since the last `NEW_ROWS` of them stand for new rows.
"""

import json
import sys
import warnings
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit
from scipy.stats import betabinom

from superlevel import SLSRegressor
from superlevel.calibration.ranks import rank, rows_needed

N_TABLES = 330
NEW_ROWS = 1000
PROGRESS = Path(__file__).parents[1] / "data/awkward_tables.jsonl"
ANSWERS = ("region", "box", "total")
FALSE_ALARM = 1e-5  # for each bound, so that a sound product passes a thousand checks 98 times in 100
_STANDARD_ERRORS = 3.5  # by which a kind's mean may be short, so that about fifty means pass 99 times in 100
_SHORT_OF_ROWS = "Over 1 - tau of the calibration rows|Only .* calibration rows show the targets"
_WIDEST = 10  # times the range of all new rows, for the median box. Huge answers would cover too
_ROWS = (40, 120, 300, 600, 1200, 2600)  # on both sides of where calibration and validation rows are held out
_FULL_EFFORT_EVERY = 10  # the guarantee does not depend on training, so most tables get little of it
_FIRST_LARGE, _LARGE_ROWS = 315, 6000  # one table for each quirk has the rows that the shrinking window needs


@dataclass
class Table:
    """`known` holds the positions of the rows to fit on. Coverage has no upper bound if it is `conservative`."""

    X: pd.DataFrame
    Y: pd.DataFrame
    known: np.ndarray
    arguments: dict[str, Any]
    quirks: list[str] = field(default_factory=list)
    conservative: bool = False  # as it is where scores tie

    def rows_by_chance(self, rng: np.random.Generator, share: float) -> np.ndarray:
        return rng.random(len(self.X)) < share

    def some_targets(self, rng: np.random.Generator) -> list[str]:
        numeric = self.Y.select_dtypes("number").columns
        return list(rng.choice(numeric, rng.integers(1, len(numeric) + 1), replace=False))


def many_targets(table: Table, rng: np.random.Generator) -> None:
    """Each further target is a mix of the first few, with a little noise of its own."""
    d = table.Y.shape[1]
    more = table.Y.to_numpy() @ rng.normal(0, d**-0.5, (d, rng.choice([10, 40, 100])))
    more += rng.normal(0, 0.3, more.shape)
    table.Y = pd.DataFrame(np.c_[table.Y, more]).add_prefix("y")


def heavy_tails(table: Table, rng: np.random.Generator) -> None:
    for name in table.some_targets(rng):
        table.Y[name] += rng.standard_t(rng.choice([1, 2]), len(table.Y))


def bounds(table: Table, rng: np.random.Generator) -> None:
    """Positive amounts, shares, and values that are cut off at both ends."""
    for name in table.some_targets(rng):
        y, kind = table.Y[name].clip(-20, 20), rng.integers(3)
        table.Y[name] = [np.exp(y / 2), expit(y), y.clip(-1, 2)][kind]
        table.conservative |= kind == 2


def false_bounds(table: Table, rng: np.random.Generator) -> None:
    """So few values are negative that the rows to fit on often show none."""
    for name in table.Y.select_dtypes("number"):
        table.Y[name] -= table.Y[name].quantile(rng.uniform(0.3, 2) / len(table.known))


def counts(table: Table, rng: np.random.Generator) -> None:
    for name in table.some_targets(rng):
        table.Y[name] = rng.poisson(rng.choice([1, 5, 30]) * np.exp(table.Y[name].clip(-4, 4) / 2)).astype(float)
    table.conservative = True


def ties(table: Table, rng: np.random.Generator) -> None:
    """Features of a few values, and rounded targets."""
    table.X = table.X.round().clip(-1, 1)
    for name in table.some_targets(rng):
        step = rng.choice([0.1, 0.5]) * table.Y[name].quantile([0.1, 0.9]).diff().iloc[1]
        table.Y[name] = (table.Y[name] / step).round() * step
    table.conservative = True


def joint_zeros(table: Table, rng: np.random.Generator) -> None:
    active = rng.random(len(table.X)) < expit(rng.uniform(-1.5, 1) + rng.uniform(0, 3) * table.X["x0"])
    table.Y = table.Y.abs().mul(active, axis=0)
    table.conservative = True


def constraints(table: Table, rng: np.random.Generator) -> None:
    """One more target, which is the sum of two others or never below the first."""
    if table.Y.shape[1] > 1 and rng.random() < 0.5:
        table.Y["both"], rule = table.Y["y0"] + table.Y["y1"], "y0 + y1 == both"
    else:
        table.Y["high"], rule = table.Y["y0"] + rng.exponential(size=len(table.Y)), "y0 <= high"
    table.arguments["constraints"] = [rule]


def wide(table: Table, rng: np.random.Generator) -> None:
    noise = rng.normal(size=(len(table.X), rng.choice([30, 120])))
    table.X = table.X.join(pd.DataFrame(noise).add_prefix("noise"))


def rare_categories(table: Table, rng: np.random.Generator) -> None:
    """A feature with a long tail of categories, which scales all targets."""
    codes = rng.zipf(1.6, len(table.X)) % 200
    table.X["kind"] = [f"kind {code}" for code in codes]
    table.Y = table.Y.mul(2.0 ** rng.integers(-1, 2, 200)[codes], axis=0)


def rare_labels(table: Table, rng: np.random.Generator) -> None:
    """One more target, a label that goes with the first. The rows to fit on often lack its rarest value."""
    shares = np.cumsum([0.55, 0.35, 0.08, 0.02 - 0.3 / len(table.known)])
    places = (table.Y["y0"].rank(pct=True) + rng.normal(0, 0.3, len(table.Y))).rank(pct=True)
    outcomes = np.array(["kept", "sold", "let", "lost", "burnt"])[np.searchsorted(shares, places)]
    table.Y = table.Y.copy().assign(outcome=outcomes)


def feature_gaps(table: Table, rng: np.random.Generator) -> None:
    table.X = table.X.mask(rng.random(table.X.shape) < rng.uniform(0.05, 0.4))


def target_gaps(table: Table, rng: np.random.Generator) -> None:
    """Each row keeps one number at least. Gaps are likelier where the first target is high."""
    if "y1" not in table.Y:
        table.Y["y1"] = table.Y["y0"] + rng.normal(size=len(table.Y))
    numbers = table.Y.select_dtypes("number")
    missing = rng.random(numbers.shape) < rng.uniform(0.1, 0.5) * numbers[["y0"]].rank(pct=True).to_numpy()
    missing[np.arange(len(numbers)), rng.integers(numbers.shape[1], size=len(numbers))] = False
    table.Y[numbers.columns] = numbers.mask(missing)
    table.conservative = True  # a box is calibrated to hold the targets that are not shown, too


def frequent_rows(table: Table, rng: np.random.Generator) -> None:
    """One row or many make up a large share of the table, and of new rows. They may be ordinary or far off."""
    n_profiles, chosen = rng.choice([1, 1, 4, 40]), table.rows_by_chance(rng, rng.uniform(0.1, 0.5))
    profiles = rng.choice(len(table.X), 2 * n_profiles)
    which = rng.integers(n_profiles, size=len(table.X))
    target_profiles = profiles[n_profiles:] if rng.random() < 0.5 else profiles
    own = np.arange(len(table.X))
    table.X = table.X.iloc[np.where(chosen, profiles[which], own)].reset_index(drop=True)
    table.Y = table.Y.iloc[np.where(chosen, target_profiles[which], own)].reset_index(drop=True)
    table.conservative = True


def copies(table: Table, rng: np.random.Generator) -> None:
    """A join has repeated the rows to fit on. New rows are not among them."""
    table.known = rng.permutation(np.repeat(table.known, rng.geometric(rng.uniform(0.25, 0.8), len(table.known))))
    table.conservative = True


# They are applied in this order, so that a later one leaves an earlier one's mark.
QUIRKS = (
    many_targets, heavy_tails, bounds, false_bounds, counts, ties, joint_zeros, constraints, wide, rare_categories,
    rare_labels, feature_gaps, target_gaps, frequent_rows, copies,
)  # fmt: skip


def awkward_table(seed: int, quirks: Collection[str] = ()) -> Table:
    """Unless `quirks` are named, successive seeds take each one in turn, and up to two more at random."""
    rng = np.random.default_rng(seed)
    n, d = int(rng.choice(_ROWS)), int(rng.choice([1, 2, 2, 3, 5]))
    large = seed >= _FIRST_LARGE
    n = _LARGE_ROWS if large else n
    x = rng.normal(size=(n + NEW_ROWS, 3))
    noise = rng.normal(size=(len(x), d)) @ (np.eye(d) + rng.uniform(-0.3, 0.3, (d, d)))
    y = x @ rng.normal(0, 0.6, (3, d)) + np.sin(2 * x[:, :1]) + np.exp(0.3 * x[:, 1:2]) * noise
    arguments = {
        "tau": float(rng.choice([0.5, 0.8, 0.9, 0.9])),
        "effort": 0.1 if seed % _FULL_EFFORT_EVERY and not large else 1.0,
        "random_state": seed,
    }
    table = Table(pd.DataFrame(x).add_prefix("x"), pd.DataFrame(y).add_prefix("y"), np.arange(n), arguments)
    drawn = [
        QUIRKS[number].__name__ for number in (seed % len(QUIRKS), *rng.integers(len(QUIRKS), size=rng.integers(3)))
    ]
    chosen = set(quirks or drawn)
    if "constraints" in chosen:
        chosen.discard("target_gaps")  # a model with constraints takes whole rows only
    for quirk in QUIRKS:
        if quirk.__name__ in chosen:
            quirk(table, rng)
            table.quirks.append(quirk.__name__)
    return table


def covered(model: SLSRegressor, X: pd.DataFrame, Y: pd.DataFrame) -> tuple[dict[str, np.ndarray], float]:
    """Whether each of `ANSWERS` holds each row's truth, and the median box's width over the targets' range.

    Totals skip rows with gaps. The width is infinite unless all answers are finite.
    """
    y, box, total = Y[model.target_names_].to_numpy(), model.predict_box(X), model.predict_total(X)
    regions, sums = model.predict_region(X), y.sum(1)
    inside = {
        "region": regions.contains(Y),
        "box": ((box[..., 0] <= y) & (y <= box[..., 1]) | np.isnan(y)).all(1),
        "total": ((total[:, 0] <= sums) & (sums <= total[:, 1]))[~np.isnan(sums)],
    }
    log_volumes = regions[:5].log_volume().clip(0)  # a volume of 0 is in order
    finite = all(np.isfinite(ends).all() for ends in (box, total, regions[:5].bounds(), log_volumes))
    widths = np.median(box[..., 1] - box[..., 0], axis=0) / (np.nanmax(y, axis=0) - np.nanmin(y, axis=0))
    return inside, float(widths.max()) if finite else np.inf


def coverage_bounds(n_calibration: int, tau: float, n_new: int) -> tuple[float, float]:
    """Without ties, the number of new rows that split conformal covers has a beta-binomial distribution."""
    k = rank(n_calibration, tau)
    cumulative = np.cumsum(betabinom(n_new, k, n_calibration + 1 - k).pmf(np.arange(n_new + 1)))
    low, high = np.searchsorted(cumulative, [FALSE_ALARM, 1 - FALSE_ALARM]) / n_new
    return float(low), float(high)


def check_table(seed: int, quirks: Collection[str] = ()) -> dict[str, Any]:
    """The table's description, each answer's coverage, and its `failure`, which is empty if all is well.

    `told` holds a warning that the calibration rows fell short, which is in order only if they are very few.
    """
    table = awkward_table(seed, quirks)
    tau = table.arguments["tau"]
    result = {"seed": seed, "rows": len(table.known), "targets": table.Y.shape[1], "tau": tau, "quirks": table.quirks}
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("error")
            warnings.filterwarnings("always", _SHORT_OF_ROWS)
            # Exchangeable rows do now and then lie far beyond the training range.
            warnings.filterwarnings("ignore", ".*far outside the training range")
            model = SLSRegressor(**table.arguments).fit(table.X.iloc[table.known], table.Y.iloc[table.known])
            inside, width = covered(model, table.X[-NEW_ROWS:], table.Y[-NEW_ROWS:])
    except Exception as error:  # any other warning or error fails the table, and the run goes on
        return result | {"failure": f"{type(error).__name__}: {error}"}
    guarantee, told, faults = model.guarantee_, str(caught[0].message) if caught else "", []
    if told and guarantee.n_calibration > 2 * rows_needed(tau):
        faults.append(told)
    if width > _WIDEST and "whole space" not in told:
        faults.append(f"the answers are {width:.3g} times as wide as the targets' range")
    for answer, rows in inside.items():
        result[answer] = share = float(np.mean(rows))
        # The calibration rows have gaps as often as the new rows.
        n_calibration = max(round(guarantee.n_calibration * len(rows) / NEW_ROWS), rows_needed(tau))
        low, high = coverage_bounds(n_calibration, tau, len(rows))
        if share < low or (share > high and guarantee.distribution_free and not table.conservative and not told):
            faults.append(f"{answer} covers {share:.3f}, outside {low:.3f} to {high:.3f}")
    result |= {"guarantee": guarantee.kind, "window_gain": model.window_gain_, "width": width}
    return result | {"told": told, "failure": "; ".join(faults)}


def check_all() -> None:
    """Check every table. A run skips those that `PROGRESS` holds as passed, and removes that file once all have."""
    lines = PROGRESS.read_text().splitlines() if PROGRESS.exists() else []
    results = {one["seed"]: one for one in map(json.loads, lines) if not one["failure"]}
    seeds = [seed for seed in range(N_TABLES) if seed not in results]
    for result in Parallel(-1, return_as="generator_unordered")(map(delayed(check_table), seeds)):
        results[result["seed"]] = result
        with PROGRESS.open("a") as file:
            print(json.dumps(result), file=file)

    failures = [f"seed {one['seed']}, {one['quirks']}: {one['failure']}" for one in results.values() if one["failure"]]
    failures += _short_on_average(pd.DataFrame(results.values()))
    told = [f"seed {one['seed']}: {one['told']}" for one in results.values() if one.get("told")]
    print(f"{len(told)} tables were told that their few calibration rows fall short", *told, sep="\n")
    print(f"{len(results)} tables, {len(failures)} failures", *failures, sep="\n", flush=True)
    if failures:
        sys.exit(1)
    PROGRESS.unlink()


def _short_on_average(results: pd.DataFrame) -> list[str]:
    """One table's bounds are wide, so a small loss shows only in the mean over a kind of table, which is printed."""
    kinds = {"all": results["seed"] >= 0} | {kind: results["guarantee"] == kind for kind in ("split", "cross_fitted")}
    kinds |= {quirk.__name__: results["quirks"].map(set) >= {quirk.__name__} for quirk in QUIRKS}
    excess, short = results[list(ANSWERS)].sub(results["tau"], axis=0), []
    print("Mean coverage less tau, for", ", ".join(ANSWERS))
    for kind, rows in kinds.items():
        means, errors = excess[rows].mean(), excess[rows].sem()
        print(f"{kind:15} {rows.sum():4} tables", *(f"{means[one]:+.3f} ± {errors[one]:.3f}" for one in ANSWERS))
        short += [
            f"{kind}: {one} is short on average" for one in ANSWERS if means[one] < -_STANDARD_ERRORS * errors[one]
        ]
    return short


if __name__ == "__main__":
    check_all()
