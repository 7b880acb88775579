PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo lab test test-cluster lint docs benchmark

demo: $(VENV)/.installed
	$(BIN)/gridcal demo

lab: $(VENV)/.installed-lab
	$(BIN)/jupyter lab workflows/first-calibration.ipynb

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2

test-cluster: $(VENV)/.installed-dev
	PATH="$(abspath $(BIN)):$$PATH" tests/cluster/run

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The variable silences the theme's notice of its end of support, in May 2027.
docs: $(VENV)/.installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

benchmark: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet -e .
	touch $@

$(VENV)/.installed-lab: $(VENV)/.installed
	$(BIN)/pip install --quiet -e ".[lab]"
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/pip install --quiet -e ".[test,lint,docs]"
	touch $@
