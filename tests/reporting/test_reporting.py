import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import normal_rows, quick

import superlevel
from superlevel.datasets.named import paper_results
from superlevel.reporting.benchmark import markdown_tables, pareto_plots, summary_table
from superlevel.reporting.export import write_table
from superlevel.reporting.figures import example_regions
from superlevel.reporting.pareto import on_front
from superlevel.reporting.report import png_bytes, promise_kept

TEXTS = pd.DataFrame({"=name": ["=1+1", "@sum", "+cmd", "-5", "plain"], "value": [-1.0, 2, 3, 4, 5]})


def test_csv_output_holds_no_formula(tmp_path):
    write_table(TEXTS, tmp_path / "out.csv")
    written = pd.read_csv(tmp_path / "out.csv")
    assert written["'=name"].tolist() == ["'=1+1", "'@sum", "'+cmd", "-5", "plain"]
    assert written["value"].equals(TEXTS["value"])


def test_excel_output_keeps_text_as_text(tmp_path):
    write_table(TEXTS, tmp_path / "out.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A"]
    assert [(cell.value, cell.data_type) for cell in cells] == [(text, "s") for text in ["=name", *TEXTS["=name"]]]


@pytest.mark.parametrize("d", [1, 2, 3, 6])
def test_dollar_signs_in_a_name_are_no_formula(d):
    x, y = normal_rows(80, d)
    model = quick(tau=0.5, effort=0.02).fit(x, pd.DataFrame(y).add_prefix(r"$\broken{$ "))
    assert png_bytes(example_regions(model.predict_region(x[:2]), y[:2])).startswith(b"\x89PNG")


def test_the_pareto_front():
    assert on_front(np.array([1, 2, 3, 2, 1]), np.array([3, 2, 1, 3, 3])).tolist() == [True, True, True, False, True]


def test_the_verdict_allows_for_chance_in_calibration_too():
    assert promise_kept(0.87, n_test=5000, n_calibration=100, tau=0.9)
    assert not promise_kept(0.87, n_test=5000, n_calibration=5000, tau=0.9)


def test_tables_keep_outliers_and_show_failures_beside_the_papers_figures():
    cells = pd.DataFrame(
        {"method": ["SLS"] * 3 + ["PCP"], "volume": [1, 1, 100, np.nan], "coverage": [0.9, 0.9, 0.9, np.nan]}
    ).assign(dataset="bias", tau=0.9, ert=0.02, fit_seconds=1, query_seconds=1, error=[None] * 3 + ["no memory"])
    summary = summary_table(cells, paper_results())
    assert "| SLS | 34.00 ± 33.00 (1.11) |\n| PCP | failed |" in markdown_tables(summary)
    assert "PCP" in pareto_plots(summary)["pareto_tau0.9_bias"].get_supxlabel()


def test_excel_output_holds_control_characters(tmp_path):
    write_table(pd.DataFrame({"note\x07": ["a\x01b", "_x0041_"], "n": [1, 2]}), tmp_path / "out.xlsx")
    assert superlevel.read_table(tmp_path / "out.xlsx")["note\x07"].tolist() == ["a\x01b", "_x0041_"]
