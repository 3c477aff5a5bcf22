PYTHON ?= python3
VENV ?= .venv
EXTRAS ?=
TESTS ?=
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal
NATIVE_SOURCES := kernels/CMakeLists.txt $(wildcard kernels/*/*)
FORMATTED = $(shell find kernels tests -name '*.h' -o -name '*.cpp' -o -name '*.cu' -o -name '*.cuh')
FOR_TESTS := $(addprefix $(VENV)/extra-,test $(EXTRAS))

.PHONY: demo test test-builds lint format bench clean

demo: $(VENV)/installed
	@mkdir -p build/demo
	$(BIN)/dmdplanes convert samples/clip.mp4 -o build/demo/clip.dmdp --device dlp2010 --force
	$(BIN)/dmdplanes duty samples/kiosk.csv --device dlp2010 --hours 16 --ceramic-c 55 --incident-w 2 \
		-o build/demo/report
	@echo
	@echo "Open build/demo/report/report.html in a browser."

test: $(FOR_TESTS)
	$(PYTEST) $(TESTS)

test-builds: $(FOR_TESTS)
	$(PYTEST) -m builds $(TESTS)

# mypy reads the types of the optional packages, which the tests' extra brings.
lint: $(VENV)/extra-lint $(VENV)/extra-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(FORMATTED)

format: $(VENV)/extra-lint
	$(BIN)/ruff check --fix-only --quiet
	$(BIN)/ruff format --quiet
	$(BIN)/clang-format -i $(FORMATTED)

bench: $(VENV)/extra-bench
	$(BIN)/python -m benchmarks $(BENCH)

clean:
	rm -rf $(VENV) build dist

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Editable, so Python changes need no rebuild.
$(VENV)/installed: pyproject.toml $(NATIVE_SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@$(BIN)/python -m compileall -q pipeline
	@touch $@

# The project is installed by now, so this adds only the extra's packages and builds nothing again.
$(VENV)/extra-%: $(VENV)/installed
	$(BIN)/python -m pip install --quiet 'dmdplanes[$*]'
	@touch $@
