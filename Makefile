PYTHON ?= python3
BIN := .venv/bin
LOWEST := .cache/lowest
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: run test lint test-slow test-install test-lowest benchmark leaderboard docs tutorials

run: .venv/.installed
	$(BIN)/fabgym bench

test: lint
	$(BIN)/pytest --numprocesses 2 --dist worksteal

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Long statistical checks and training runs.
test-slow: .venv/.installed-dev
	$(BIN)/pytest --numprocesses 2 -m slow

# A wheel and a git URL, each in a new environment. Name other interpreters in FABGYM_PYTHONS.
test-install: .venv/.installed-dev
	$(BIN)/pytest -m install

# The quick tests in a new environment, with the lowest versions that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python tests/lowest_versions.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt \
		torch==2.13.0 --editable '.[rl,cluster,pettingzoo]' hypothesis pytest pytest-xdist simpy
	$(LOWEST)/bin/pytest --numprocesses 2 --dist worksteal -k 'not back_end'

benchmark: .venv/.installed-dev
	$(BIN)/python -m benchmarks

docs: .venv/.installed-dev
	$(BIN)/python -m mkdocs build

tutorials: .venv/.installed-dev
	$(BIN)/python -m docs.site.tutorials
	$(BIN)/python -m docs.site.pictures

leaderboard: .venv/.installed
	$(BIN)/python -m benchmarks.leaderboard

.venv/.installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) --editable .
	touch $@

# PyTorch goes first and pinned, so that nothing else pulls in another build of it.
.venv/.installed-dev: .venv/.installed
	$(PIP) torch==2.13.0
	$(PIP) --editable '.[dev]'
	touch $@
