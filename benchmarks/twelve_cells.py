"""`make cells`: the default beside the paper's table, on all test rows and with ERT by its authors' package."""

import numpy as np
import pandas as pd
from fitting import fit, remembered
from joblib import Parallel, delayed

from superlevel.experiments.cells import code_version
from superlevel.evaluation.metrics import outcomes_on, summarise
from superlevel.datasets.named import NAMED_SETS, paper_results


@remembered
def measured(tau: float, dataset: str, seed: int, code: str) -> dict[str, float]:
    import covmetrics

    model, frame, y = fit(dataset, tau, seed)
    outcomes, x = outcomes_on(model, frame, y), model.preprocessor.features.encode(frame)
    theirs = covmetrics.ERT().evaluate(x, outcomes.covered.astype(int), 1 - tau)
    return summarise(outcomes, x, tau, y.shape[1]) | {"covmetrics_ert": float(theirs)}


if __name__ == "__main__":
    keys = ["tau", "dataset"]
    runs = pd.MultiIndex.from_product([(0.9, 0.5), NAMED_SETS, range(3)], names=[*keys, "seed"])
    results = pd.DataFrame(Parallel(-1, verbose=5)(delayed(measured)(*run, code_version()) for run in runs), runs)
    cells, paper = results.groupby(keys)[["coverage", "volume", "ert", "covmetrics_ert"]].mean(), paper_results()
    cells["papers_best_volume"] = paper.groupby(keys)["volume"].min()
    cells["papers_sls_ert"] = paper[paper["method"] == "SLS"].set_index(keys)["ert"]
    cells["ratio"] = cells["volume"] / cells["papers_best_volume"]
    print(cells.round(4).to_string())
    print(f"Geometric mean of the ratios: {np.exp(np.log(cells['ratio']).mean()):.3f}")
    gaps = (results["ert"] - results["covmetrics_ert"]).abs()
    print(f"Largest gap between the two ERTs in one run: {gaps.max():.4f}")
