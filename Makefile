PYTHON ?= python3
AGAINST ?= $(shell cat benchmarks/last-release)
NEWEST_PYTHON ?= 3.13
BIN := .venv/bin
INSTALL ?= $(BIN)/python -m pip install --quiet
INSTALLED := .venv/installed
PYTEST := pytest -q -rsfE --numprocesses 2 --dist loadfile --no-loadscope-reorder

# The tests start many processes. None is to compile its imports again, or start BLAS threads, or keep
# handing its memory back.
test slow r floors newest: export PYTHONDONTWRITEBYTECODE :=
test slow r floors newest: export OPENBLAS_NUM_THREADS := 1
test slow r floors newest: export MALLOC_TRIM_THRESHOLD_ := 200000000
test slow r floors newest: export MALLOC_MMAP_THRESHOLD_ := 30000000
# Two versions of Numba would overwrite each other's kernels.
floors newest: export NUMBA_CACHE_DIR = $(CURDIR)/.venv/$@/kernels

.PHONY: demo test slow r lint kernels bench azurite floors newest docs pictures hosts slow-links slurm image arm

demo: $(INSTALLED)
	$(BIN)/hhg build independence --n 200 --replicates 100000 --repo .demo
	$(BIN)/hhg list --repo .demo
	$(BIN)/hhg test examples/demo.csv --x dose --y response --repo .demo
	$(BIN)/hhg test examples/demo.csv --x dose --y noise --repo .demo

test: lint docs kernels
	$(BIN)/$(PYTEST)

# What `test` leaves out: old releases' code, other processors' kernels and the deployments.
slow: kernels
	$(BIN)/$(PYTEST) -m slow $(TESTS)

# The manual's R code, and the client and exported tables in R. Debian's r-cran-reticulate brings what it needs.
r: $(INSTALLED)-dev
	Rscript -e 'invisible(loadNamespace("reticulate"))'
	$(BIN)/$(PYTEST) -m slow tests/client/r tests/test_manual.py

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

# The tests, slow ones too, on the oldest versions that pyproject.toml allows of what users install.
floors: $(BIN)/uv
	$(BIN)/python -m tests.floors > .venv/floors.txt
	$(call test_in,$(BIN)/python,--constraints .venv/floors.txt)

# The same on the newest versions. Python 3.11 gets no anndata beyond 0.12, and with pandas 3 an early one.
newest: $(BIN)/uv
	$(call test_in,$(NEWEST_PYTHON),--upgrade 'anndata>=0.13' 'pandas>=3')

# In the target's own environment, of this Python and these requirements. TESTS may name some of the tests.
define test_in
$(BIN)/uv venv --quiet --allow-existing --python $(1) .venv/$@
$(BIN)/uv pip install --quiet --python .venv/$@ --editable '.[dev]' $(2)
ln -sfn ../azurite .venv/$@/azurite
.venv/$@/bin/python -m tests.compile_kernels
.venv/$@/bin/$(PYTEST) -m '' $(TESTS)
endef

# Trials on more than one host, for root on Debian: see docs/deploy.md. TESTS holds arguments for pytest.
hosts slow-links slurm image arm: $(INSTALLED)-dev
	AGAINST=$(AGAINST) trials/run.sh $(BIN)/python $(subst -,_,$@) $(TESTS)

bench: $(INSTALLED)-dev
	$(BIN)/python -m benchmarks.kernels --against $(AGAINST)
	$(BIN)/python -m benchmarks.workflows --against $(AGAINST)
	$(BIN)/python -m benchmarks.analyses --against $(AGAINST)
	$(BIN)/python -m benchmarks.related
	$(BIN)/python -m benchmarks.latency
	$(BIN)/python -m benchmarks.bound

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --upgrade pip

$(BIN)/uv: | $(BIN)/python
	$(INSTALL) uv

$(INSTALLED): pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

$(INSTALLED)-dev: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable '.[dev]' 'pandas>=3' # Or anndata would choose pandas 2, which `make floors` tests.
	touch $@ $(INSTALLED)
