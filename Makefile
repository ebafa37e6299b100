PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint types docs

demo: $(VENV)/.installed
	$(BIN)/polarharq run harq_link --esn0 0 --blocks 200000

# More workers than cores, since many tests wait on other processes. Those start sooner from
# bytecode, which Python may have been told not to write.
test: $(VENV)/.installed-dev
	$(BIN)/python -m compileall -q blocks flowgraphs tools
	$(BIN)/pytest -n 4 --dist worksteal

lint: types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PYTHONPATH=.mypy_root $(BIN)/lint-imports

# mypy does not follow the editable install, so it gets a folder in which the package has its name.
types: $(VENV)/.installed-dev
	mkdir -p .mypy_root && ln -sfn .. .mypy_root/polarharq
	$(BIN)/mypy -p polarharq.blocks -p polarharq.flowgraphs -p polarharq.tools

# Fails on a broken link or an undocumented export. Open .site/html/index.html to read the result.
docs: $(VENV)/.installed-dev
	$(BIN)/python docs/site/build.py

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[plot,web]"
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
