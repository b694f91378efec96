# Each target makes its own environment in .venv, and makes it again when pyproject.toml changes.

PYTHON ?= $(firstword $(foreach name,python3 python3.13 python3.12 python3.11,$(shell \
    $(name) -c 'import sys; sys.version_info >= (3, 11) and print(sys.executable)' 2>/dev/null)))
VENV ?= .venv
BIN := $(VENV)/bin
PIP_INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check
NODE_DEPENDENCIES = $(shell sed -n 's/^ *\(".*"\), *. node$$/\1/p' pyproject.toml)
BENCHMARKS ?= meter_speed node replay_speed replay_jobs recording_length optimiser centre dashboard history

.PHONY: demo install install-node test lint bench clean

demo: install
	$(BIN)/sscd demo $(ARGS)

install: $(VENV)/.installed

# A copy of sscd, with only what sscd-node, sscd doctor and sscd calibrate need. It takes the place
# of an editable install, so the other targets' stamps go.
install-node: | $(BIN)/pip
	$(PIP_INSTALL) --no-warn-conflicts $(NODE_DEPENDENCIES)
	$(PIP_INSTALL) --no-deps .
	@rm -f $(VENV)/.installed $(VENV)/.installed-all

test: $(VENV)/.installed-all
	$(BIN)/pytest --numprocesses 3 --dist worksteal $(ARGS)

lint: $(VENV)/.installed-all
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# One missed target does not hide the others.
bench: $(VENV)/.installed-all
	@status=0; for name in $(BENCHMARKS); do \
	    printf '\n== %s\n' $$name; $(BIN)/python benchmarks/$$name.py || status=1; \
	done; exit $$status

clean:
	rm -rf $(VENV) dist

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "sscd needs Python 3.11 or later; name one with PYTHON=PATH" >&2; exit 2; }
	$(PYTHON) -m venv $(VENV) || { echo "on Debian or Ubuntu, first: apt install python3-venv" >&2; exit 2; }

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(PIP_INSTALL) --editable '.[gui]'
	touch $@

$(VENV)/.installed-all: pyproject.toml | $(BIN)/pip
	$(PIP_INSTALL) --editable '.[gui,cluster,test,dev]'
	touch $@ $(VENV)/.installed
