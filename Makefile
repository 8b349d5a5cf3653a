# Each target sets up what it needs, in a virtual environment of its own.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: setup run test test-all test-oldest lint docs benchmark

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --editable ".[test]"
	touch $@

# The environment, and the links by which editors find the source.
setup: $(VENV)/installed
	$(BIN)/python .ci/link_source.py

# Build the default table from the reference, show that it is the released one, certify and use it.
# The synaptic table takes too long to build, and is checked at a few points.
run: setup
	mkdir -p scratch
	$(BIN)/lifmoments tables build --force -o scratch/default.h5 >/dev/null
	$(BIN)/lifmoments tables verify scratch/default.h5 --same-as default
	$(BIN)/lifmoments certify scratch/default.h5 --samples 2000 -o scratch --brief
	$(BIN)/lifmoments certify synaptic --samples 210 --brief
	$(BIN)/lifmoments eval --mu 1 --sigma 1 --table scratch/default.h5
	@echo "The rebuilt table is the released one. Its errors are drawn in scratch/report.html."

# A file's tests share a process, and so their fixtures.
PARALLEL := --numprocesses auto --maxprocesses 8 --dist loadfile

test: setup
	$(BIN)/pytest $(PARALLEL) -m "not slow" $(PYTEST_FLAGS)

test-all: setup $(VENV)/extras-installed
	$(BIN)/pytest $(PARALLEL) --no-skips $(PYTEST_FLAGS)

# All tests, with every dependency and extra at exactly the lowest version that is declared.
.venv-oldest/installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-oldest
	$(PYTHON) .ci/oldest.py dask interplay jax test torch validate xarray > .venv-oldest/pins.txt
	.venv-oldest/bin/python -m pip install --requirement .venv-oldest/pins.txt --editable .
	touch $@

test-oldest: .venv-oldest/installed
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-oldest/cache .venv-oldest/bin/pytest $(PARALLEL) --no-skips $(PYTEST_FLAGS)

# mypy checks the adapters against the frameworks' own types.
$(VENV)/extras-installed: $(VENV)/installed
	$(BIN)/python -m pip install torch==2.13.0
	$(BIN)/python -m pip install --editable ".[dask,interplay,jax,lint,test,torch,validate,xarray]"
	touch $@

lint: setup $(VENV)/extras-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict

$(VENV)/docs-installed: $(VENV)/installed
	$(BIN)/python -m pip install --editable ".[docs]"
	touch $@

docs: $(VENV)/docs-installed
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet --doctree-dir build/doctrees docs build/docs

# The peers come without their dependencies, most of which the benchmarks do not use.
$(VENV)/peers-installed: $(VENV)/installed
	$(BIN)/python -m pip install torch==2.13.0 jax pint pyyaml decorator
	$(BIN)/python -m pip install --no-deps moment-neural-network==0.2.1 erfi-pytorch nnmt==1.3.0 ricciardi==0.1.6
	touch $@

BENCHMARK ?= speed
benchmark: $(VENV)/peers-installed
	$(BIN)/python benchmarks/$(BENCHMARK).py $(BENCHMARK_FLAGS)
