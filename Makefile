PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
LOWEST ?= .venv/lowest
# All tests, on two cores. A file stays in one process, which builds its fixtures once.
TESTS ?= -n 2 --dist loadfile --no-loadscope-reorder
# glibc then keeps freed memory for the next array. Fresh pages are dear on a virtual machine.
KEEP_MEMORY := MALLOC_TRIM_THRESHOLD_=268435456 MALLOC_MMAP_THRESHOLD_=33554432
LINKS := .venv/typed/hedgetree
# The tests start many processes, and each would compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test test-lowest lint types bench definitions

install: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit("hedgetree needs Python 3.11 or newer" if sys.version_info < (3, 11) else 0)'
	@$(PYTHON) -c 'import sys, sysconfig; sys.exit("hedgetree needs a Python that is not free-threaded" if sysconfig.get_config_var("Py_GIL_DISABLED") else 0)'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) -e .
	$(BIN)/python -m compileall -q cli models services
	@touch $@

.venv/.dev: .venv/.installed
	$(PIP) -e '.[dev]'
	@touch $@

demo: .venv/.installed
	$(BIN)/hedgetree demo

test: .venv/.dev
	$(KEEP_MEMORY) $(BIN)/pytest -q $(TESTS)

# The tests, with each dependency at its lower bound in pyproject.toml.
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -nE '/^test = /q; s/.*"([a-z-]+)(\[.*\])?>=([0-9.]+).*/\1==\3/p' pyproject.toml | grep -v ^setuptools > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --no-compile -c $(LOWEST)/pins.txt -e '.[cluster,test]'
	$(LOWEST)/bin/pytest -q $(TESTS)

lint: .venv/.dev types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports

# mypy cannot follow the editable install's mapping, so it reads the package through links.
types: .venv/.dev
	@mkdir -p $(LINKS)
	@for folder in cli migrations models services; do ln -sfn ../../../$$folder $(LINKS)/$$folder; done
	MYPYPATH=.venv/typed $(BIN)/mypy -p hedgetree

bench: .venv/.dev
	$(PIP) -e '.[bench]'
	$(BIN)/python -m benchmarks
	MANUAL_IN_FULL=1 $(BIN)/pytest -q tests/test_manual.py

# After a change to the migrations: what `audit verify` compares a store's definitions with.
definitions: .venv/.installed
	$(BIN)/python -m hedgetree.services.store.definitions.release
