PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# uv installs no bytecode. If Python may not write it either, each process takes seconds to start.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help demo test test-slow test-slurm lint docs bench clean

help:
	@echo "make demo        simulate examples/quickstart.toml and write quickstart.html"
	@echo "make test        run the tests"
	@echo "make test-slow   run the tests that make test leaves out"
	@echo "make test-slurm  run deploy/slurm on a one-node Slurm (root, Debian's slurm-wlm)"
	@echo "make lint        check style, types and layers"
	@echo "make docs        build the manual as a site, in build/site"
	@echo "make bench       print the table of benchmarks"
	@echo "make clean       remove the environment, the site and what make demo wrote"

demo: $(VENV)/has-plot
	$(BIN)/tlevy run examples/quickstart.toml
	$(BIN)/tlevy report quickstart.zarr --output quickstart.html

test: $(VENV)/has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 8 --dist worksteal

test-slow: $(VENV)/has-test
	$(BIN)/python -m pytest -n auto --maxprocesses 8 --dist worksteal -m "slow and not slurm"

test-slurm: $(VENV)/has-test
	$(BIN)/python -m pytest -m slurm tests/deploy

lint: $(VENV)/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# From scratch, since Sphinx does not repeat the warnings of a page that has not changed.
docs: $(VENV)/has-docs
	rm -rf build/site build/doctrees
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

bench: $(VENV)/has-plot
	@$(MAKE) --no-print-directory $(VENV)/has-bench || echo "The peers did not install, and are skipped."
	$(BIN)/python -m benchmarks

clean:
	rm -rf $(VENV) build quickstart.zarr quickstart.html

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet uv

# uv takes seconds where pip takes minutes, but only pip reads an index set in pip.conf.
$(VENV)/has-%: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable ".[$*]" \
		|| $(BIN)/python -m pip install --editable ".[$*]"
	@touch $@
