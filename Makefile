# Needs Python 3.11 or later. Everything is installed into .venv.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo test lint benchmarks generated constraints

demo: .venv/installed
	$(BIN)/tfo demo --out demo-report

test: .venv/installed-test
	$(BIN)/python -m tfo_daemon.runtime.warmup
	$(BIN)/pytest -n 2 --dist loadgroup --durations 15

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/installed-bench
	$(BIN)/python -m benchmarks --maps "$(MAPS)"

generated: .venv/installed
	$(BIN)/python -m tfo_daemon.schemas schemas
	$(BIN)/python -m tfo_cli.reference > docs/reference/settings.md

constraints: .venv/installed
	$(INSTALL) uv
	$(BIN)/uv pip compile --quiet --all-extras --universal --python-version 3.11 --no-header --no-annotate \
		pyproject.toml --output-file constraints.txt

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[$*]'
	@touch $@ .venv/installed
