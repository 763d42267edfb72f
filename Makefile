PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet $(PIP_FLAGS) --disable-pip-version-check --constraint requirements.lock

.PHONY: run test lint bench ablation cells lock

run: .venv/.installed
	$(BIN)/kedro run --pipeline real_data --params tau:0.5

test: lint
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.installed
	$(BIN)/python benchmarks/speed.py

ablation: .venv/.installed
	$(BIN)/python benchmarks/ablation.py

cells: .venv/.installed-dev
	$(BIN)/python benchmarks/twelve_cells.py

lock: .venv/.installed-dev
	{ head -n 1 requirements.lock; $(BIN)/python -m pip freeze --exclude-editable | sed 's/+cpu$$//'; } > .venv/lock
	mv .venv/lock requirements.lock

# A bare `mlflow ui` never imports superlevel, so the environment itself turns MLflow's telemetry off.
$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "superlevel needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	echo 'import os; os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")' \
		> "$$($(BIN)/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')/no_telemetry.pth"

.venv/.installed: pyproject.toml requirements.lock | $(BIN)/python
	@echo "Installing into .venv. The first time, this takes a few minutes."
	$(INSTALL) --editable .
	touch $@

.venv/.installed-dev: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	touch $@ .venv/.installed
