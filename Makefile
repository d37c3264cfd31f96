# Each target makes its own environment in .venv. It needs Python 3.11 or later, and nothing else.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint audit bench soak clean

demo: .venv/server
	$(BIN)/tightlip-server demo $(ARGS)

test: .venv/dev
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

audit: .venv/dev
	$(BIN)/python -m audit $(ARGS)

bench: .venv/dev
	$(BIN)/python -m benchmarks $(ARGS)

soak: .venv/dev
	$(BIN)/python -m benchmarks.soak $(ARGS)

clean:
	rm -rf .venv .venv-* build dist

$(BIN)/pip:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'Tightlip needs Python 3.11 or later: try make PYTHON=python3.11')"
	@# Debian's Python has no ensurepip unless python3-venv is installed, but it may have pip.
	$(PYTHON) -m venv .venv || $(PYTHON) -m pip --python $(BIN)/python install --quiet pip

.venv/server: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[server]'
	touch $@

.venv/dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[server,postgres,dask,dev]'
	touch $@ .venv/server
