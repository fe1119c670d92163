PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow coverage lint docs bench

demo: .venv/installed
	$(BIN)/relaynet run

test test-slow coverage: export PYTHONPATH := $(CURDIR)/tests/support/startup

# The tests start hundreds of processes, which PYTHONDONTWRITEBYTECODE would make compile the source.
# Three workers keep two cores busy while a test waits for Ray or for a timeout. Ray gives its own
# processes a niceness of 15, so they would starve beside tests that had less.
test: .venv/installed-dev
	$(BIN)/python -m compileall -q actors messages relaynet
	$(BIN)/python -m tests.support.compile_kernels
	nice -n 15 $(BIN)/pytest -n 3 --dist worksteal -m "not slow"

test-slow: .venv/installed-dev
	$(BIN)/pytest -n 2 -m slow

# Actors on Ray are killed and could not report, so the tests that start them are left out.
coverage: .venv/installed-dev
	$(BIN)/python -m tests.support.compile_kernels
	rm -rf .venv/coverage
	$(BIN)/coverage run -m pytest -n 3 --dist worksteal -m "not slow and not processes"
	$(BIN)/coverage combine --quiet
	$(BIN)/coverage report

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	DENO_NO_UPDATE_CHECK=1 $(BIN)/deno lint --quiet --rules-include=eqeqeq relaynet/web/page/*.js

docs: .venv/installed-dev
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet --doctree-dir .venv/doctrees docs site
	@echo "Open site/index.html in a browser"

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks.emulation
	$(BIN)/python -m benchmarks.studies
	$(BIN)/python -m benchmarks.additions
	$(BIN)/python -m benchmarks.own_schemes
	$(BIN)/python -m benchmarks.many
	$(BIN)/python -m benchmarks.viewer
	$(BIN)/python -m benchmarks.duration

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "relaynet needs Python 3.11 to 3.14: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	@echo "Installing into .venv, which takes about a minute"
	$(BIN)/pip install --quiet --editable .
	@touch $@

# pip would compile on one core, and the libraries' own tests too.
.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	-$(BIN)/python -m compileall -qq -j 0 -x /tests/ .venv/lib
	@touch $@ .venv/installed
