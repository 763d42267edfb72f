import os
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

from support import ROOT, all_metrics


def test_the_wheel_runs_the_main_job_in_an_empty_folder_under_its_conf(tmp_path):
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT], check=True)
    environment, folder = tmp_path / "environment", tmp_path / "empty"
    venv.create(environment)
    pip = [sys.executable, "-m", "pip", "--python", environment / "bin/python"]
    subprocess.run([*pip, "install", "--no-index", "--no-deps", *tmp_path.glob("*.whl")], check=True)
    # The libraries are borrowed, to save minutes. The checkout is not: a path's own .pth files are not read.
    packages = Path(sysconfig.get_path("purelib", vars={"base": environment}))
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    (folder / "conf").mkdir(parents=True)
    (folder / "conf/parameters.yml").write_text("seed: 7\ntau: 0.7\neffort: 0.05\npreset: paper\nrefiner: network\n")
    run = subprocess.run(
        [environment / "bin/superlevel", "--pipeline", "real_data", "--params", "tau:0.5,effort:0.01"],
        cwd=folder,
        env={name: value for name, value in os.environ.items() if name != "PYTHONPATH"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0 and "warn" not in (run.stdout + run.stderr).lower(), run.stderr
    (metrics,) = all_metrics(folder)
    assert [metrics[key] for key in ("dataset", "tau", "seed", "preset")] == ["house", 0.5, 7, "paper"]
    assert abs(metrics["coverage"] - 0.5) < 0.05 and (folder / "mlflow.db").exists()
