PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv/lowest
# The released commit that some benchmarks compare with.
RELEASE ?= aa44ad5
# Each worker keeps to one long run of neighbouring tests, so few fixtures are built twice.
PARALLEL := -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test quick test-lowest lint bench calibration figures

demo: .venv/.base
	$(BIN)/geoxr demo cook

# Each process that a test starts would compile geoxr again where Python is told to keep no bytecode.
test: .venv/.test
	$(BIN)/python -m compileall -q geoxr
	$(BIN)/pytest $(PARALLEL)

quick: .venv/.test
	$(BIN)/pytest $(PARALLEL) -m "not slow"

test-lowest: $(LOWEST)/.built
	$(LOWEST)/bin/pytest -q $(ONLY)

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.bench .venv/release-$(RELEASE)
	GEOXR_RELEASE=$(RELEASE) $(BIN)/python -m tests.benchmarks $(ONLY)

calibration: .venv/.base
	$(BIN)/python -m tests.benchmarks.calibration

# The picture of the report needs Chromium.
figures: .venv/.test
	$(BIN)/python docs/figures/draw.py $(ONLY)

.venv/release-$(RELEASE): | $(BIN)/python
	git archive --prefix=release-$(RELEASE)/ $(RELEASE) | tar -x -C .venv

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Each dependency is pinned to its own lower bound, so bounds that conflict fail to install.
# The oldest xarray cannot write with zarr 3, which only the tests use.
$(LOWEST)/.built: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip compile --quiet --python $(LOWEST) pyproject.toml --extra gis \
		--extra distributed --resolution lowest-direct --no-deps --output-file $(LOWEST)/bounds.txt
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --constraint $(LOWEST)/bounds.txt \
		--editable ".[test]" "zarr<3"
	touch $@

.venv/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
