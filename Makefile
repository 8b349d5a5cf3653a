# Each target sets up what it needs, in a virtual environment of its own.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# pip must compile the modules: with PYTHONDONTWRITEBYTECODE, each process would do that anew.
INSTALL := -m pip install --quiet --disable-pip-version-check
heading = @printf '\n== %s\n' "$(1)"

.PHONY: setup extras run test test-all test-oldest lint docs benchmark

$(VENV)/installed: pyproject.toml
	$(call heading,Installing lifmoments and its dependencies in $(VENV))
	@$(PYTHON) -m venv $(VENV)
	@$(BIN)/python $(INSTALL) --editable ".[test]"
	@touch $@

# The environment, and the links by which editors find the source.
setup: $(VENV)/installed
	@$(BIN)/python .ci/link_source.py

# The synaptic table takes too long to build, and is only checked at a few points.
run: setup
	@mkdir -p scratch
	$(call heading,1 of 5: Building the default table from the mpmath reference)
	$(BIN)/lifmoments tables build --force -o scratch/default.h5 >/dev/null
	$(call heading,2 of 5: Checking that it has the numbers of the released default table)
	$(BIN)/lifmoments tables verify scratch/default.h5 --same-as default
	$(call heading,3 of 5: Sampling and proving the errors of the default table (a few minutes))
	@echo "An ULP (unit in the last place) is the gap between two neighbouring float64: 1 to 2 parts in 1e16."
	$(BIN)/lifmoments certify scratch/default.h5 --samples 2000 -o scratch --brief
	$(call heading,4 of 5: Sampling the errors of the released synaptic table for exact filtering)
	$(BIN)/lifmoments certify synaptic --samples 210 --brief
	$(call heading,5 of 5: Evaluating one neuron with the default table from step 1)
	$(BIN)/lifmoments eval --mu 1 --sigma 1 --table scratch/default.h5
	$(call heading,All steps passed)
	@echo "The rebuilt default table is the released one. Its errors are drawn in scratch/report.html."

# A file's tests share a process, and so their fixtures. tests/conftest.py puts the files in order.
PARALLEL := --numprocesses auto --maxprocesses 8 --dist loadfile --no-loadscope-reorder

test: setup
	$(BIN)/pytest $(PARALLEL) -m "not slow" $(PYTEST_FLAGS)

test-all: extras
	$(BIN)/pytest $(PARALLEL) --no-skips $(PYTEST_FLAGS)

# All tests, with every dependency and extra at exactly the lowest version that is declared.
.venv-oldest/installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-oldest
	$(PYTHON) .ci/oldest.py dask interplay jax test torch validate xarray > .venv-oldest/pins.txt
	.venv-oldest/bin/python $(INSTALL) --requirement .venv-oldest/pins.txt --editable .
	touch $@

test-oldest: .venv-oldest/installed
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-oldest/cache .venv-oldest/bin/pytest $(PARALLEL) --no-skips $(PYTEST_FLAGS)

# mypy checks the adapters against the frameworks' own types.
$(VENV)/extras-installed: $(VENV)/installed
	$(call heading,Installing the extras in $(VENV))
	$(BIN)/python $(INSTALL) torch==2.13.0
	$(BIN)/python $(INSTALL) --editable ".[dask,interplay,jax,lint,test,torch,validate,xarray]"
	@touch $@

extras: setup $(VENV)/extras-installed

lint: extras
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict

$(VENV)/docs-installed: $(VENV)/installed
	$(BIN)/python $(INSTALL) --editable ".[docs]"
	touch $@

docs: $(VENV)/docs-installed
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet --doctree-dir build/doctrees docs build/docs

# The peers come without their dependencies, most of which the benchmarks do not use.
$(VENV)/peers-installed: $(VENV)/installed
	$(BIN)/python -m pip install torch==2.13.0 jax pint pyyaml decorator
	$(BIN)/python -m pip install --no-deps moment-neural-network==0.2.1 erfi-pytorch nnmt==1.3.0 ricciardi==0.1.6 baobzi==0.9.6
	touch $@

BENCHMARK ?= speed
benchmark: $(VENV)/peers-installed
	$(BIN)/python benchmarks/$(BENCHMARK).py $(BENCHMARK_FLAGS)
