PYTHON ?= python3
BIN := .venv/bin
INSTALL ?= $(BIN)/python -m pip install --quiet
INSTALLED := .venv/installed

.PHONY: demo test lint kernels bench

demo: $(INSTALLED)
	$(BIN)/hhg build independence --n 200 --replicates 100000 --repo .demo
	$(BIN)/hhg list --repo .demo
	$(BIN)/hhg test examples/demo.csv --x dose --y response --repo .demo
	$(BIN)/hhg test examples/demo.csv --x dose --y noise --repo .demo

test: lint kernels
	$(BIN)/pytest -q -rs --numprocesses 2 --dist loadfile --no-loadscope-reorder

lint: $(INSTALLED)-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

kernels: $(INSTALLED)-dev
	$(BIN)/python -m tests.compile_kernels

bench: $(INSTALLED)-dev
	$(BIN)/python -m benchmarks.kernels
	$(BIN)/python -m benchmarks.latency

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --upgrade pip

$(INSTALLED): pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(INSTALLED)-dev: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable '.[dev]'
	touch $@ $(INSTALLED)
