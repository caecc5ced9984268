PYTHON ?= python3
VENV ?= .venv
WORKERS ?= auto
# EXTRAS=interop also installs polars, neo, pynapple and GeoPandas, whose tests otherwise skip.
EXTRAS ?=
BIN := $(VENV)/bin
INSTALL ?= $(BIN)/python -m pip install --quiet
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n $(WORKERS)

.PHONY: demo test lint docs snippets notebooks

demo: $(VENV)/.group-test
	$(BIN)/python docs/demo.py

test: $(VENV)/.group-test $(EXTRAS:%=$(VENV)/.group-%)
	$(PYTEST)

lint: $(VENV)/.group-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.group-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

snippets: $(VENV)/.group-test
	$(PYTEST) -m manual tests/test_examples.py

notebooks: $(VENV)/.group-test $(VENV)/.group-docs
	$(PYTEST) -m notebook --durations=7 tests/test_examples.py

$(VENV)/.made:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
		"bayespp needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet 'pip>=25.1'
	touch $@

$(VENV)/.group-%: pyproject.toml $(VENV)/.made
	$(INSTALL) --editable . --group $*
	touch $@
