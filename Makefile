PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
READY := $(VENV)/.ready
PEERS := .venv-peers

.PHONY: demo compiled test test-long lint stubs simulate fuzz chaos bench

demo: $(INSTALLED)
	$(BIN)/frontier demo

# As pip would on installing. The targets that need this start hundreds of interpreters.
compiled: $(READY)
	$(BIN)/python -m compileall -q frontier provider sdk

# conftest.py orders the files, and says which are long.
PYTEST := $(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

test: compiled
	$(PYTEST) -m "not long"

test-long: compiled
	$(PYTEST) -m long

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform darwin --cache-dir .mypy_cache/darwin
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/lint-imports
	$(BIN)/buf lint proto
	$(BIN)/python proto/generate.py --check

stubs: $(READY)
	$(BIN)/python proto/generate.py

simulate: $(READY)
	$(BIN)/python -m tests.simulation --seeds 10000

# atheris is not in the dev extra, since it has no wheel for Windows.
fuzz: $(READY)
	$(BIN)/python -m pip install --quiet atheris
	$(BIN)/python -m tests.fuzz

chaos: compiled
	$(BIN)/python -m tests.chaos

# Every benchmark runs, and the target fails if any of them missed.
bench: compiled $(PEERS)/.ready
	@missed=0; \
	$(BIN)/python -m benchmarks || missed=1; \
	for each in decisions wasm_python wasm_c wasm_transparent idle_engine; do \
		$(BIN)/python benchmarks/$$each.py || missed=1; \
	done; \
	exit $$missed

$(PEERS)/.ready: Makefile
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet ray parsl 'dask[distributed]'
	touch $@

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(READY): $(INSTALLED)
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
