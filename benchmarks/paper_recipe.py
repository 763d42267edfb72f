"""`make paper`: the paper's own recipe on its six sets, at both levels and seed 0, beside the paper's table.

These are the benchmark pipeline's `SLS-paper` cells, which take a million small steps in all. To make that affordable,
the step's losses go through `torch.compile`, which needs a C++ compiler and draws other dropout masks.
"""

import sys

import pandas as pd
import torch
from fitting import remembered

from superlevel.datasets.named import NAMED_SETS, load_problem, paper_results
from superlevel.experiments.cells import CellSettings, Job, code_version, run_job
from superlevel.support.randomness import Dropout
from superlevel.training.step import Stepper


def compile_the_step() -> None:
    losses = torch.compile(Stepper.losses, dynamic=False, options={"cpp_wrapper": True})
    # As tensors, the window's levels can move without a new compilation.
    Stepper.losses = lambda self, batch, levels, windowed: losses(self, batch, torch.tensor(levels).unbind(), windowed)
    Dropout.forward = torch.nn.Dropout.forward  # compiled code takes no generator
    torch._dynamo.config.recompile_limit = 64


@remembered
def cell(dataset: str, tau: float, code: str) -> dict:
    torch.manual_seed(0)
    (row,) = run_job(load_problem(dataset), Job(dataset, 0, (("SLS-paper", tau),), CellSettings(refiner="lightgbm")))
    if row["error"]:
        raise RuntimeError(row["error"])
    print(row, flush=True)
    return row


if __name__ == "__main__":
    compile_the_step()
    keys, paper = ["tau", "dataset"], paper_results().query("method == 'SLS'")
    cells = pd.DataFrame([cell(name, tau, code_version()) for name in sys.argv[1:] or NAMED_SETS for tau in (0.9, 0.5)])
    table = cells[[*keys, "coverage", "volume_all_rows", "ert"]].merge(paper, on=keys, suffixes=("", "_paper"))
    print(table.assign(ratio=table["volume_all_rows"] / table["volume"]).round(3).to_string())
