# Each target makes the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
SITE ?= site
FLOORS ?= .venv-floors
# What "make floors" passes to pytest.
TESTS ?= -n 2

.PHONY: run test test-slow lint docs floors benchmark

run: $(VENV)/.runs
	$(BIN)/caribou-game solve --problem 2 --target 0.65 --out result
	@echo "To run other commands, first run: source $(BIN)/activate"

test: $(VENV)/.tests
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

test-slow: $(VENV)/.tests
	$(BIN)/pytest -n 2 --dist worksteal -m slow

lint: $(VENV)/.tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.tests
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs $(SITE)
	@echo "Open $(SITE)/index.html"

# The tests, on the lowest version of each dependency that pyproject.toml allows and that has a wheel.
floors: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(FLOORS)
	$(BIN)/uv pip install --python $(FLOORS) --resolution lowest-direct --only-binary :all: \
		--requirements pyproject.toml --extra test
	$(BIN)/uv pip install --quiet --python $(FLOORS) --no-deps --editable .
	$(FLOORS)/bin/pytest $(TESTS)

benchmark: $(VENV)/.tests
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[gis]"
	touch $@

$(VENV)/.tests: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
