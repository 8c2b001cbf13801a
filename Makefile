PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
OLDEST ?= .venv-oldest

.PHONY: run test docs test-combinations run-oldest test-oldest benchmarks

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

# The main job and one episode, on the lowest version of each dependency that pyproject.toml admits.
run-oldest: export NUMBA_CACHE_DIR = $(OLDEST)/kernels
run-oldest: $(OLDEST)/pins
	$(OLDEST)/bin/python -m pip install --quiet --no-compile -c $< --editable .
	$(OLDEST)/bin/ofdma-sim run paper --out $(OLDEST)/paper --overwrite
	$(OLDEST)/bin/python tests/one_episode.py

# All the tests on those versions.
test-oldest: $(OLDEST)/pins
	$(OLDEST)/bin/python -m pip install --quiet -c $< -c tests/constraints.txt --editable ".[test]"
	$(OLDEST)/bin/pytest -n auto --maxprocesses 4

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

$(OLDEST)/pins: pyproject.toml
	$(PYTHON) -m venv $(OLDEST)
	grep -oE '"[a-z0-9-]+>=[0-9.]+"' $< | tr -d '"' | sed 's/>=/==/' > $@
