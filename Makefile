PYTHON ?= python3
VENV_FOLDER ?= .venv
BIN := $(VENV_FOLDER)/bin
VENV := $(VENV_FOLDER)/installed
# The tests start hundreds of interpreters, and without bytecode each would compile rtdkit anew.
# Every core has its own pytest, so further threads for linear algebra would only spin.
PYTEST := PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto
# Matplotlib first builds its list of fonts, which it would otherwise announce in a notebook's output.
# The notebooks take longest, so they stay at the head of the queue.
NBVAL := $(BIN)/python -c 'import matplotlib.font_manager' && \
	$(PYTEST) --dist loadfile --no-loadscope-reorder --nbval --nbval-current-env notebooks/*.ipynb

.DEFAULT_GOAL := help
.DELETE_ON_ERROR:
.PHONY: help test test-slow lint docs lab bench error-rates data lock lowest

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z0-9 -]+:.*## / {printf "  make %-12s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

$(VENV): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rtdkit needs Python 3.11 or newer: pass PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV_FOLDER)
	$(BIN)/pip install --quiet --no-deps --requirement requirements.lock
	$(BIN)/pip install --quiet --no-deps --editable .
	touch $@

test: $(VENV) ## Run the quick tests, and check the notebooks' outputs with nbval
	$(NBVAL) tests rtdkit --ignore rtdkit/report/report.ipynb -m "not slow"

test-slow: $(VENV) ## Run the other tests: calibrations, and those that take over a second each
	$(PYTEST) --dist loadscope -m slow

lint: $(VENV) ## Run ruff on all code and mypy on the package
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV) ## Build the manual, running its examples, as build/manual/docs/index.html
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/manual

# The whole checkout is served, so that the notebooks' links to docs/ lead somewhere.
lab: $(VENV) ## Open the notebooks in JupyterLab
	$(BIN)/jupyter lab --notebook-dir . notebooks/00-index.ipynb

bench: $(VENV) ## Time the solvers, beside the binaries UBCSAT= and PROBSAT= if given (others: make bench-NAME)
	UBCSAT="$(UBCSAT)" PROBSAT="$(PROBSAT)" $(BIN)/python benchmarks/solvers.py

bench-%: benchmarks/%.py $(VENV)
	$(BIN)/python $<

error-rates: $(VENV) ## Measure the error rates and write docs/methods/error-rates.md (one script: ONLY=calibration)
	$(BIN)/python benchmarks/error_rates.py $(ONLY)

data: $(VENV) ## Generate the test set in data/ again
	$(BIN)/rtdkit generate --vars 100 --clauses 430 --count 100 --seed 1 --out data/rand3-100-430

lock: ## Pin the dependencies anew, for every supported Python (needs uv)
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		pyproject.toml --output-file requirements.lock

lowest: ## Run the tests with the lowest version of each declared dependency (needs uv)
	uv venv --quiet --clear --python $(PYTHON) build/lowest
	uv pip install --quiet --python build/lowest --resolution lowest-direct --all-extras \
		--requirements pyproject.toml --editable .
	build/lowest/bin/pytest --numprocesses auto --dist loadfile

include notebooks/figures.mk
