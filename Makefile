PYTHON ?= python3
VENV ?= .venv
PIP_FLAGS ?=
EXTRAS ?=
POLICIES ?= main
TESTS ?=
BIN := $(VENV)/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4

.PHONY: run test test-slow lint bench view

run: $(VENV)/.has-compiled
	@$(BIN)/geocache compare runs/compare.toml --policies $(POLICIES)

view: $(VENV)/.has-viz
	@$(BIN)/geocache view

test: $(VENV)/.has-test $(VENV)/.has-learn $(EXTRAS:%=$(VENV)/.has-%)
	$(PYTEST) -m "not slow" $(TESTS)

test-slow: $(VENV)/.has-test $(VENV)/.has-learn $(EXTRAS:%=$(VENV)/.has-%)
	$(PYTEST) -m slow $(TESTS)

lint: $(VENV)/.has-lint $(VENV)/.has-learn $(EXTRAS:%=$(VENV)/.has-%)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.has-bench $(VENV)/.has-learn $(VENV)/.has-viz
	$(BIN)/python benchmarks/run.py $(ONLY)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"geocache needs Python 3.11 or later. Name one: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-compiled: $(VENV)/.has-base
	@echo "Compiling the kernels. This takes a minute, once."
	@$(BIN)/geocache compare runs/compare.toml --policies main --set run.duration=1 --set run.warmup=0 >/dev/null 2>&1
	@touch $@

.PRECIOUS: $(VENV)/.has-%
$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	@echo "Installing into $(VENV). This takes a minute, once."
	@$(BIN)/pip install --quiet $(PIP_FLAGS) --editable ".$(if $(filter base,$*),,[$*])"
	@touch $@
