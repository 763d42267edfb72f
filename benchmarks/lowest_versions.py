"""Run tests on the lowest version of each library that pyproject.toml allows.

Usage: python benchmarks/lowest_versions.py [pytest's arguments]

The old versions go into build/lowest, an environment that borrows all else from the one that runs this script.
"""

import os
import re
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
ENVIRONMENT = ROOT / "build" / "lowest"
BORROWED = {"torch"}  # on Linux, another version would bring gigabytes of CUDA


def floors() -> list[str]:
    requirements = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    found = [re.match(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", requirement) for requirement in requirements]
    return [f"{match[1]}=={match[2]}" for match in found if match and match[1] not in BORROWED]


def main(arguments: list[str]) -> int:
    venv.create(ENVIRONMENT, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", vars={"base": ENVIRONMENT}))
    (packages / "borrowed.pth").write_text(f"import site; site.addsitedir({sysconfig.get_path('purelib')!r})\n")
    python = ENVIRONMENT / "bin" / "python"
    install = "-m pip install --quiet --disable-pip-version-check --no-compile --no-warn-conflicts"
    subprocess.run([python, *install.split(), *floors()], check=True)
    # Another numba compiles the kernels afresh, and must not replace those of the main environment.
    variables = os.environ | {"NUMBA_CACHE_DIR": str(ENVIRONMENT / "numba")}
    variables["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"  # a hidden newer library may name a plugin that the older lacks
    return subprocess.run([python, "-m", "pytest", *arguments], cwd=ROOT, env=variables).returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
