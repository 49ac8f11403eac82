# Each target sets up what it needs in $(VENV). docs/building.md describes them.
PYTHON ?= python3
VENV ?= .venv
REV ?= HEAD
JOBS ?= 2
NAME ?= everyday
MARGIN ?= 0.15
CROSS ?= aarch64-linux-gnu

ARM := $(CURDIR)/build/aarch64
BIN := $(abspath $(VENV))/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check install --quiet
SOURCES := setup.py $(wildcard src/ilcore/*.pyx src/ilcore/*.pxd src/ilcore/loops/*)
export PATH := $(BIN):$(PATH)
# Packages are installed without bytecode, to compile only what is imported, and that only once.
unexport PYTHONDONTWRITEBYTECODE

# Builds the kernels under build/$(1), where no other build looks.
build_apart = $(BIN)/python setup.py --quiet build --build-lib build/$(1)/lib --build-temp build/$(1)/temp

.PHONY: demo test lint sanitize scalar wheel cross aarch64 bench bench-compare bench-smoke tables \
	coverage study clean
.NOTPARALLEL:

demo: $(VENV)/built
	$(BIN)/ilattice price examples/max_call.toml

test: $(VENV)/has-test $(VENV)/built
	$(BIN)/pytest --numprocesses $(JOBS) --dist worksteal $(ARGS)

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint $(filter %.pyx %.pxd,$(SOURCES))
	@! grep -nE '.{101}' src/ilcore/loops/*
	$(BIN)/mypy
	PYTHONPATH=python:src $(BIN)/lint-imports --no-cache

# Python itself is not instrumented, so the runtime is preloaded and its leaks are ignored.
sanitize: $(VENV)/has-test
	ILATTICE_CHECKED=1 $(call build_apart,checked)
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc PYTHONPATH=$(CURDIR)/build/checked/lib \
		$(BIN)/pytest --capture=sys tests/kernels $(ARGS)

scalar: $(VENV)/has-test
	CPPFLAGS=-DIL_SCALAR $(call build_apart,scalar)
	PYTHONPATH=$(CURDIR)/build/scalar/lib $(BIN)/pytest tests/kernels $(ARGS)

wheel: $(VENV)/has-wheel
	rm -rf dist
	ILATTICE_OPENMP=1 ILATTICE_CHECKED=0 $(BIN)/python -m build
	$(BIN)/auditwheel repair --wheel-dir wheelhouse dist/*.whl

# With this machine's Python headers: it shows that the code compiles and links, and no more.
cross: $(VENV)/has-base
	CC=$(CROSS)-gcc LDSHARED="$(CROSS)-gcc -shared" CFLAGS="-Wall -DNDEBUG" ILATTICE_OPENMP=1 \
		SETUPTOOLS_EXT_SUFFIX=.$(CROSS).so $(call build_apart,$(CROSS))
	$(CROSS)-objdump -f build/$(CROSS)/lib/ilcore/*.so | grep 'file format'

aarch64: $(VENV)/has-base $(ARM)/has-packages
	CC=aarch64-linux-gnu-gcc LDSHARED="aarch64-linux-gnu-gcc -shared" ILATTICE_OPENMP=1 \
		CFLAGS="-Wall -DNDEBUG -I$(ARM)/root/usr/include/python3.11 -idirafter $(ARM)/root/usr/include" \
		SETUPTOOLS_EXT_SUFFIX=.cpython-311-aarch64-linux-gnu.so $(call build_apart,aarch64)
	PYTHONPATH=$(ARM)/lib:$(ARM)/packages $(CURDIR)/.ci/python-aarch64 -m pytest tests/kernels $(ARGS)

bench: $(VENV)/has-bench $(VENV)/built
	$(BIN)/pytest bench $(ARGS)

bench-compare: $(VENV)/has-bench $(VENV)/built
	$(BIN)/python bench/compare.py $(REV) --margin $(MARGIN) $(ARGS)

bench-smoke: $(VENV)/has-bench $(VENV)/built
	$(BIN)/pytest bench --benchmark-disable -m "not slow" $(ARGS)

tables: $(VENV)/has-bench $(VENV)/built
	$(BIN)/python bench/paper_tables.py $(ARGS)

coverage: $(VENV)/has-bench $(VENV)/built
	$(BIN)/python bench/coverage_study.py $(ARGS)

study: $(VENV)/has-bench $(VENV)/built
	$(BIN)/python bench/$(NAME).py $(ARGS)

clean:
	rm -rf $(VENV)/built build dist wheelhouse src/ilcore/*.so *.egg-info

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

# has-test holds the extra "test", and so on; has-base holds none.
.PRECIOUS: $(VENV)/has-%
$(VENV)/has-%: pyproject.toml | $(VENV)/pyvenv.cfg
	$(BIN)/python .ci/requirements.py $(filter-out base,$*) > $(VENV)/requirements.txt
	$(PIP) --no-compile --requirement $(VENV)/requirements.txt
	touch $@

$(VENV)/built: $(VENV)/has-base $(SOURCES)
	ILATTICE_CHECKED=0 $(PIP) --no-build-isolation --no-deps --editable .
	touch $@

# Debian 12's Python 3.11 for ARM. It is only unpacked, so nothing is installed on this machine.
$(ARM)/has-python:
	rm -rf $(ARM)/root
	mkdir -p $(ARM)
	mmdebstrap --variant=extract --mode=chrootless --architectures=arm64 \
		--include=python3,libpython3-dev,libgomp1,libstdc++6 bookworm $(ARM)/root
	touch $@

$(ARM)/has-packages: pyproject.toml $(ARM)/has-python | $(VENV)/pyvenv.cfg
	rm -rf $(ARM)/packages
	$(BIN)/python .ci/requirements.py > $(ARM)/requirements.txt
	$(PIP) --no-compile --target $(ARM)/packages --only-binary :all: --python-version 3.11 \
		--platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
		--requirement $(ARM)/requirements.txt pytest
	touch $@
