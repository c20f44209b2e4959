PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FOLDERS := support schema protocols telegrams captures analysis dissectors harness cli
SAMPLE := captures/samples/line.pcapng --site captures/samples/line.toml

# An editor cannot follow the import hook of a plain editable install, so this one is a tree of links under build/.
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
EDITABLE := $(INSTALL) --config-settings editable_mode=strict -e
INSTALLED_FROM := pyproject.toml $(VENV)/.files $(if $(wildcard build/__editable__*),,always)

.PHONY: demo quick test lint fuzz docs always

# A train brakes in the simulated sample, so check rightly exits with 1.
demo: $(VENV)/.base
	$(BIN)/railgram decode $(SAMPLE) --where "frame = 860..876"
	@echo
	$(BIN)/railgram check $(SAMPLE) || test $$? -eq 1

# Under two minutes on two cores: the codecs, the stack and the commands, with no kernel compiled.
QUICK := schema protocols stack telegrams line_map track_circuit cli test_api.py test_architecture.py test_languages.py
NOT_QUICK := cli/test_decode_captures.py cli/test_recordings.py stack/test_two_processes.py
quick: $(VENV)/.dev
	RAILGRAM_KERNELS=slow $(BIN)/pytest -q -n auto $(addprefix tests/,$(QUICK)) $(addprefix --ignore=tests/,$(NOT_QUICK))

test: lint $(VENV)/construct-editor
	$(BIN)/pytest -n auto

# mypy needs the folders under their installed name, so it reads them through links.
lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf .mypy-root && mkdir -p .mypy-root/railgram
	ln -s $(addprefix ../../,$(wildcard api/*.py) $(FOLDERS)) .mypy-root/railgram
	$(BIN)/mypy

# About 20 minutes on two cores. FUZZ="sip rtp --seconds 20" chooses less.
fuzz: $(VENV)/.fuzz
	$(BIN)/python -m tests.fuzz $(FUZZ)

docs: $(VENV)/.docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --doctree-dir build/doctrees docs build/docs
	@echo Open build/docs/index.html

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# The links follow edits, but not new or removed files. This list changes only when those do.
$(VENV)/.files: always | $(BIN)/python
	@find api $(FOLDERS) -type f -not -path '*/__pycache__/*' -not -name '.*' | LC_ALL=C sort > $@.new
	@cmp -s $@.new $@ && rm $@.new || mv $@.new $@

$(VENV)/.base: $(INSTALLED_FROM)
	$(EDITABLE) .
	touch $@

$(VENV)/.docs: $(INSTALLED_FROM)
	$(EDITABLE) '.[docs]'
	touch $@

$(VENV)/.dev: $(INSTALLED_FROM)
	$(EDITABLE) '.[dev]'
	touch $@

# Not in the dev extra: it asks for wxPython, which only its window needs. It has a folder of its own, since its type
# stubs for construct would change what mypy sees.
$(VENV)/construct-editor: | $(BIN)/python
	$(INSTALL) --no-deps --target $@ 'construct-editor==0.2.*' 'construct-typing==0.8.*'

# Not in the dev extra, since atheris does not install on every platform.
$(VENV)/.fuzz: $(VENV)/.dev
	$(INSTALL) 'atheris>=3' coverage
	touch $@
