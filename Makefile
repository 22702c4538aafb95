PYTHON ?= python3
# That of Raspberry Pi OS Trixie. Bookworm has 3.11.
PI_PYTHON ?= 3.13

# The demo has an environment of its own, without TensorFlow and the test tools.
RUN := .venv
DEV := .venv-dev
RAYS := .venv-rays

# A Pi 4 or 5 calls itself aarch64 under a 32-bit system too: see docs/installing.md.
LINUX32 := $(if $(filter aarch64/32,$(shell uname -m)/$(shell getconf LONG_BIT)),linux32)

.PHONY: demo test test-browser test-emulated test-install test-manual test-rays test-system docs lint bench soak pi clean

demo: $(RUN)/installed
	$(RUN)/bin/irs demo

test: $(DEV)/installed
	$(DEV)/bin/pytest -n 2

test-browser: $(DEV)/installed
	$(DEV)/bin/pytest -m browser

test-emulated: $(DEV)/installed
	$(DEV)/bin/pytest -m emulated_cpu

test-install: $(DEV)/installed
	$(DEV)/bin/pytest -m install

test-manual: $(DEV)/installed
	$(DEV)/bin/pytest -m manual

test-rays: $(RAYS)/installed
	$(RAYS)/bin/python -m pytest -m rays tests/rays
	$(RAYS)/bin/irs bench --only rays

test-system: $(DEV)/installed
	$(DEV)/bin/pytest -m system_packages

docs: $(DEV)/installed
	$(DEV)/bin/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs \
		--doctree-dir build/doctrees . build/site
	cp build/site/README.html build/site/index.html
	@echo Open build/site/index.html

lint: $(DEV)/installed
	$(DEV)/bin/ruff check .
	$(DEV)/bin/ruff format --check .
	$(DEV)/bin/mypy
	$(DEV)/bin/lint-imports

bench soak: $(RUN)/installed
	$(RUN)/bin/irs $@

pi: $(RUN)/installed
	$(RUN)/bin/pip install --quiet build
	$(RUN)/bin/python deploy/pi/build.py --python $(PI_PYTHON)

clean:
	rm -rf $(RUN) $(DEV) $(RAYS) build dist

$(DEV)/installed: EXTRAS := [dev,docs,pluto,train,touchstone,visa]
$(RUN)/installed $(DEV)/installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(if $(LINUX32),$(@D)/bin/pip install --quiet --upgrade pip)
	$(LINUX32) $(@D)/bin/pip install --quiet --editable '.$(EXTRAS)'
	touch $@

# Sionna on top of the test tools and TensorFlow, so that `make test` and `make lint` stay without it.
$(RAYS)/installed: $(DEV)/installed
	$(PYTHON) -m venv $(@D)
	realpath $(DEV)/lib/python*/site-packages > "$$(echo $(@D)/lib/python*/site-packages)/dev.pth"
	$(@D)/bin/pip install --quiet --editable '.[rays]'
	touch $@
