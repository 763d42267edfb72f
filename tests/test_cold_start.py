"""What a fresh process must not import, because the import takes longer than the work."""

import subprocess
import sys

from support import sales

SCRIPT = """
import gc, sys, pandas, superlevel
rows, model = pandas.read_parquet("rows.parquet"), superlevel.load("model")
model.predict_frame(rows, tau=[0.5, 0.9], total=True), model.predict_box(rows)
model.contains(rows, rows[["price", "days"]])
assert "torch" not in sys.modules, "answering imported torch"
superlevel.SLSRegressor(effort=0.05).fit(rows[["area"]], rows["price"])
assert "torch._dynamo" not in sys.modules, "fitting imported torch's compiler"
assert gc.isenabled()
"""


def test_answers_need_no_torch_and_a_fit_no_compiler(sales_model, tmp_path):
    sales_model.save(tmp_path / "model")
    sales(100, seed=2).to_parquet(tmp_path / "rows.parquet")
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
