# Debian's generators match its python3-protobuf and python3-grpcio.
PYTHON = /usr/bin/python3
pip = -m pip --quiet --disable-pip-version-check

.PHONY: generate build lint install

generate:
	rm -rf src/signet/v1
	protoc --proto_path ../../proto --plugin protoc-gen-grpc=$$(command -v grpc_python_plugin) \
		$(addsuffix _out=src,--python --grpc) $(addsuffix _out=quiet:src,--mypy --mypy_grpc) ../../proto/signet/v1/*.proto
	protoc --proto_path src --python_out=src --mypy_out=quiet:src src/signet/_status.proto
	touch src/signet/v1/__init__.py

# The wheel is made from a copy, so that it holds the licence and nothing stale.
build: generate
	rm -rf build dist
	mkdir build
	cp -r pyproject.toml README.md ../../LICENSE src build
	$(PYTHON) $(pip) wheel --no-index --no-deps --no-build-isolation --wheel-dir dist ./build

lint: generate
	$(PYTHON) -m flake8
	$(PYTHON) -m mypy src/signet/__init__.py conformance/driver.py

install:
	test -d "$(DIR)"
	$(PYTHON) -m venv --system-site-packages --without-pip "$(DIR)/venv"
	"$(DIR)/venv/bin/python" $(pip) install --no-index dist/*.whl
	install -m 644 conformance/driver.py "$(DIR)/main.py"
	install conformance/driver conformance/driver-async conformance/snippet "$(DIR)"
