"""What a run says about a table whose truth is known: the metrics, the summary, the report and the Pareto plot."""

import html
import json
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from superlevel.datasets.named import paper_results
from superlevel.errors import InputError
from superlevel.evaluation.sizes import size_drivers
from superlevel.pipelines.real_data import nodes, reports
from superlevel.pipelines.summary import summarise
from superlevel.reporting.figures import training_curves
from superlevel.reporting.pareto import pareto_plot
from superlevel.reporting.report import png_bytes, window_sentence
from superlevel.reporting.rows import identifiers

NOISE = {"rent": 20_000.0, "share": 0.002}  # standard deviations in the town. On the coast, they are three times these
NO_RUNS = pd.DataFrame(columns=["label", "volume", "volume_original", "ert"])


def run_nodes(table, targets, folder, effort=0.2, **declared):
    """The pipeline's nodes, one after another. `declared` holds constraints or label_targets."""
    table.to_csv(file := str(folder / "lots.csv"), index=False)
    rows = (*nodes.read(file, targets, ["lot"], {}, label_targets=declared.get("label_targets")), {})
    parts = nodes.split_rows(*rows, file, split="random", delay=None, **declared)
    prepared = nodes.preprocess(*rows, parts, split="random", delay=None, **declared)
    trained, scores, history = nodes.train(prepared, nodes.fit_anchors(prepared, effort=effort), folder, effort=effort)
    refined = nodes.refine(scores, refiner="lightgbm")
    model = nodes.calibrate(prepared, trained, refined, *rows, parts, None, **declared)
    model.folder_ = str(folder)
    outcomes, metrics = nodes.evaluate(model, *rows, parts, trained, refined, file, "random")
    json.dumps(metrics, allow_nan=False)
    picture = reports.draw_regions(model, *rows, parts, outcomes)
    page = reports.write_report(model, metrics, outcomes, *rows, parts, history, png_bytes(picture))
    (folder / "report.html").write_text(page)
    text = " ".join(html.unescape(re.sub(r"(?s)<style>.*?</style>|<[^>]+>", " ", page)).split())
    test = table.iloc[parts.test]
    return SimpleNamespace(model=model, metrics=metrics, picture=picture, text=text, test=test, outcomes=outcomes)


def lots(n):
    rng = np.random.default_rng(0)
    return rng, pd.DataFrame({"lot": [f"L{i:04d}" for i in range(n)], "x": rng.normal(size=n), "idle": rng.random(n)})


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    rng, table = lots(n := 4000)
    table["place"] = np.where(rng.random(n) < 0.2, "coast", "town")
    for name, noise in NOISE.items():
        table[name] = noise * (4 * table["x"] + np.where(table["place"] == "coast", 3, 1) * rng.normal(size=n))
    return run_nodes(table, list(NOISE), tmp_path_factory.mktemp("run"))


def test_each_targets_figures_are_the_true_ones_in_its_own_unit(run):
    assert [one["target"] for one in run.metrics["by_target"]] == list(NOISE)
    for one, noise in zip(run.metrics["by_target"], NOISE.values(), strict=True):
        assert one["interval_width"] == pytest.approx(2 * norm.ppf(0.95) * noise, rel=0.15)
        assert one["interval_width"] < one["box_width"] < one["region_width"]
        assert one["interval_coverage"] == pytest.approx(0.9, abs=0.06)
        assert one["mean_absolute_error"] == pytest.approx(1.4 * np.sqrt(2 / np.pi) * noise, rel=0.15)
        assert one["r2"] == pytest.approx(16 / 18.6, abs=0.05)


def test_the_summary_and_the_report_agree_and_write_numbers_out(run):
    screen = summarise(Catalog(run.metrics), ["metrics"], None)
    assert float(re.search(r"coverage +([\d.]+)", screen)[1]) == pytest.approx(run.metrics["coverage"], abs=1e-3)
    size = re.search(r"; (\S+) in the targets' units", screen)[1]
    assert float(size) == pytest.approx(run.metrics["volume_original"], rel=1e-3)
    widths = re.findall(r"typically (\S+) wide", screen)
    window = window_sentence((run.model.history_.get("phase") == "window").any(), run.model.window_gain_)
    for shared in (size, *widths, str(run.model.guarantee_), window):
        assert shared in screen and shared in run.text
    assert len(widths) == 2 and not re.search(r"\de[-+]\d|\b1 rows|\bnan\b", screen + run.text)


class Catalog:
    def __init__(self, metrics):
        self.metrics = metrics

    def load(self, name):
        return self.metrics

    def __getitem__(self, name):
        return SimpleNamespace(address=name)


def test_the_report_names_the_feature_and_the_rows_with_large_regions(run):
    assert re.search(r"Share of the variation in size place coast town (2\.[5-9]|3\.[0-5]) ", run.text)
    named = re.findall(r"lot (L\d{4})", run.text)
    assert named == list(run.test["lot"].iloc[np.argsort(-run.outcomes.log_volumes[:, -1])[:5]])
    assert set(run.test.set_index("lot")["place"][named]) == {"coast"}


def test_a_feature_that_goes_with_size_only_by_chance_is_not_named():
    rng = np.random.default_rng(0)
    assert size_drivers(pd.DataFrame(rng.normal(size=(200, 50))), rng.normal(size=200)).empty


def test_examples_share_a_scale_and_show_their_rows(run):
    spans = [(np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim())) for ax in run.picture.axes]
    np.testing.assert_allclose(spans, [spans[0]] * 6)
    for ax, lot, inside in zip(run.picture.axes, run.test["lot"], run.outcomes.covered, strict=False):
        assert ax.get_title() == f"lot {lot}: {'inside' if inside else 'outside'}"


