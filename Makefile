# Each target sets up what it needs in a virtual environment, and reuses it afterwards.
# Only .has-package builds the package, since compiling its kernels takes about a minute.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST := $(VENV)/oldest
PIP := -m pip install --quiet --disable-pip-version-check --no-compile
KERNELS := $(wildcard pyomo_patterns/*/kernels/*.py pyomo_patterns/*/kernels/*.pxd)

# A quick way through every entry point and every required package.
QUICK := tests/backends tests/command tests/modeling/solving tests/release/test_public_names.py \
	tests/modeling/test_lifted_handles.py tests/modeling/test_transformation.py \
	tests/search/test_global_solver.py

.PHONY: demo test test-oldest lint clean

demo: $(VENV)/.has-package
	$(BIN)/python examples/quick_start.py

test: $(VENV)/.has-package $(VENV)/.has-test
	$(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal

# At the minimum versions of setup.cfg. It runs the checkout, with the kernels compiled in place.
test-oldest: $(VENV)/.has-package $(OLDEST)/.has-requirements
	PYTHONPATH="$(CURDIR)" $(OLDEST)/bin/python -m pytest $(QUICK)

lint: $(VENV)/.has-package $(VENV)/.has-lint $(VENV)/.has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean:
	rm -rf .venv build dist *.egg-info .mypy_cache .pytest_cache .ruff_cache
	rm -f pyomo_patterns/*/kernels/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-package: setup.cfg setup.py pyproject.toml $(KERNELS) | $(BIN)/python
	$(BIN)/python $(PIP) --editable .
	@touch $@

$(VENV)/.has-test $(VENV)/.has-lint: $(VENV)/.has-%: setup.cfg | $(BIN)/python
	$(BIN)/python .ci/requirements.py $* > $@.txt
	$(BIN)/python $(PIP) --requirement $@.txt
	@touch $@

$(OLDEST)/.has-requirements: setup.cfg | $(BIN)/python
	$(PYTHON) -m venv $(OLDEST)
	$(BIN)/python .ci/requirements.py oldest > $@.txt
	$(OLDEST)/bin/python $(PIP) --requirement $@.txt pytest
	@touch $@
