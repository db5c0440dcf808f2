# Needs Python 3.11 or later. Everything is installed into .venv.
PYTHON ?= python3
BIN := .venv/bin
# Python compiles the modules that are used as it imports them. They are a small part of what pip would compile.
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --constraint constraints.txt
unexport PYTHONDONTWRITEBYTECODE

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

# uv is several times quicker than pip, but does not read pip's settings. So pip installs if those name an index or a
# proxy, or if uv fails.
.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv"
	@{ ! $(BIN)/python -m pip config list | grep -Eq 'index|proxy' && $(INSTALL) uv \
		&& $(BIN)/uv pip install --quiet --python $(BIN)/python --constraint constraints.txt --editable .; } \
		|| $(INSTALL) --editable .
	@touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[$*]'
	@touch $@ .venv/installed