def test_only_a_label_of_its_own_in_every_row_names_the_rows():
    columns = pd.DataFrame({"twice": ["a", "a"], "gap": ["a", None], "weight": ["1.5", "2"], "code": ["007", "008"]})
    assert identifiers(columns).identical(pd.Index(["007", "008"], dtype=object, name="code"))
    assert identifiers(columns.drop(columns="code")) is None


def test_a_first_pareto_plot_has_the_plain_methods(run):
    ax = reports.draw_pareto(run.metrics, NO_RUNS, list(NOISE), "auto").axes[0]
    shown = {text.get_text(): text.xy[0] for text in ax.texts}
    ridge, box = run.metrics["plain_methods"]
    assert shown == {one.get("name", "this run"): one["volume_original"] for one in (run.metrics, ridge, box)}
    # One ellipsoid holds all of the town and half of the coast, at a radius of 3.53. Ours have 2.15 and 6.44.
    # The radius is a median of about 80 coastal test rows, so its standard error is 8%.
    assert ridge["size_ratio"] == pytest.approx(3.53 / (2.15**0.8 * 6.44**0.2), rel=0.2)
    assert ridge["ert"] == pytest.approx(0.8 * 0.1 + 0.2 * 0.4, abs=0.06)


def small_run(folder, targets_of, **declared):
    """`targets_of` makes the targets from two that are x plus standard normal noise, and from uniform draws."""
    rng, table = lots(n := 1200)
    targets = targets_of(*(table["x"].to_numpy() + rng.normal(size=(2, n))), rng.random(n))
    run = run_nodes(table.assign(**targets), list(targets), folder, effort=0.05, **declared)
    assert list(run.outcomes.covered) == list(run.model.contains(run.test[["x", "idle"]], run.test[list(targets)]))
    assert run.metrics["by_target"][0]["interval_width"] == pytest.approx(2 * norm.ppf(0.95), rel=0.2)
    return run


def test_a_target_with_gaps_is_judged_on_the_rows_that_show_it(tmp_path):
    run = small_run(tmp_path, lambda a, b, u: {"a": a, "b": np.where(u < 0.4, np.nan, b)})
    whole = run.test["b"].count()
    assert [one["rows"] for one in run.metrics["by_target"]] == [len(run.test), whole]
    assert f"sizes are compared on {whole} test rows" in run.text


def test_labels_are_named_and_drawn(tmp_path):
    run = small_run(tmp_path, lambda a, _, u: {"grade": 1 + (u < 0.5), "a": a}, label_targets=["grade"])
    assert "90% regions for grade, a" in run.text and "know nothing of labels" in run.text
    assert [label.get_text() for label in run.picture.axes[0].get_yticklabels()] == ["1", "2"]


@pytest.mark.parametrize(("targets", "named"), [(["x", "lot"], None), (["x", "idle"], ["idle"])])
def test_labels_ahead_are_refused_with_the_reason(tmp_path, targets, named):
    lots(20)[1].assign(lot="sold", day=range(20)).to_csv(file := str(tmp_path / "lots.csv"), index=False)
    with pytest.raises(InputError, match=f"ahead can't take the label target '{targets[1]}', since"):
        nodes.read(file, targets, None, {"time": "day", "ahead": [1]}, label_targets=named)


def test_an_equality_is_suggested_until_it_is_declared(tmp_path):
    run = small_run(tmp_path, lambda a, b, _: {"a": a.round(2), "b": b.round(2), "c": (100 - a - b).round(2)})
    assert run.metrics["suggested_constraints"] == ["a + b + c == 100"] and "a + b + c == 100" in run.text
    run = small_run(tmp_path, lambda a, *_: {"a": a.round(2), "b": (100 - a).round(2)}, constraints=["a + b == 100"])
    assert not run.metrics["suggested_constraints"]
    assert run.metrics["volume_original"] == pytest.approx(2 * norm.ppf(0.95), rel=0.2)  # the length of a line


@pytest.mark.parametrize("tau", [0.5, 0.9])
@pytest.mark.parametrize("dataset", ["house", "taxi"])
def test_pareto_labels_never_overlap(dataset, tau):
    paper = paper_results().query("dataset == @dataset and tau == @tau")
    paper = paper.assign(kind="paper", label=paper["method"])
    ours = paper.nsmallest(1, "volume").assign(kind="this", label="this run")
    figure = pareto_plot(pd.concat([paper, ours, ours.assign(kind="earlier", label="tuned, seed 1")]), dataset)
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert len(boxes) == len(paper) + 2 and not any(box.count_overlaps(boxes[i + 1 :]) for i, box in enumerate(boxes))


def test_the_curves_and_the_sentence_tell_the_window_from_the_warm_up():
    history = pd.DataFrame({"step": [1, 2, 3], "phase": ["warm_up", "window", "window"]}).assign(
        loss=1.0, validation_volume=2.0, validation_coverage=0.9, window_low=0.8, window_high=1.0
    )
    lines = {line.get_label(): list(line.get_xdata()) for line in training_curves(history, 0.9).axes[1].lines}
    assert lines == {"warm-up": [1], "window steps": [2, 3]}
    assert "by 4.2%" in window_sentence(True, 0.042) and "not kept" in window_sentence(True, 0.0)
    assert "did not run" in window_sentence(False, 0.0)
