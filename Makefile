PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

# Where nobody can press Ctrl+C, the demo ends after one simulated day.
demo: .venv/installed
	$(BIN)/emsd demo $$(test -t 0 || echo --hours 24)

# The tests start emsd hundreds of times, and PYTHONDONTWRITEBYTECODE would have it compiled each time.
test: lint build/peers/node_modules/ocpp-rpc
	$(BIN)/python -m compileall -q controller drivers
	$(BIN)/pytest -n 4 --dist worksteal

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# An independent OCPP client. Without npm, the test that needs it is skipped.
build/peers/node_modules/ocpp-rpc:
	-npm install --silent --no-package-lock --no-save --no-audit --no-fund --prefix build/peers ocpp-rpc@2.2.1

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[all,dev]"
	touch $@
