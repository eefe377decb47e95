# Every target sets up the environment that it needs, in $(VENV).
PYTHON ?= python3
VENV ?= .venv
DATA ?= $(or $(DENDLEARN_TEST_DATA),../shared)
BIN := $(VENV)/bin
READY := $(VENV)/.ready
MODELS := $(VENV)/.models
# In the order of tests/conftest.py, which puts slow files first.
IN_PARALLEL := --numprocesses 2 --dist loadfile --no-loadscope-reorder --durations 15

.PHONY: demo install install-torch test test-allen test-bounds test-installed test-lowest test-models test-released bench lint docs gallery animation mechanisms kernels bundled-cell lock

demo: $(READY)
	$(BIN)/python examples/feature_binding.py

install: $(READY)

$(READY): requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile -r requirements.lock
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps --no-build-isolation -e .
	touch $@

# Neither the demo nor the tests install it. Its tests are skipped without it.
install-torch: $(READY)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile -r requirements-torch.txt

# hnn-core compiles its mod files while it installs, unless it has no compiler. The import builds them anyway.
INSTALL_MODELS = CXX=false $(1)/bin/python -m pip install --quiet --disable-pip-version-check --no-deps -r requirements-models.txt

$(MODELS): $(READY) requirements-models.txt
	$(call INSTALL_MODELS,$(VENV))
	touch $@

test: $(MODELS)
	$(BIN)/python -m pytest $(IN_PARALLEL)

# AllenSDK pins an old NumPy and needs Python 3.11, so it gets an environment of its own.
test-allen:
	$(PYTHON) -m venv $(VENV)-allen
	$(VENV)-allen/bin/python -m pip install --quiet -e '.[allen,dev]'
	$(call INSTALL_MODELS,$(VENV)-allen)
	$(VENV)-allen/bin/python -m pytest tests/morphology/test_allen.py tests/simulators/test_allen_models.py

# The solver's tests, with every index of compiled code checked.
test-bounds: $(MODELS)
	NUMBA_BOUNDSCHECK=1 DENDLEARN_TEST_CACHE= $(BIN)/python -m pytest $(IN_PARALLEL) tests/simulators tests/plasticity

# The whole suite, with the lowest version that pyproject.toml allows of each dependency, and the newest of theirs.
# PyNWB needs a newer NumPy than the rest, so its tests come second.
LOWEST := $(VENV)-lowest
NWB_TESTS := tests/training/test_decoding.py $(patsubst %,tests/inputs/test_recording_%.py,clocks files names)
INSTALL_LOWEST = $(PYTHON) tests/lowest.py cluster pandas torch xlsx $(1) > $(LOWEST)/pins.txt && \
	$(LOWEST)/bin/python -m pip install --quiet -r $(LOWEST)/pins.txt -e '.[dev]'

test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(call INSTALL_LOWEST)
	$(call INSTALL_MODELS,$(LOWEST))
	$(LOWEST)/bin/python -m pytest $(IN_PARALLEL) $(addprefix --ignore=,$(NWB_TESTS))
	$(call INSTALL_LOWEST,nwb)
	$(LOWEST)/bin/python -m pytest $(IN_PARALLEL) $(NWB_TESTS)

# Installs from a wheel and from a git URL into new environments, and runs the main commands. It needs git.
test-installed:
	$(PYTHON) tests/installed.py

# Every packaged model against NEURON. It carries on if it was stopped.
test-models: $(MODELS)
	$(BIN)/python -m benchmarks.published

# Every program in the docs of the last release.
test-released: $(READY)
	DENDLEARN_TEST_RELEASED=1 $(BIN)/python -m pytest --numprocesses 2 tests/project/test_released_programs.py

# Arbor's catalogue needs CMake and a C++ compiler. The report is timed with the tests' tools, and needs Chromium.
bench: $(READY)
	$(PYTHON) -m venv $(VENV)-bench
	$(VENV)-bench/bin/python -m pip install --quiet -e '.[bench,nwb]'
	$(call INSTALL_MODELS,$(VENV)-bench)
	set -e; for name in peers equal_error imported variable_step adaptive_learning parameters parameter_accuracy nest_peer training rules scaling startup importing methods decoding; do $(VENV)-bench/bin/python -m benchmarks.$$name; done
	$(BIN)/python -m benchmarks.report

lint: $(READY)
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy

# The manual, in site/. A broken link, anchor or picture fails it, and so does a page that the navigation lacks.
docs: $(READY)
	$(BIN)/python -m properdocs build --strict

# Runs the examples and keeps their pictures. 'make gallery PICTURES=digits' remakes one.
gallery: $(READY)
	$(BIN)/python -m manual.gallery $(PICTURES)

# The README's animation, and the explorer's picture. It needs Chromium.
animation: $(READY)
	$(BIN)/python -m manual.explorer_pictures

mechanisms: $(READY)
	$(BIN)/python -m dendlearn mechanisms build

# Refits all nine shipped kernels, and carries on if it was stopped. Each is replaced only once all are done.
kernels: $(READY)
	set -e; for model in active passive point; do \
	  method=$$(test $$model = point && echo reference || echo adaptive); \
	  $(BIN)/python -m dendlearn kernel fit --model $$model --method $$method --out runs/kernels/synthetic-l23-$$model.json; \
	  for cell in 502359001 521409057; do \
	    $(BIN)/python -m dendlearn kernel fit --model $$model --method $$method --out runs/kernels/$$cell-$$model.json \
	      --morphology "$(DATA)/morphologies/$$cell-smoothed.swc" --branches "$(DATA)/reference/sections-$$cell.csv"; \
	  done; \
	done
	mv runs/kernels/*.json kernels/

bundled-cell: $(READY)
	$(BIN)/python -m dendlearn.morphology.synthetic > morphologies/synthetic-l23.swc

# Needs uv.
lock:
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate --extra dev --extra docs --extra cluster --extra nwb --extra pandas --extra xlsx pyproject.toml -o requirements.lock
