bin = node_modules/.bin

.PHONY: generate check-generated build lint install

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
	$(bin)/eslint .

install:
	test -d "$(DIR)"
	echo '{"private": true, "type": "module"}' > "$(DIR)/package.json"
	npm install --prefix "$(DIR)" --prefer-offline --no-audit --no-fund "$(CURDIR)"/dist/*.tgz
	install -m 644 build/driver.js "$(DIR)/main.js"
	install conformance/driver conformance/snippet "$(DIR)"
