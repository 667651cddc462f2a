# Each target sets up what it needs in .venv. Only Python 3.11+ and make are assumed.
PYTHON ?= python3
BIN := .venv/bin
OLDEST ?= .venv/oldest

.PHONY: demo test test-long test-oldest coverage lint bench clean

demo: .venv/has-all
	$(BIN)/guidance-sim demo

# Every test is in one of these two. The long ones are whole surveys, real daemons and the browser.
test: .venv/has-dev
	$(BIN)/pytest -n 2 --dist worksteal -m 'not long'

test-long: .venv/has-dev
	$(BIN)/pytest -n 2 --dist worksteal -m long

# All the tests, in a venv that has every direct dependency at its lower bound. Its kernels are cached apart.
test-oldest: $(OLDEST)/has-dev
	NUMBA_CACHE_DIR=$(abspath $(OLDEST))/kernels $(OLDEST)/bin/pytest -n 2 --dist worksteal

# The kernels run as plain Python here, so that their lines are counted and their indexes are checked.
coverage: .venv/has-dev
	NUMBA_DISABLE_JIT=1 $(BIN)/pytest -n 2 --cov=drivers --cov=guidance.sensing --cov=guidance.steering --cov=guidance.kriging \
		tests/drivers tests/sensing tests/steering tests/kriging

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/has-bench
	$(BIN)/python -m tests.benchmarks $(ONLY)

clean:
	rm -rf .venv dist demo-output

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or later is needed: make PYTHON=/path/to/python3.11")'
	$(PYTHON) -m venv .venv

$(OLDEST)/has-dev: pyproject.toml tests/support/lower_bounds.py
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python -I tests/support/lower_bounds.py > $(OLDEST)/lower-bounds.txt
	$(OLDEST)/bin/pip install --quiet --constraint $(OLDEST)/lower-bounds.txt --editable '.[dev]'
	@touch $@

.venv/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
