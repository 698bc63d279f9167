bin = node_modules/.bin

.PHONY: compile build lint install

node_modules: package-lock.json
	npm ci
	touch $@

compile: node_modules
	rm -rf src/gen lib
	mkdir src/gen
	protoc --proto_path ../../proto --plugin $(bin)/protoc-gen-es \
		--es_out src/gen --es_opt target=ts,import_extension=js ../../proto/signet/v1/*.proto
	$(bin)/tsc
	$(bin)/tsc --project conformance

build: compile
	rm -rf dist
	mkdir dist
	cp ../../LICENSE .
	npm pack --loglevel warn --pack-destination dist

lint: compile
	$(bin)/eslint .

install:
	test -d "$(DIR)"
	echo '{"private": true, "type": "module"}' > "$(DIR)/package.json"
	npm install --prefix "$(DIR)" --prefer-offline --no-audit --no-fund "$(CURDIR)"/dist/*.tgz
	install -m 644 build/driver.js "$(DIR)/main.js"
	install conformance/driver conformance/snippet "$(DIR)"
