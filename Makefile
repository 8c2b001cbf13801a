PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: run test docs test-combinations test-oldest benchmarks

run: $(VENV)/.installed
	$(BIN)/ofdma-sim run paper

test: $(VENV)/.installed-dev docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -n auto --maxprocesses 4

# The manual, as site/index.html. A broken link or a faulty docstring stops it.
docs: $(VENV)/.installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

# A large sample of scenarios in which every pair of features meets, and the slowest of them.
test-combinations: $(VENV)/.installed-dev
	$(BIN)/python tests/combinations/large.py

# The tests again, on the lowest version of each dependency that pyproject.toml admits.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	grep -oE '"[a-z0-9-]+>=[0-9.]+"' pyproject.toml | tr -d '"' | sed 's/>=/==/' > .venv-oldest/pins
	.venv-oldest/bin/python -m pip install --quiet -c .venv-oldest/pins -c tests/constraints.txt -e ".[test]"
	.venv-oldest/bin/pytest -n auto --maxprocesses 4

benchmarks: $(VENV)/.installed-dev
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml tests/constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint tests/constraints.txt --editable ".[dev]"
	touch $@ $(VENV)/.installed
