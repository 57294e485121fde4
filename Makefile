# Every target sets up what it needs in $(VENV). Only Python 3.11 or later must be there.
PYTHON ?= python3
VENV ?= .venv
CONDA ?= micromamba
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test test-rabbitmq lint install benchmarks pins schemas

demo: $(VENV)/.product
	$(BIN)/shopwatt demo $(if $(LISTEN),--listen $(LISTEN))

install: $(VENV)/.product

test: $(VENV)/.test
	$(BIN)/python -c "from tests.support.kernels import compile_all; compile_all()"
	$(BIN)/python -m pytest -n 3 --dist worksteal

# Takes RabbitMQ from conda-forge, with micromamba or with CONDA=conda.
test-rabbitmq: $(VENV)/.test | $(VENV)/rabbitmq
	PATH="$(abspath $(VENV))/rabbitmq/bin:$$PATH" CI=true $(BIN)/python -m pytest -m rabbitmq tests/shopwatt/daemon

$(VENV)/rabbitmq: | $(BIN)/python
	$(CONDA) create --quiet --yes --prefix $(abspath $@) --channel conda-forge rabbitmq-server=4.2

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Installs what `$(BIN)/python -m benchmarks.NAME` needs.
benchmarks: $(VENV)/.test
	$(INSTALL) -e '.[benchmarks]'

schemas: $(VENV)/.product
	$(BIN)/shopwatt schema scenario > docs/schemas/scenario.json
	$(BIN)/shopwatt schema plan > docs/schemas/plan.json

# Pins the newest versions that pyproject.toml allows, for every supported Python.
pins: $(BIN)/python
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --upgrade \
		--no-header --no-annotate pyproject.toml -o constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=/path/to/it")'
	@$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.product: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing shopwatt into $(VENV) ..."
	@$(INSTALL) -e .
	@$(BIN)/python -m compileall -q twin optimisers connectors simulator shopwatt
	@touch $@

# The Sparkplug test peer pins an old paho-mqtt, so it gets a folder of its own and no dependencies.
$(VENV)/.test: $(VENV)/.product
	@echo "Installing the test tools ..."
	@$(INSTALL) -e '.[test,cluster,modbus,opcua,openadr]'
	@$(INSTALL) --no-deps --upgrade --target $(VENV)/peers pysparkplug==0.6.1
	@touch $@
