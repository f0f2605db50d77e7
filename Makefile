PYTHON ?= python3
BIN := .venv/bin
PLAIN := .venv/.plain
READY := .venv/.ready
PIP ?= $(BIN)/pip
INSTALL := $(PIP) install --quiet --constraint constraints.txt --editable
# One thread per test process: there are as many processes as cores.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile -q

.PHONY: demo test test-all lint docs benchmark install-check versions-check

demo: $(PLAIN)
	$(BIN)/gemini-linking demo

test: $(READY)
	$(PYTEST) -m 'not thorough'

test-all: $(READY)
	$(PYTEST)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/mkdocs build

benchmark: $(READY)
	$(BIN)/python -m experiments.benchmark --all

install-check: $(READY)
	$(BIN)/python tests/install_check.py

# The oldest and the newest dependencies that we allow, each in an environment of its own.
versions-check:
	$(PYTHON) tests/versions_check.py oldest newest

$(BIN)/pip:
	$(PYTHON) -m venv .venv

$(PLAIN): pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	touch $@

$(READY): pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[dev]'
	touch $@ $(PLAIN)
