PYTHON ?= python3
NEWEST_PYTHON ?= python3.15
BIN := .venv/bin
PYTEST := -m pytest --numprocesses 2 --dist worksteal
# The install compiles the kernel, so it is done again when that changes.
BUILD := pyproject.toml setup.py $(wildcard kernel/*)

# Otherwise each of the tests' many processes would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow test-newest test-lowest lint bench soak clean

run: .venv/has-lcsud
	$(BIN)/python launch.py --workers 6

test: .venv/has-dev
	$(BIN)/python $(PYTEST)

test-slow: .venv/has-dev
	$(BIN)/python $(PYTEST) -m slow

test-newest: .venv-newest/has-test
	.venv-newest/bin/python $(PYTEST)

test-lowest: .venv-lowest/has-test
	.venv-lowest/bin/python $(PYTEST)

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/has-dev
	$(BIN)/lcsud bench --suite all --rounds 30

soak: .venv/has-dev
	$(BIN)/python tests/support/schedules.py 1000000
	$(BIN)/lcsud chaos --duration 600

clean:
	rm -rf .venv .venv-* build dist *.egg-info coding/numbers/arithmetic/*.so

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-lcsud: $(BUILD) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# Most of these packages' modules are never imported, and compiling them is a third of the install's time.
.venv/has-dev: $(BUILD) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	touch $@ .venv/has-lcsud

.venv-newest/has-test: $(BUILD)
	$(NEWEST_PYTHON) -m venv --clear $(@D)
	$(@D)/bin/python -m pip install --quiet --no-compile --editable '.[test]'
	touch $@

.venv-lowest/has-test: $(BUILD)
	$(PYTHON) -m venv --clear $(@D)
	$(PYTHON) tests/support/lowest_versions.py > $(@D)/lowest.txt
	$(@D)/bin/python -m pip install --quiet --constraint $(@D)/lowest.txt --editable '.[test]'
	touch $@
