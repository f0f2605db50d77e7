PYTHON ?= python3
BIN := .venv/bin
PLAIN := .venv/.plain
READY := .venv/.ready
INSTALL := $(BIN)/pip install --quiet $(PIP_FLAGS) --constraint constraints.txt --editable

.PHONY: demo test lint docs benchmark install-check versions-check

demo: $(PLAIN)
	$(BIN)/gemini-linking demo

# One thread per test process: there are as many processes as cores.
test: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile -q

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

$(PLAIN): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) .
	touch $@

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) '.[dev]'
	touch $@ $(PLAIN)
