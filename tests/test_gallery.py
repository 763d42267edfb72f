"""The tutorial and the gallery run, and show what they say. With REDRAW=1, their pictures are written anew."""

import os
import re

import numpy as np
import pytest
from matplotlib import pyplot
from PIL import Image
from support import ROOT

pytestmark = pytest.mark.filterwarnings("error::superlevel.errors.SuperlevelWarning")

DOCS = ROOT / "docs"
EXAMPLES = dict(section.split("\n", 1) for section in (DOCS / "gallery.md").read_text().split("\n## ")[1:])


def run(text):
    """The names that the text's Python leaves behind."""
    names = {}
    pyplot.close("all")
    exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", text)), names)
    assert len(pyplot.get_fignums()) == 1
    if os.environ.get("REDRAW"):
        picture = DOCS / re.search(r"\((images/\S+)\)", text)[1]
        pyplot.savefig(picture, dpi=90)
        Image.open(picture).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(picture, optimize=True)
    pyplot.close("all")
    return names


def assert_covers(coverage, tau, n_calibration, n_test):
    """Within three standard deviations, to which both samples add."""
    assert coverage == pytest.approx(tau, abs=3 * np.sqrt(tau * (1 - tau) * (1 / n_calibration + 1 / n_test)))


def box_volumes(boxes):
    return np.diff(boxes)[..., 0].prod(axis=1)


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run((DOCS / "tutorial.md").read_text())
    model, intervals = names["model"], names["intervals"][:100]
    assert_covers(names["coverage"], 0.9, model.guarantee_.n_calibration, 1000)
    assert_covers(names["price_coverage"], 0.9, model.guarantee_.n_calibration, 1000)
    assert np.median(names["regions"][:100].volume() / box_volumes(model.predict_box(names["X_new"][:100]))) < 1
    assert np.median(names["prices"][:100].volume() / (intervals["price_high"] - intervals["price_low"])) < 1


def test_two_targets_on_a_map():
    names = run(EXAMPLES["Two targets on a map"])
    assert_covers(names["coverage"], 0.9, 750, 250)
    assert np.median(names["regions"].volume() / box_volumes(names["model"].predict_box(names["X_new"]))) < 0.5


def test_a_label_with_a_number():
    names = run(EXAMPLES["A label with a number"])
    assert_covers(names["coverage"], 0.9, 249, 84)
    assert 1 < names["held"].sum(axis=1).mean() < 2


def test_shares():
    names = run(EXAMPLES["Shares"])
    assert_covers(names["coverage"], 0.9, names["model"].guarantee_.n_calibration, 380)
    assert names["regions"][:5].sample(20).sum(axis=-1) == pytest.approx(100)
    assert np.median(names["regions"][:20].volume()) < 100**2 / 4  # half of all possible shares


def test_a_curve():
    names = run(EXAMPLES["A curve"])
    assert_covers(names["coverage"], 0.9, 161, 54)
    assert np.diff(names["box"]).mean() < np.ptp(names["Y"], axis=0).mean()


def test_many_series():
    names = run(EXAMPLES["Many series"])
    assert_covers(names["coverage"], 0.9, 100, 100)  # five years of 20 series: paths that overlap count once
    bands = names["bands"]
    assert len(bands) == 80 and ((bands["nights_high"] - bands["nights_low"]) / bands["nights_center"]).median() < 1


def test_new_patients():
    names = run(EXAMPLES["New patients"])
    assert_covers(names["coverage"], 0.9, names["model"].guarantee_.n_calibration, 78)
    assert np.median(names["regions"][:50].volume()) < np.ptp(names["known"][names["targets"]], axis=0).prod() / 10


def test_anomalies():
    names = run(EXAMPLES["Anomalies"])
    assert_covers(names["coverage"], 0.95, 380, 122)
    assert names["flagged"][:5].all()


def test_every_example_has_a_test():
    assert {"test_" + title.lower().replace(" ", "_") for title in EXAMPLES} <= set(globals())
