"""The examples run, and the reference pages leave nothing out."""

import re

import numpy as np
import pytest
from scipy.stats import chi2
from support import ROOT, run_notebook, sales

from superlevel import SLSRegressor
from superlevel.pipelines.parameters import CONVERTERS, parse

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def test_the_readmes_python_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sales(600).to_csv("sales.csv", index=False)
    names = {}
    exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", (ROOT / "README.md").read_text())), names)
    new = sales(3000, seed=1).dropna()
    regions = names["model"].predict_region(new)
    assert regions.contains(new[["price", "days"]]).mean() == pytest.approx(0.9, abs=0.04)
    # The ellipse that the true standard deviations give. A log-normal's region is about as large.
    best = np.pi * chi2.ppf(0.9, 2) * (60 * new["area"]) * (0.3 * np.exp(3 + new["area"] / 400))
    assert 0.8 < np.median(regions[:300].volume() / best[:300]) < 1.5


@pytest.mark.filterwarnings("error::superlevel.errors.SuperlevelWarning")
@pytest.mark.parametrize("page", ["time", "subjects", "decisions", "guarantee", "forecasting", "switching", "targets"])
def test_the_worked_pages_run_and_cover(page):
    names = {}
    exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", (ROOT / f"docs/{page}.md").read_text())), names)
    assert names["coverage"] == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_parse_and_links_lead_somewhere(page):
    for quoted, bare in re.findall(r'--params (?:"([^"]+)"|([^\s`]+))', page.read_text()):
        assert parse(quoted or bare)
    for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / link).exists(), link


@pytest.mark.parametrize(("page", "names"), [("parameters", CONVERTERS), ("api", SLSRegressor().get_params())])
def test_every_parameter_is_in_its_reference_page(page, names):
    text = (ROOT / f"docs/{page}.md").read_text()
    assert [name for name in names if f"`{name}`" not in text] == []


def test_the_first_notebook_runs(tmp_path):
    assert "price_low" in run_notebook("first_region.ipynb", tmp_path) and (tmp_path / "my_model").exists()
