PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PRECOMPILE ?= $(VENV)/lib ccil_rllib

.PHONY: install demo lint test test-slow

install: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	@echo "Installing ccil-rllib and its dependencies. This takes a few minutes, once."
	$(BIN)/pip install --quiet --upgrade pip
	$(BIN)/pip install --quiet --no-compile --constraint constraints.txt --editable ".[dev]"
	@# On all cores, which pip does not do. Some dependencies ship files that are not meant to compile.
	@$(BIN)/python -m compileall -qq -j 0 -x '/tests?/' $(PRECOMPILE) 2>/dev/null || true
	$(BIN)/python -m ccil_rllib.tasks.safety_install
	@touch $@

demo: install
	$(BIN)/ccil sweep tune_configs/demo.yaml --out runs/demo
	test -e runs/demo-van/certificate.html || $(BIN)/ccil train --env examples/delivery.py \
		--demos examples/delivery.csv --method ccil --certify --max-episode-cost 200 --out runs/demo-van
	$(BIN)/ccil report runs/demo
	@echo "Certified policy: runs/demo-van/policy.npz, with runs/demo-van/certificate.html"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

test: install
	@# Three workers fill two cores, since tests on Ray spend much of their time waiting.
	$(BIN)/pytest -n 3 --dist loadfile

test-slow: install
	$(BIN)/pytest -m slow
