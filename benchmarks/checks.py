"""`make checks`: the figures behind the guarantees.

Name parts to run only those: awkward, small, jumps, warned, decisions.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from awkward_tables import check_all as awkward
from field import known_and_test
from field_tables import TABLES
from joblib import Parallel, delayed
from scipy.stats import kstest, qmc

from superlevel import SLSRegressor
from superlevel.datasets.problem import Problem
from superlevel.experiments.baselines.plain import box_ends
from superlevel.model import stages
from superlevel.model.settings import Settings
from superlevel.preprocessing.independence import warn_if_dependent
from superlevel.regions.drawing import BLUE, RED, fill_polygons
from superlevel.reporting.figures import new_figure

ROW_TABLES = [name for name, table in TABLES.items() if table.kind == "rows"]
SEVERAL_TARGETS = [name for name in ROW_TABLES if " " in TABLES[name].targets]


def side_by_side(work, *arguments) -> list:
    def quietly(*one: object) -> object:
        warnings.simplefilter("ignore")
        return work(*one)

    return Parallel(-1)(delayed(quietly)(*one) for one in zip(*arguments, strict=True))


def small() -> None:
    """Cross-fitted coverage: a few rows of each larger table to fit on, and 1,000 others to test on."""

    def coverage(name: str, n: int, seed: int) -> float:
        problem = TABLES[name].load()
        order = np.random.default_rng(seed).permutation(len(problem))
        known, test = problem.take(order[:n]), problem.take(order[n : n + 1000])
        model = SLSRegressor(random_state=seed).fit(known.features, known.targets)
        return model.contains(test.features, test.targets).mean()

    names = [
        "flights",
        "diamonds",
        "ames",
        "wages",
        "light_chains",
        "medical_costs",
        "doctor_visits",
        "budget_shares",
    ] * 3
    for n in (50, 200):
        found = side_by_side(coverage, names, [n] * len(names), range(len(names)))
        print(f"{n} rows: coverage {np.mean(found):.3f} ± {np.std(found) / np.sqrt(len(found)):.3f}", flush=True)


def jumps() -> None:
    """Coverage in windows after a jump of 10 standard deviations in level, or of 4 times in scale."""
    edges = [0, 25, 50, 100, 200, 400]

    def coverages(delay: int, seed: int) -> list[list[float]]:
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(1900, 2))
        noise = rng.normal(size=1900)
        model = SLSRegressor(split="ordered", delay=delay, random_state=seed).fit(x[:1500], (x[:, 0] + noise)[:1500])
        fitted, found = model.model_, []
        for changed in (noise + 10, 4 * noise):
            inside = model.adopt(fitted).update(x[1500:], (x[:, 0] + changed)[1500:]).monitor_["inside"]
            found.append([inside[start:stop].mean() for start, stop in zip(edges, edges[1:], strict=False)])
        return found

    for delay in (1, 24):
        print(f"delay {delay}, level then scale, rows {edges}:")
        print(np.mean(side_by_side(coverages, [delay] * 6, range(6)), axis=0).round(2), flush=True)


def warned() -> None:
    """How often the warning on dependent rows fires on real tables that were shuffled, and then sorted by a column."""

    def fired(name: str) -> list[str | None]:
        problem, settings, found = TABLES[name].load(), Settings(target_transform="standard"), []
        problem = problem.take(np.random.default_rng(0).permutation(len(problem))[:3000])
        split = stages.split_rows(problem, settings)
        prepared, table = stages.preprocess(problem, split, settings), problem.targets.join(problem.features)
        for column in [None, *table.columns[:12]]:
            places = (
                np.arange(len(table))
                if column is None
                else np.argsort(table[column].reset_index(drop=True).sort_values(kind="stable").index)
            )
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                frame = problem.features.iloc[split.train]
                warn_if_dependent(
                    frame, prepared.train, np.asarray(places)[split.train], prepared.preprocessor.features
                )
            found.append(f"{name} by {column}: {str(caught[0].message)[:40]}" if caught else None)
        return found

    found = [one for table in side_by_side(fired, ROW_TABLES) for one in table]
    print(f"Warned on {sum(map(bool, found))} of {len(found)} orders:", *filter(None, found), sep="\n", flush=True)


def decisions() -> None:
    """Our box over a box of quantile regressions at equal coverage, the scenarios' ranks, and the volumes' errors."""
    table = pd.DataFrame(side_by_side(_decisions_on, SEVERAL_TARGETS), SEVERAL_TARGETS)
    print(table.round(3).to_string(), f"\nBoxes, geometric mean: {np.exp(np.log(table['box']).mean()):.3f}", flush=True)
    _draw_decisions(Path(__file__).parents[1] / "docs/images/decisions.png")


def _decisions_on(name: str) -> dict[str, float]:
    known, test = known_and_test(TABLES[name], TABLES[name].load(), 0)
    model, y = SLSRegressor(random_state=0).fit(known.features, known.targets), test.targets.to_numpy()
    ours, preprocessor = np.moveaxis(model.predict_box(test.features), -1, 0), model.model_.preprocessor
    coverage = ((ours[0] <= y) & (y <= ours[1])).all(1).mean()
    x, new_x = (
        pd.get_dummies(pd.concat([known.features, test.features]), dtype=float).to_numpy(float)[part]
        for part in (slice(len(known)), slice(len(known), None))
    )
    theirs = box_ends(x, known.targets.to_numpy(), new_x, y, 0.9, coverage)
    theirs = np.clip(theirs, preprocessor.targets.support.low, preprocessor.targets.support.high)
    widths = [np.log(np.maximum(high - low, 0.1 * y.std(0))).mean() for low, high in (ours, theirs)]
    draws = model.scenarios(test.features, 99)
    ranks = (draws < y[:, None]).sum(1) + np.random.default_rng(0).random(y.shape) * (1 + (draws == y[:, None]).sum(1))
    return {
        "box": np.exp(widths[0] - widths[1]),
        "box coverage": coverage,
        "rank distance": max(kstest(column / 100, "uniform").statistic for column in ranks.T),
        "by chance": 1.36 / np.sqrt(len(y)),
        **_accuracy(model, test.take(slice(20))),
    }


def _accuracy(model: SLSRegressor, test: Problem) -> dict[str, float]:
    """Against a count by `contains`, in a box a tenth wider than the bounds."""
    errors, beyond = [], 0
    for region in model.predict_region(test.features):
        low, high = region.bounds().T
        points = low + (1.1 * qmc.Sobol(len(low), seed=1).random(2**16) - 0.05) * (high - low)
        held = points[region.contains(points)]
        beyond += int(((held < low) | (held > high)).any(1).sum())
        if len(held) > 500:  # else the count is the less accurate
            errors.append(abs(region.volume() / (len(held) / len(points) * np.prod(1.1 * (high - low))) - 1))
    return {"median error": np.median(errors), "largest error": np.max(errors, initial=0), "beyond bounds": beyond}


def _draw_decisions(path: Path) -> None:
    rng = np.random.default_rng(0)
    y = np.exp(3 + 0.3 * rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 20_000))
    model, case = SLSRegressor(random_state=0).fit(np.zeros((len(y), 1)), y), np.zeros((1, 1))
    figure, across = new_figure(6.4, 5), np.array([0.0, 50.0])
    ax, ((left, right), (bottom, top)) = figure.subplots(), model.predict_box(case)[0]
    low, high = model.predict_total(case)[0]
    ax.fill_between(
        across, low - across, high - across, color="orange", alpha=0.18, lw=0, label=f"total: {low:.0f} to {high:.0f}"
    )
    ax.scatter(*y[:1200].T, s=4, color="grey", alpha=0.5, lw=0, label="what may happen")
    fill_polygons(ax, model.predict_region(case)[0].polygons(), edgecolor=BLUE, label="region")
    ax.plot([left, right, right, left, left], [bottom, bottom, top, top, bottom], color=RED, label="box")
    ax.set(xlim=(5, 45), ylim=(5, 45), xlabel="sales in the north", ylabel="sales in the south", title="Each holds 90%")
    ax.legend(loc="lower right")
    figure.savefig(path)


if __name__ == "__main__":
    # `awkward` comes last, since a failure there ends the run.
    parts = {part.__name__: part for part in (small, jumps, warned, decisions)} | {"awkward": awkward}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
