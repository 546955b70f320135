PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
NATIVE := $(shell find csrc fastsim -name '*.[ch]' -o -name '*.pyx' -o -name '*.pxd')
C_FILES := $(shell find csrc tests -name '*.[ch]')

.PHONY: run test lint format bench clean

run: $(VENV)/built
	@$(BIN)/fastsim run step-detection

test: $(VENV)/built $(VENV)/extra-test $(VENV)/extra-dask
	$(BIN)/pytest -n auto --dist worksteal $(PYTEST_FLAGS)

lint: $(VENV)/built $(VENV)/extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/clang-format --dry-run --Werror $(C_FILES)

format: $(VENV)/extra-lint
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	$(BIN)/clang-format -i $(C_FILES)

bench: $(VENV)/built $(VENV)/extra-bench
	$(BIN)/python -m experiments.benchmarks $(ONLY)

clean:
	rm -rf build dist *.egg-info fastsim/_kernels/*.so $(VENV)/built

$(VENV)/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet 'setuptools>=77.0.3' 'Cython>=3.1.4'
	$(BIN)/pip install --quiet --no-build-isolation --editable .
	@touch $@ $(VENV)/built

$(VENV)/built: $(VENV)/installed setup.py $(NATIVE)
	$(BIN)/python setup.py --quiet build_ext --inplace
	@touch $@

# The requirements of one extra, without building the package again.
$(VENV)/extra-%: $(VENV)/installed
	$(BIN)/python -c "import tomllib; project = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
	print(*project['optional-dependencies']['$*'], sep='\n')" > $@.txt
	$(BIN)/pip install --quiet --requirement $@.txt
	@touch $@
