PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench calibration

demo: .venv/.base
	$(BIN)/geoxr demo

test: .venv/.test
	$(BIN)/pytest -q -n auto --maxprocesses 4

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.bench
	$(BIN)/python -m tests.benchmarks $(ONLY)

calibration: .venv/.base
	$(BIN)/python -m tests.benchmarks.calibration

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
