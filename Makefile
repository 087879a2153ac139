# Each target sets up what it needs in .venv. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test lint docs benchmarks

demo: .venv/.user
	$(BIN)/parrep run examples/demo.toml --out results/demo --overwrite
	$(BIN)/parrep report results/demo

test: .venv/.developer
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: .venv/.developer
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.developer
	$(BIN)/mkdocs build --strict

benchmarks: .venv/.developer
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.user: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[plot]'
	touch $@

.venv/.developer: pyproject.toml constraints.txt requirements-dev.txt | $(BIN)/python
	$(INSTALL) -r requirements-dev.txt
	touch $@
