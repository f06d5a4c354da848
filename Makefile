PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs wheel-check

demo: .venv/installed
	$(BIN)/qdqaem demo

test: .venv/installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The notices are about MkDocs 2, which pyproject.toml excludes.
docs: .venv/installed-dev
	NO_MKDOCS_2_WARNING=1 DISABLE_MKDOCS_2_WARNING=true $(BIN)/mkdocs build

wheel-check: .venv/installed-build
	$(BIN)/python -m build --outdir dist
	PYTHON=$(PYTHON) .ci/try-install "$$(ls -t "$(CURDIR)"/dist/*.whl | head -n 1)"

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/installed-build: | .venv/pyvenv.cfg
	$(BIN)/pip install --quiet 'build>=1.2'
	touch $@

.venv/installed: pyproject.toml | .venv/pyvenv.cfg
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | .venv/installed-build
	$(BIN)/pip install --quiet --editable '.[ibm,dask,formats,dev,docs]'
	touch $@ .venv/installed
