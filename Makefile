PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-all lint compiled

demo: $(VENV)/.paper
	$(BIN)/python -m jobs.demo

test: CHOSEN := not long
test test-all: $(VENV)/.test
	$(MAKE) --no-print-directory -j 2 lint compiled
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "$(CHOSEN)"

# The tests start hundreds of processes, which would each compile the source where Python keeps no bytecode.
compiled: $(VENV)/.test
	$(BIN)/python -m compileall -q spcacd_dask jobs
	$(BIN)/python -m spcacd_dask.kernels.ahead

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

# .paper and .test record that the extra of that name is installed. uv is the faster installer;
# pip takes over where only its own configuration reaches a package index.
$(VENV)/.%: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable ".[$*]" \
		|| $(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
