PYTHON ?= python3
BIN := .venv/bin
PACKAGES := -c 'import sysconfig; print(sysconfig.get_path("purelib"))'

# Braket is only ever simulated or mocked here: keep its SDK from looking for an AWS host.
export AWS_EC2_METADATA_DISABLED := true

.PHONY: demo test trials oldest-jax lint install docs notebooks paper methods bench

demo: .venv/core
	@$(BIN)/python -m qvarpl

# These tests compile many small programs and run each once, so XLA is told not to optimise them.
test: export JAX_DISABLE_MOST_OPTIMIZATIONS := 1
test: export XLA_FLAGS := --xla_cpu_use_fusion_emitters=false
test: install
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile -m "not slow"

trials: install
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal -m slow

# Importing Catalyst switches JAX to double precision, so its tests get a process of their own.
oldest-jax: .venv/oldest-jax/ready
	OMP_NUM_THREADS=1 $(<D)/bin/python -m pytest -q -n 2 --dist loadfile -m "not slow" \
		tests/engine --ignore tests/engine/test_workers.py tests/test_problem.py tests/test_qnode*.py
	OMP_NUM_THREADS=1 $(<D)/bin/python -m pytest -q tests/test_qjit.py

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
		--ExecutePreprocessor.timeout=300 --ExecutePreprocessor.record_timing=False notebooks/*.ipynb

paper: .venv/core
	$(BIN)/python -m benchmarks.paper

methods: .venv/core .venv/peer/ready
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.methods
	$(BIN)/python -m benchmarks.adaptive
	$(BIN)/python -m benchmarks.noise
	$(BIN)/python -m benchmarks.gates
	$(BIN)/python -m benchmarks.observables
	$(BIN)/python -m benchmarks.round_trip

bench: .venv/core .venv/peer/ready
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.molecules

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	@touch $@

.venv/extras: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[braket,dask,dev,docs]'
	@touch $@ .venv/core

# JAX 0.7.1 and Catalyst, which requires it. Every other package comes from the main environment.
.venv/oldest-jax/ready: .venv/extras
	$(BIN)/python -m venv --clear --without-pip $(@D)
	echo "import site; site.addsitedir('$$($(BIN)/python $(PACKAGES))')" \
		> "$$($(@D)/bin/python $(PACKAGES))/main.pth"
	$(@D)/bin/python -m pip install -q jax==0.7.1 'pennylane-catalyst>=0.15,<0.16'
	@touch $@

# The authors' package, in an environment of its own.
.venv/peer/ready: benchmarks/peer-requirements.txt | $(BIN)/python
	$(PYTHON) -m venv .venv/peer
	.venv/peer/bin/python -m pip install -q -r $<
	@touch $@
