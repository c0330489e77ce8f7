PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-odoo lint benchmark pins

run: .venv/has-run
	@exec $(BIN)/fractile serve --demo $(ARGS)

# The tests run side by side, so the libraries' own threads would only spin. They also start many processes, each of
# which would compile the code again without bytecode.
test: .venv/has-test
	OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -n 3 --dist loadfile --no-loadscope-reorder $(ARGS)

# Needs Debian's apt, and PostgreSQL at TEST_POSTGRESQL_URL. Delete .venv/odoo to get the latest Odoo 19.
test-odoo: .venv/has-test .venv/odoo/installed
	TEST_ODOO=.venv/odoo OMP_NUM_THREADS=1 $(BIN)/pytest -q tests/odoo $(ARGS)

.venv/odoo/installed: tests/odoo/install.sh tests/odoo/odoo-requirements.txt | $(BIN)/pip
	PYTHON=$(PYTHON) tests/odoo/install.sh .venv/odoo

lint: .venv/has-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# make benchmark NAME=service ARGS="--data path/to/data"
benchmark: .venv/has-benchmark $(if $(filter league,$(NAME)),.venv/has-league)
	$(BIN)/python -m benchmarks.$(NAME) $(ARGS)

# Needs uv. It keeps the pins that still fit; add ARGS=--upgrade to move them.
pins:
	uv pip compile --quiet --universal --all-extras --python-version 3.11 --no-header --no-annotate \
		pyproject.toml --output-file constraints.txt $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Fractile needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing pinned packages into .venv"
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.$(if $(filter-out run,$*),[$*])'
	@touch $@
