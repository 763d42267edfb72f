"""`make paper`: the paper's own recipe on its six sets, at both levels and seed 0, beside the paper's table.

These are the benchmark pipeline's `SLS-paper` cells, which take a million small steps in all. To make that affordable,
the step's gradients go through torch's compiler, which needs a C++ compiler. The dropout masks then differ.
"""

import sys

import numpy as np
import pandas as pd
import torch
from fitting import remembered
from torch.fx.experimental.proxy_tensor import make_fx

from superlevel.datasets.named import NAMED_SETS, load_problem, paper_results
from superlevel.experiments.cells import CellSettings, Job, code_version, run_job
from superlevel.support.randomness import Dropout
from superlevel.training.step import Stepper

RANDOM = np.random.default_rng(0)


def dropped_out(layer: Dropout, values: torch.Tensor) -> torch.Tensor:
    """With uniform numbers that are drawn before each step, since compiled code draws its own very slowly."""
    if not layer.training or not layer.p:
        return values
    if not hasattr(layer, "uniform"):
        layer.uniform = torch.from_numpy(RANDOM.random(values.shape, np.float32))
    return values * (layer.uniform >= layer.p) / (1 - layer.p)


def compile_the_step() -> None:
    plain = Stepper.gradients

    def gradients(stepper: Stepper, batch: dict, levels: tuple, windowed: bool) -> list:
        def traced(*inputs: torch.Tensor) -> list:
            x, y, levels = inputs[-3:]
            return plain(stepper, {"x": x, "y": y}, levels.unbind(), windowed)

        rows = [batch["x"], batch["y"], torch.tensor(levels)]
        if getattr(stepper, "compiled_for", None) is not stepper.optimiser:  # each phase has a new one
            traced(*rows)  # shows the shape of each layer's uniform numbers
            stepper.uniforms = [one.uniform for one in stepper.network.modules() if hasattr(one, "uniform")]
            state = [*stepper.network.parameters(), *stepper.uniforms]
            graph = make_fx(traced)(*state, *rows)
            stepper.state, stepper.compiled_for = [tensor.detach() for tensor in state], stepper.optimiser
            stepper.compiled = torch._inductor.compile(graph, [*stepper.state, *rows])
        for uniform in stepper.uniforms:
            RANDOM.random(out=uniform.numpy(), dtype=np.float32)
        return stepper.compiled(*stepper.state, *rows)

    Stepper.gradients, Dropout.forward = gradients, dropped_out


@remembered
def cell(dataset: str, tau: float, code: str) -> dict:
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
