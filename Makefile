# PETSC chooses where PETSc comes from: auto, existing, debian, debian64 or pypi.
PETSC ?= auto
VENV ?= .venv

PY := $(VENV)/bin/python
PIP := $(PY) -m pip install --quiet --disable-pip-version-check --constraint $(VENV)/constraints.txt
KERNELS := setup.py $(shell find petsc_mca -name '*.[ch]' -o -name '*.px[di]' -o -name '*.pyx')
RANKS ?= $(shell [ "$$(env -u OMP_NUM_THREADS nproc 2>/dev/null || echo 1)" -gt 1 ] && echo 2 || echo 1)

# An MPI from PyPI keeps its mpiexec in the environment.
export PATH := $(abspath $(VENV))/bin:$(PATH)
# Open MPI refuses root, as in a container, and counts cores where nproc counts threads.
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
export OMPI_MCA_rmaps_base_oversubscribe := 1
export PRTE_MCA_rmaps_default_mapping_policy := :oversubscribe

.PHONY: run setup test test-pypi lint bench bench-quick clean

run: setup
	@mkdir -p results
	mpiexec -n $(RANKS) $(VENV)/bin/petsc-mca solve --case megohm --size 1024 --save results/first
	$(VENV)/bin/petsc-mca plot results/first
	@echo "That picture shows the run. For an array of your own, read docs/tutorial.md."

setup: $(VENV)/.package

# The long MPI jobs run by themselves, since their ranks wait for whichever one lacks a core.
define run-tests
$(PY) -m pytest -m $(1) --numprocesses $(RANKS) --dist worksteal --ignore tests/test_ranks.py
$(PY) -m pytest -m $(1) tests/test_ranks.py
endef

test: $(VENV)/.test-tools
	$(call run-tests,'not slow')

.PHONY: test-all
test-all: test
	$(call run-tests,slow)

.PHONY: test-ranks
test-ranks: $(VENV)/.test-tools
	EVERY_TEST=1 $(PY) -m pytest -m slow tests/test_ranks.py

.PHONY: test-torch
test-torch: $(VENV)/.torch
	$(PY) -m pytest --numprocesses $(RANKS) --dist worksteal tests/torch

test-pypi:
	$(MAKE) test-all VENV=.venv-pypi PETSC=pypi

.PHONY: test-64 test-cluster test-container test-kernels
test-64:
	scripts/check-64.sh

test-cluster: setup
	scripts/check-cluster.sh $(VENV)

test-container:
	scripts/check-container.sh

test-kernels: $(VENV)/.test-tools
	scripts/check-kernels.sh $(VENV)

lint: $(VENV)/.test-tools
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy

bench: $(VENV)/.test-tools
	$(PY) -m benchmarks

bench-quick: $(VENV)/.test-tools
	$(PY) -m benchmarks solves solvers --largest 64 --seconds 0.1

.PHONY: sweep
sweep: $(VENV)/.test-tools
	OMP_NUM_THREADS=1 mpiexec -n $(RANKS) $(PY) -m tests.sweep
	OMP_NUM_THREADS=1 mpiexec -n $(RANKS) $(PY) -m tests.dynamics.sweep

.PHONY: test-packages
test-packages:
	scripts/check-packages.sh $(PETSC)

.PHONY: example-c
example-c: $(VENV)/.test-tools
	RANKS=$(RANKS) examples/crossbar.sh -ksp_converged_reason

clean:
	rm -rf $(VENV) build dist *.egg-info
	find petsc_mca -name '*.so' -delete

$(VENV)/.petsc-$(PETSC):
	scripts/environment.sh $(VENV) $(PETSC)
	$(PY) scripts/check_environment.py
	touch $@

$(VENV)/.package: $(VENV)/.petsc-$(PETSC) pyproject.toml $(KERNELS)
	$(PIP) --editable '.[excel,hdf5,plot]'
	touch $@

# Naming the package that is installed adds its extra, and builds nothing again.
# The peers come without their dependencies: the parts that we call need neither Cairo nor pandas.
$(VENV)/.test-tools: $(VENV)/.package
	scripts/test-tools.sh $(VENV)
	$(PIP) 'petsc_mca[test]'
	$(PIP) --no-deps badcrossbar sigfig pathvalidate sortedcontainers mlxtend
	touch $@

# pip takes the CPU build wherever its index offers one.
$(VENV)/.torch: $(VENV)/.test-tools
	$(PIP) torch==2.13.0
	touch $@
