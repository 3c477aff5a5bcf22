PYTHON ?= python3
EXTRAS ?=
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal
NATIVE_SOURCES := kernels/CMakeLists.txt $(wildcard kernels/*/*)
FORMATTED = $(shell find kernels tests -name '*.h' -o -name '*.cpp' -o -name '*.cu' -o -name '*.cuh')
FOR_TESTS := $(addprefix .venv/extra-,test $(EXTRAS))

.PHONY: demo test test-builds lint format bench clean

demo: .venv/installed
	@mkdir -p build/demo
	$(BIN)/dmdplanes convert samples/clip.mp4 -o build/demo/clip.dmdp --device dlp2010 --force
	$(BIN)/dmdplanes duty samples/kiosk.csv --device dlp2010 --hours 16 --ceramic-c 55 --incident-w 2 \
		-o build/demo/report
	@echo
	@echo "Open build/demo/report/report.html in a browser."

test: $(FOR_TESTS)
	$(PYTEST)

test-builds: $(FOR_TESTS)
	$(PYTEST) -m builds

# mypy reads the types of the optional packages, which the tests' extra brings.
lint: .venv/extra-lint .venv/extra-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(FORMATTED)

format: .venv/extra-lint
	$(BIN)/ruff check --fix-only --quiet
	$(BIN)/ruff format --quiet
	$(BIN)/clang-format -i $(FORMATTED)

bench: .venv/extra-bench
	$(BIN)/python -m benchmarks $(BENCH)

clean:
	rm -rf .venv build dist

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Editable, so Python changes need no rebuild.
.venv/installed: pyproject.toml $(NATIVE_SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@$(BIN)/python -m compileall -q pipeline
	@touch $@

# The project is installed by now, so this adds only the extra's packages and builds nothing again.
.venv/extra-%: .venv/installed
	$(BIN)/python -m pip install --quiet 'dmdplanes[$*]'
	@touch $@
