PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test lint test-services test-cluster test-wheel bench

demo: .venv/.base
	$(BIN)/pta demo --workspace pta-demo

test: .venv/.dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4

# The cluster extra is needed to check the code that uses it.
lint: .venv/.cluster
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Needs `chromium` on PATH.
test-services: .venv/.dev
	$(BIN)/pytest -m "browser or services" --numprocesses 3 --dist worksteal

# Needs Redis and Postgres installed; it starts its own.
test-cluster: .venv/.cluster
	$(BIN)/pytest -m cluster

# Builds a wheel, and installs it with plain pip outside the checkout.
test-wheel: .venv/.dev
	$(BIN)/pytest -m wheel

bench: .venv/.dev
	$(BIN)/python -m benchmarks $(TOPICS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]'
	@touch .venv/.base $@

.venv/.cluster: .venv/.dev
	$(INSTALL) '.[dev,cluster]'
	@touch $@
