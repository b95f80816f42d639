PYTHON ?= python3
BIN := .venv/bin

# Braket is only ever simulated or mocked here: keep its SDK from looking for an AWS host.
export AWS_EC2_METADATA_DISABLED := true

.PHONY: demo test trials lint install docs notebooks paper methods bench

demo: .venv/core
	@$(BIN)/python -m qvarpl

# These tests compile many small programs and run each once, so XLA is told not to optimise them.
test: export JAX_DISABLE_MOST_OPTIMIZATIONS := 1
test: export XLA_FLAGS := --xla_cpu_use_fusion_emitters=false
test: install
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile -m "not slow"

trials: install
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: .venv/extras

docs: install
	rm -rf build/docs
	$(BIN)/python -m docs.site.api
	$(BIN)/python -m sphinx -q --fail-on-warning -c docs -d build/docs/cache . build/docs/html
	@echo "Open build/docs/html/index.html"

# Progress bars come and go with the machine's speed, so they are kept out of the stored outputs.
notebooks: install
	TQDM_DISABLE=1 PATH="$(CURDIR)/$(BIN):$$PATH" jupyter nbconvert --to notebook --execute --inplace \
		--ExecutePreprocessor.timeout=120 --ExecutePreprocessor.record_timing=False notebooks/*.ipynb

paper: .venv/core
	$(BIN)/python -m benchmarks.paper

methods: .venv/core .venv/peer/ready
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.methods
	$(BIN)/python -m benchmarks.noise
	$(BIN)/python -m benchmarks.gates
	$(BIN)/python -m benchmarks.observables
	$(BIN)/python -m benchmarks.round_trip

bench: .venv/core .venv/peer/ready
	$(BIN)/python -m benchmarks.speed

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	@touch $@

.venv/extras: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[braket,dask,dev,docs]'
	@touch $@ .venv/core

# The authors' package, in an environment of its own.
.venv/peer/ready: benchmarks/peer-requirements.txt | $(BIN)/python
	$(PYTHON) -m venv .venv/peer
	.venv/peer/bin/python -m pip install -q -r $<
	@touch $@
