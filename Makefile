PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
export PATH := $(abspath $(BIN)):$(PATH)
# A deployment starts several processes, and each would compile the sources again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench soak wheel clean

demo: $(VENV)/.run ## Record an emulated machine for 10 s
	$(BIN)/taktlog demo --for 10s

test: $(VENV)/.dev ## Run the tests; long fault runs in their short form
	$(BIN)/python -m pytest -q -n 2 --dist worksteal $(ARGS)

soak: $(VENV)/.dev ## Run the long fault runs in full
	$(BIN)/python -m pytest -v -m soak $(ARGS)

lint: $(VENV)/.dev ## Run ruff, mypy and import-linter
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.bench ## Run the benchmarks: all, or those in ARGS
	$(BIN)/python -m integration.benchmarks $(ARGS)

wheel: $(VENV)/.dev ## Build a wheel, and run the demo and every example from it
	$(BIN)/python -m pytest -q -m wheel

clean:
	rm -rf $(VENV) .tools dist taktlog-demo

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(PIP) --editable .
	touch $@

$(VENV)/.dev: pyproject.toml integration/taktlog-sqlite/pyproject.toml | $(BIN)/python
	$(PIP) --editable ".[dev]"
	$(PIP) --no-deps --editable integration/taktlog-sqlite
	touch $@ $(VENV)/.run

$(VENV)/.bench: $(VENV)/.dev
	$(PIP) --editable ".[bench]"
	touch $@
