PYTHON ?= python3
WORKERS ?= auto
BIN := .venv/bin
SOURCES := pyproject.toml setup.py $(wildcard ext/*)
PYTEST := $(BIN)/python -m pytest -q -n $(WORKERS) --dist loadfile --no-loadscope-reorder

.PHONY: setup demo test lint bench sanitize soak libiio clean

setup: .venv/.installed

.venv/.installed: $(SOURCES)
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "hilbench needs Python 3.11 or later: try make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@echo "Installing, and compiling the kernels. This takes a few minutes."
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[test]'
	$(BIN)/python -m compileall -q hilbench
	@touch $@

demo: setup
	$(BIN)/hilbench run quickstart

# The second run repeats the tests of the kernels on the portable build.
test: setup libiio
	$(PYTEST)
	HILBENCH_KERNELS=portable $(PYTEST) tests/dsp tests/link tests/schemes -m 'not thorough'

libiio: setup
	@$(BIN)/python scripts/system_packages.py

lint: setup
	$(BIN)/pip install --quiet --disable-pip-version-check $$($(BIN)/python -c \
		'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["dependency-groups"]["lint"])')
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(CURDIR)/$(BIN):$$PATH" cython-lint ext/*.pyx ext/*.pxd
	$(BIN)/mypy

bench: setup
	$(BIN)/python -m benchmarks

soak: setup libiio
	$(BIN)/python scripts/soak.py

# A copy is built, so that the ordinary kernels stay as they are.
sanitize: setup
	$(BIN)/pip install --quiet --disable-pip-version-check 'setuptools>=77' 'cython>=3.1'
	mkdir -p build/sanitize
	tar -c --exclude '*.so' --exclude __pycache__ ext hilbench tests campaigns firmware_configs \
		setup.py pyproject.toml README.md LICENSE | tar -x -C build/sanitize
	cd build/sanitize && HILBENCH_CFLAGS='-O1 -g -fsanitize=address -fno-omit-frame-pointer' \
		../../$(BIN)/python setup.py --quiet build_ext --inplace
	cd build/sanitize && for kernels in '' portable; do \
		LD_PRELOAD="$$($(CC) -print-file-name=libasan.so)" ASAN_OPTIONS=detect_leaks=0 \
		HILBENCH_KERNELS=$$kernels ../../$(BIN)/python -m pytest -q -s \
		tests/dsp/test_survival.py tests/link/test_impairments.py || exit 1; done

clean:
	rm -rf .venv build dist *.egg-info hilbench/_ext/*/*.so
