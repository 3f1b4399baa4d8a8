PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test storm lint benchmark bytecode

demo: .venv/with-spn bytecode
	$(BIN)/spn solve examples/starter/study.yaml --service user_x.yaml --service user_y.yaml

test: .venv/with-test bytecode
	$(BIN)/python -m pytest -n auto --maxprocesses 4

# Adds Storm, without which the tests against it skip. It fails unless Storm can be imported.
storm: export PIP_ONLY_BINARY = stormpy
storm: .venv/with-storm
	$(BIN)/python -c "import stormpy, stormpy.gspn"

# What mypy infers from SciPy's overloads can depend on the order of a set, so the hash seed is fixed.
lint: .venv/with-test .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PYTHONHASHSEED=0 $(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/with-benchmark bytecode
	$(BIN)/python benchmarks/race.py $(SECTIONS)

# pip does this for every install but an editable one. Under PYTHONDONTWRITEBYTECODE, each run would do it again.
bytecode: | $(BIN)/python
	$(BIN)/python -m compileall -q spn

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/with-spn: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
