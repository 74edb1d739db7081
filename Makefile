PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-arm lint bench figures

demo: $(VENV)/installed
	$(BIN)/camtwin shoot -o out/photo.jpg --raw out/photo.dng
	@echo "The picture is $(CURDIR)/out/photo.jpg"

test: $(VENV)/installed-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile $(PYTEST_FLAGS)

# The kernel and file tests on aarch64, under qemu.
test-arm:
	.ci/arm -q -m kernels $(PYTEST_FLAGS)
	.ci/arm -q tests/isp/io $(PYTEST_FLAGS)

lint: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/installed-test
	$(BIN)/python -m pip install --quiet --editable '.[bench]'
	$(BIN)/python -m bench

.PHONY: docs
docs: $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	$(BIN)/zensical build --strict

figures: $(VENV)/installed-test
	$(BIN)/python -m bench --draw

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "camtwin needs Python 3.11+")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-test: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	touch $@ $(VENV)/installed
