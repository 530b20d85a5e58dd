PYTHON ?= python3
BIN := .venv/bin
PIP_INSTALL := -m pip install --quiet --constraint constraints.txt --editable
INSTALL := $(BIN)/python $(PIP_INSTALL)

.PHONY: demo test lint test-slow test-services test-cluster test-roads test-wheel test-dagster-range bench

demo: .venv/.base
	$(BIN)/pta demo --workspace pta-demo

test: .venv/.dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

# The cluster extra is needed to check the code that uses it.
lint: .venv/.cluster
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

test-slow: .venv/.dev
	$(BIN)/pytest -m "slow and not services" --numprocesses auto --maxprocesses 4 --dist worksteal

# Needs `chromium` on PATH.
test-services: .venv/.dev
	$(BIN)/pytest -m "browser or services" --numprocesses 3 --dist worksteal

# Needs Redis, Postgres and MariaDB installed; it starts its own.
test-cluster: .venv/.cluster
	$(BIN)/pytest -m cluster --numprocesses 2 --dist loadfile

# OSRM needs Python 3.12 or later, so these tests have an environment of their own.
test-roads: .venv/roads/.installed
	.venv/roads/bin/pytest -m roads tests/travel

# Builds a wheel, and installs it with plain pip outside the checkout.
test-wheel: .venv/.dev
	$(BIN)/pytest -m wheel

# The ends of the range in pyproject.toml, each in an environment of its own.
DAGSTER_ENDS := $(shell sed -n 's/^ *"dagster>=\(.*\),<=\(.*\)",/\1 \2/p' pyproject.toml)

test-dagster-range: $(DAGSTER_ENDS:%=.venv/dagster-%/.installed)
	set -e; for version in $(DAGSTER_ENDS); do \
		.venv/dagster-$$version/bin/pytest --numprocesses 2 -m "not cluster" tests/orchestration \
			tests/operations/test_daemon.py -k "not test_daemon or forked or their_daemon"; \
	done

.venv/dagster-%/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --no-compile --editable . dagster==$* dagster-webserver==$* \
		pytest pytest-xdist hypothesis standardwebhooks
	@touch $@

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

# ROADS_PYTHON, or else the first that will do on PATH or under pyenv.
ROADS_PYTHONS = $(or $(ROADS_PYTHON),python3.12 $(PYTHON) python3.13 python3.14 \
	"$${PYENV_ROOT:-$$HOME/.pyenv}"/versions/3.*/bin/python)

.venv/roads/bin/python:
	@for python in $(ROADS_PYTHONS); do \
		if "$$python" -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then \
			exec "$$python" -m venv .venv/roads; \
		fi; \
	done; \
	echo "The roads tests need Python 3.12 or later, and none was found: make test-roads ROADS_PYTHON=/path/to/python" >&2; \
	exit 1

.venv/roads/.installed: pyproject.toml constraints.txt | .venv/roads/bin/python
	.venv/roads/bin/python $(PIP_INSTALL) '.[roads]' pytest hypothesis --no-compile
	@touch $@
