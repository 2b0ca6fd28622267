PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint bench soak clean

run: .venv/has-lcsud
	$(BIN)/python launch.py --workers 6

test: .venv/has-dev
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/has-dev
	$(BIN)/lcsud bench --suite all

soak: .venv/has-dev
	$(BIN)/python tests/support/schedules.py 1000000
	$(BIN)/python -m pytest -m large
	$(BIN)/lcsud chaos --duration 600

clean:
	rm -rf .venv build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-lcsud: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/has-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/has-lcsud
