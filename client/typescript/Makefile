bin = node_modules/.bin

.PHONY: generate check-generated build lint test test-oldest test-newest install

node_modules: package-lock.json
	npm ci
	touch $@

generate: node_modules
	$(bin)/buf generate --clean

check-generated: node_modules
	$(bin)/buf generate --clean --output build/generated
	diff -r src/gen build/generated/src/gen

build: node_modules
	rm -rf dist
	mkdir dist
	npm pack --loglevel warn --pack-destination dist
	$(bin)/tsc --project conformance

# The programs import the package by its name, so they need its declarations.
lint: build
	$(bin)/tsc --project test --noEmit
	$(bin)/eslint .

test: test-oldest test-newest

# Each installs the package as a user would, beside the dependencies that test/oldest or test/newest names.
test-oldest test-newest: test-%: build
	rm -rf build/$*
	$(bin)/tsc --project test --outDir build/$*
	cp test/$*/package.json test/keys.yaml build/$*
	npm install --prefix build/$* --loglevel error --no-audit --no-fund "$(CURDIR)"/dist/*.tgz
	npm ls --prefix build/$* jose @grpc/grpc-js @bufbuild/protobuf express fastify
	cd build/$* && SIGNET_BINARY="$(abspath ../../bin/signet)" node --test --test-reporter=spec *.test.js

install:
	test -d "$(DIR)"
	echo '{"private": true, "type": "module"}' > "$(DIR)/package.json"
	npm install --prefix "$(DIR)" --prefer-offline --no-audit --no-fund "$(CURDIR)"/dist/*.tgz
	install -m 644 build/driver.js "$(DIR)/main.js"
	install -m 644 build/verifier.js "$(DIR)"
	install conformance/driver conformance/verifier conformance/snippet "$(DIR)"
