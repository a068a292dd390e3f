PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --constraint constraints.txt

.PHONY: demo test lint validate bench schemas clean

demo: .venv/.installed
	$(BIN)/telecli estimate configs/huang2007.yaml

test: .venv/.installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validate: .venv/.installed-dev
	$(BIN)/pytest -q -s -m validation

bench: .venv/.installed-dev
	$(BIN)/python -m benchmarks $(CASES)

schemas: .venv/.installed
	$(BIN)/python -m telecli.workflows.schemas data_schemas

clean:
	rm -rf .venv build dist .mypy_cache .ruff_cache .pytest_cache

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable .
	$(BIN)/python -m compileall -q telecli
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable ".[dev]"
	$(BIN)/python -m compileall -q telecli
	touch $@ .venv/.installed
