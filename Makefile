PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --constraint constraints.txt

# The tests for daily work: what all models share, and each model's core against brute force.
QUICK := tests/config tests/data/test_formulas.py tests/data/test_reading.py tests/runs \
	tests/test_docs.py tests/models/test_fitting.py tests/workflows/test_bootstrap_limits.py \
	tests/engines/test_search.py tests/engines/test_least_squares.py tests/engines/test_gmm.py \
	tests/engines/test_fixed_point.py tests/engines/test_bertrand.py \
	tests/models/logit/test_brute_force.py tests/models/blp/test_small_markets.py \
	tests/models/connection_demand/test_economics.py tests/models/household_game/test_economics.py \
	tests/models/durable_goods/test_likelihood.py tests/models/nonlinear_pricing/test_calls.py \
	tests/models/time_varying_logit/test_resuming.py tests/models/dynamic_oligopoly/test_exact_game.py

.PHONY: demo check test lint validate bench papers schemas clean

demo: .venv/.installed
	$(BIN)/telecli estimate configs/huang2007.yaml

check: lint
	$(BIN)/pytest -q -n 2 --dist loadfile $(QUICK) $(TESTS)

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
	$(PIP) --editable ".[peers]"
	$(BIN)/python -m benchmarks $(CASES)

papers: .venv/.installed
	$(BIN)/python -m papers $(PAPERS)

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
