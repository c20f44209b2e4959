PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FOLDERS := support schema protocols telegrams captures analysis dissectors harness cli
SAMPLE := captures/samples/line.pcapng --site captures/samples/line.toml

.PHONY: demo test lint fuzz

# A train brakes in the simulated sample, so check rightly exits with 1.
demo: $(VENV)/.base
	$(BIN)/railgram decode $(SAMPLE) --where "frame = 860..876"
	@echo
	$(BIN)/railgram check $(SAMPLE) || test $$? -eq 1

test: lint
	$(BIN)/pytest -n auto

# mypy needs the folders under their installed name, so it reads them through links.
lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf .mypy-root && mkdir -p .mypy-root/railgram
	ln -s $(addprefix ../../,$(wildcard api/*.py) $(FOLDERS)) .mypy-root/railgram
	$(BIN)/mypy

# About 40 minutes on two cores. FUZZ="sip rtp --seconds 60" chooses less.
fuzz: $(VENV)/.fuzz
	$(BIN)/python -m tests.fuzz $(FUZZ)
	$(BIN)/python -m tests.fuzz.sweep

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e '.[dev]'
	touch $@

# Not in the dev extra, since atheris does not install on every platform.
$(VENV)/.fuzz: $(VENV)/.dev
	$(BIN)/python -m pip install --quiet --disable-pip-version-check 'atheris>=3' coverage
	touch $@
