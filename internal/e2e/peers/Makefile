# Installs the independent libraries that the end-to-end tests drive.
mvn = mvn --quiet --batch-mode --file java

.PHONY: build lint

build: node_modules .venv java/target

node_modules: package-lock.json
	npm ci
	touch $@

.venv: requirements.txt
	python3 -m venv --clear $@
	$@/bin/pip install --quiet --disable-pip-version-check --requirement $< || { rm -r $@; exit 1; }

java/target: java/pom.xml $(wildcard java/src/main/java/peers/*.java)
	rm -rf $@
	$(mvn) compile dependency:copy-dependencies || { rm -rf $@; exit 1; }

lint: build
	npm run lint
	.venv/bin/ruff check
	.venv/bin/mypy --strict *.py
	$(mvn) checkstyle:check
