PYTHON ?= python3
AGAINST ?= 010bffe
BIN := .venv/bin
INSTALL ?= $(BIN)/python -m pip install --quiet
INSTALLED := .venv/installed

.PHONY: demo test lint kernels bench azurite floors docs pictures

demo: $(INSTALLED)
	$(BIN)/hhg build independence --n 200 --replicates 100000 --repo .demo
	$(BIN)/hhg list --repo .demo
	$(BIN)/hhg test examples/demo.csv --x dose --y response --repo .demo
	$(BIN)/hhg test examples/demo.csv --x dose --y noise --repo .demo

test: lint docs kernels
	$(BIN)/pytest -q -rs --numprocesses 2 --dist loadfile --no-loadscope-reorder

lint: $(INSTALLED)-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site, from site/index.html. A warning is an error.
docs: $(INSTALLED)-dev
	$(BIN)/python -m manual.gather
	$(BIN)/zensical build --clean --strict

# The pictures and the printed output that the manual shows.
pictures: $(INSTALLED)-dev
	$(BIN)/python -m manual.pictures
	$(BIN)/python -m manual.pages

kernels: $(INSTALLED)-dev
	$(BIN)/python -m tests.compile_kernels

# Azure's emulator, without which its tests are skipped.
azurite: | $(BIN)/python
	npm install --silent --no-fund --no-audit --prefix .venv/azurite azurite@3

# The tests, on the oldest versions that pyproject.toml allows of what users install.
floors: $(INSTALLED)-dev
	$(INSTALL) uv
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python .venv/floors
	$(BIN)/python -m tests.floors > .venv/floors/pins.txt
	$(BIN)/uv pip install --quiet --python .venv/floors --constraints .venv/floors/pins.txt --editable '.[dev]'
	.venv/floors/bin/python -m tests.compile_kernels
	.venv/floors/bin/pytest -q -rsfE --numprocesses 2 --dist loadfile

bench: $(INSTALLED)-dev
	$(BIN)/python -m benchmarks.kernels --against $(AGAINST)
	$(BIN)/python -m benchmarks.workflows --against $(AGAINST)
	$(BIN)/python -m benchmarks.latency

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --upgrade pip

$(INSTALLED): pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(INSTALLED)-dev: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable '.[dev]' 'pandas>=3' # Or anndata would choose pandas 2, which `make floors` tests.
	touch $@ $(INSTALLED)
