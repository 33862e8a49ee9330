PYTHON ?= python3
BIN := .venv/bin
TEST_TOOLS := squid-openssl postgresql pgbouncer chromium logrotate promtool systemd openssl git ffmpeg npm maven
export PATH := $(CURDIR)/.venv/squid/usr/sbin:$(PATH):/usr/sbin

.PHONY: demo test test-systems test-lowest lint deb sample docs pins

demo: .venv/.run
	@scripts/system-packages squid
	@$(BIN)/prefetchd demo

test: lint
	@scripts/system-packages $(TEST_TOOLS)
	$(BIN)/python -m compileall -q prefetchd
	$(BIN)/pytest -q -n 2

# Needs root, and builds a small Debian 12, 13 and 14 once. See tests/systems/__init__.py.
test-systems: deb .venv/.dev
	@scripts/system-packages debootstrap systemd-container iproute2 $(TEST_TOOLS)
	$(BIN)/pytest -q tests/systems/squids.py tests/systems/package.py tests/systems/manual.py

# The tests again, with the lowest version of each dependency that pyproject.toml allows.
test-lowest:
	@scripts/system-packages venv $(TEST_TOOLS)
	rm -rf build/lowest && $(PYTHON) -m venv build/lowest
	$(PYTHON) scripts/lowest-versions > build/lowest/constraints.txt
	build/lowest/bin/pip install --quiet -c build/lowest/constraints.txt -e '.[dev]'
	build/lowest/bin/pytest -q $(or $(TESTS),-n 2)

deb: .venv/.run
	@scripts/system-packages dpkg-deb
	$(BIN)/python -m deploy.debian.build dist

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# After a change to the settings.
sample: .venv/.run
	$(BIN)/prefetchd init --force config/prefetchd.toml

# After a change to a command, a setting or a metric.
docs: sample .venv/.dev
	$(BIN)/python -m tests.manual.reference

# Pin the newest versions that pyproject.toml allows.
pins:
	rm -rf build/pins && $(PYTHON) -m venv build/pins
	build/pins/bin/pip install --quiet '.[dev]'
	build/pins/bin/pip freeze --exclude prefetchd > constraints.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	@PYTHON=$(PYTHON) scripts/system-packages venv
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e .
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e '.[dev]'
	@touch $@ .venv/.run
