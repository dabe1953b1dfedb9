PYTHON ?= python3
NEWEST_PYTHON ?= $(PYTHON)
BIN := .venv/bin
# The tests' lattices are too small to gain from threads.
PARALLEL_TESTS := POCL_MAX_PTHREAD_COUNT=1 $(BIN)/python -m pytest --numprocesses logical --maxprocesses 4 --dist worksteal

.PHONY: install quickstart test test-long test-vendors test-gpus test-versions test-slow test-coverage test-chains fuzz lint bench bench-commands bench-analysis bench-scattering bench-growth bench-ranks bench-multigrid bench-rhmc docs examples clean

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[cluster,mpi,dev]'
	touch $@

quickstart: install
	$(BIN)/lapht run runcards/quickstart.toml --output results/quickstart

test: install
	$(PARALLEL_TESTS)

test-long: install
	$(PARALLEL_TESTS) -m long

test-vendors: install
	$(PARALLEL_TESTS) -m vendors

test-gpus: install
	$(PARALLEL_TESTS) -m gpus tests/device/test_gpus.py

test-versions:
	PYTHON=$(PYTHON) .ci/versions lowest
	PYTHON=$(NEWEST_PYTHON) .ci/versions newest

test-slow: install
	$(BIN)/python -m pytest -m slow

test-coverage: install
	$(BIN)/python -m pytest -m coverage --capture=no --quiet

test-chains: install
	$(BIN)/python -m pytest -m chains --capture=no --quiet

fuzz: install
	$(BIN)/python -m pytest -m fuzz --capture=no --quiet tests/formats/test_fuzz.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

bench: install
	$(BIN)/lapht bench

bench-commands: install
	$(BIN)/lapht bench commands

bench-rhmc: install
	$(BIN)/python benchmarks/rhmc.py

bench-analysis: install
	$(BIN)/python benchmarks/analysis.py

bench-scattering: install
	$(BIN)/python benchmarks/scattering.py $(CARDS)

bench-ranks: install
	$(BIN)/python benchmarks/ranks.py
	$(BIN)/python benchmarks/ranks_model.py

bench-multigrid: install
	$(BIN)/python benchmarks/multigrid_volume.py

bench-growth: install
	$(BIN)/python benchmarks/growth.py
	$(BIN)/python benchmarks/contraction_growth.py

docs: install
	$(BIN)/lapht schema --markdown > docs/card.md

examples: install
	$(BIN)/python examples/make.py

clean:
	rm -rf .venv .mypy_cache .pytest_cache .ruff_cache dist
