PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
# rl-zoo3's enjoy imports requests without declaring it.
CLIENTS := rl_zoo3==2.9.2 requests torchrl==0.15.0 tianshou==2.1.0 'minari[create,hdf5]==0.5.4' \
	sbx-rl==0.28.0 skrl==2.1.1 supersuit==3.11.0
# d3rlpy pins an older Gymnasium than we support, so its other dependencies are installed by name.
D3RLPY_NEEDS := gym structlog dataclasses-json scikit-learn colorama
# Tianshou needs an older pandas and filelock than constraints.txt names.
UNPINNED := pandas|filelock
# Between them, these use every dependency.
QUICK := tests/cli tests/envs/test_contract.py tests/envs/test_system.py tests/wrappers/test_ready.py \
	tests/scoring/adapters/test_stack.py tests/logs/test_tables.py tests/sb3/test_learning.py \
	tests/benchmark/test_store.py tests/benchmark/test_cluster.py tests/offline/test_minari_store.py

.PHONY: demo test lint docs tutorial clients oldest

demo: $(READY)
	$(BIN)/cbm-gym train sharp --agent ppo --seed 0

test: $(READY)
	$(BIN)/pytest -q -n 2

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# The site, in docs/_build/html. Any warning is an error.
docs: $(READY)
	rm -rf docs/_build
	$(BIN)/python -m sphinx -q --fail-on-warning docs docs/_build/html

# Runs the notebook, and stores its outputs in it.
tutorial: $(READY)
	$(BIN)/python -c 'import nbclient, nbformat; path = "docs/tutorial.ipynb"; \
		nbformat.write(nbclient.execute(nbformat.read(path, 4), record_timing=False), path)'

# Runs docs/libraries.md with the libraries that it is about.
clients: .venv-clients/bin/pip
	grep -vE '^($(UNPINNED))==' constraints.txt > .venv-clients/constraints.txt
	$< install -q --no-compile -c .venv-clients/constraints.txt -e '.[train,multi-agent,offline]' \
		pytest hypothesis $(CLIENTS) $(D3RLPY_NEEDS)
	$< install -q --no-compile --no-deps d3rlpy==2.8.1
	.venv-clients/bin/pytest -q tests/clients.py

# Turns each lower bound in pyproject.toml into a pin. import-linter would hold rich above ours, and
# `make lint` runs it at its own bound. So does `make docs` with Sphinx and its extensions.
oldest: .venv-oldest/bin/pip
	grep -oE '"[][a-z0-9_-]+>=[0-9.]+' pyproject.toml | sed 's/"//; s/>=/==/' \
		| grep -vE '^(import-linter|sphinx|myst-nb|furo)=' > .venv-oldest/requirements.txt
	$< install -q --no-compile -r .venv-oldest/requirements.txt
	$< install -q --no-deps --no-build-isolation .
	.venv-oldest/bin/pytest -q $(QUICK)

$(READY): pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install -c constraints.txt -e '.[train,cluster,fit,multi-agent,offline,dev,docs]'
	touch $@

%/bin/pip:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $*
