# For maintainers. Users need only pip. The oldest grpcio has no wheels for a later Python.
PYTHON = python3.11
pip = -m pip --quiet --disable-pip-version-check
generated = src/signet/v1 src/signet/_status_pb2.py src/signet/_status_pb2.pyi LICENSE
protoc = PATH="$(CURDIR)/.venvs/generate/bin:$$PATH" python -W ignore -m grpc_tools.protoc

.PHONY: generate check-generated fresh build lint test test-oldest test-newest install

.venvs/%/ready: requirements/%.txt
	$(PYTHON) -m venv --clear --without-pip $(@D)
	$(PYTHON) $(pip) --python $(@D)/bin/python install --no-compile --requirement $<
	touch $@

# Writes into build/ what $(generated) should be.
fresh: .venvs/generate/ready
	rm -rf build
	mkdir -p build/src
	$(protoc) --proto_path ../../proto --python_out=build/src --grpc_python_out=build/src \
		--mypy_out=quiet:build/src --mypy_grpc_out=quiet:build/src ../../proto/signet/v1/*.proto
	$(protoc) --proto_path src --python_out=build/src --mypy_out=quiet:build/src src/signet/_status.proto
	touch build/src/signet/v1/__init__.py
	cp ../../LICENSE build

generate: fresh
	for path in $(generated); do rm -rf $$path && cp -r build/$$path $$path || exit; done

check-generated: fresh
	@for path in $(generated); do \
		diff -ru -x __pycache__ $$path build/$$path || { echo "$$path is out of date: run make generate"; exit 1; }; \
	done

build:
	rm -rf dist
	$(PYTHON) $(pip) wheel --no-deps --wheel-dir dist .

lint: .venvs/newest/ready
	.venvs/newest/bin/ruff check
	.venvs/newest/bin/ruff format --check
	.venvs/newest/bin/mypy

test: test-oldest test-newest

# The tests run on the wheel, so that they also show what it lacks.
test-oldest test-newest: test-%: .venvs/%/ready build
	$(PYTHON) $(pip) --python .venvs/$*/bin/python install --force-reinstall --no-deps dist/*.whl
	$(PYTHON) $(pip) --python .venvs/$*/bin/python check
	SIGNET_BINARY="$(abspath ../../bin/signet)" .venvs/$*/bin/pytest -q

install:
	test -d "$(DIR)"
	$(PYTHON) -m venv --without-pip "$(DIR)/venv"
	$(PYTHON) $(pip) --python "$(DIR)/venv/bin/python" install --no-compile --constraint requirements/newest.txt \
		"$$(echo dist/*.whl)[verify]"
	install -m 644 conformance/driver.py "$(DIR)/main.py"
	install -m 644 conformance/verifier.py "$(DIR)"
	install $(addprefix conformance/,driver driver-async verifier verifier-async snippet) "$(DIR)"
