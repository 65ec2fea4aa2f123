# Needs only Python 3.11 or later. Everything is installed under .venv and .tools.
PYTHON ?= python3
UV := $(shell command -v uv 2>/dev/null || echo .tools/bin/uv)
BIN := .venv/bin
INSTALL := $(UV) pip install --quiet --compile-bytecode --python $(BIN)/python --constraint requirements.lock

.PHONY: serve test test-slow typescript lint bench lock

serve: .venv/.installed
	exec $(BIN)/skewd serve --stop-with-parent $(ARGS)

test: .venv/.kernels .venv/.group-test
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow" $(ARGS)

test-slow: .venv/.kernels .venv/.group-test
	$(BIN)/pytest -n 2 --dist loadfile -m slow $(ARGS)

# What `test-slow` needs to check the TypeScript client. This alone needs node.
typescript:
	npm ci --prefix tests/typescript --ignore-scripts --no-audit --no-fund

lint: .venv/.group-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.kernels .venv/.group-bench
	UV=$(UV) $(BIN)/python -m benchmarks $(ARGS)

lock: | $(UV)
	$(UV) pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		pyproject.toml --group test --group lint --group bench --output-file requirements.lock

.tools/bin/uv:
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet uv

.venv/.installed: pyproject.toml requirements.lock | $(UV)
	test -x $(BIN)/python || $(UV) venv --quiet --python $(PYTHON) .venv
	$(INSTALL) --editable .
	touch $@

.venv/.group-%: .venv/.installed
	$(INSTALL) --group $*
	touch $@

.venv/.kernels: .venv/.installed $(shell find engine -name '*.py')
	$(BIN)/python -m compileall -q app engine skewd
	$(BIN)/skewd compile
	touch $@
