PYTHON ?= python3
BIN := .venv/bin

.PHONY: install quickstart test test-slow test-coverage lint bench bench-analysis examples clean

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

quickstart: install
	$(BIN)/lapht run runcards/quickstart.toml --output results/quickstart

test: install
	$(BIN)/python -m pytest

test-slow: install
	$(BIN)/python -m pytest -m slow

test-coverage: install
	$(BIN)/python -m pytest -m coverage --capture=no --quiet

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: install
	$(BIN)/lapht bench

bench-analysis: install
	$(BIN)/python benchmarks/analysis.py

examples: install
	$(BIN)/python examples/make.py

clean:
	rm -rf .venv .mypy_cache .pytest_cache .ruff_cache dist
