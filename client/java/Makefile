# For maintainers: users need only `mvn install`. It needs JDK 17 and Maven, and downloads into build/.

.PHONY: generate check-generated build lint test install

package = signet-client-0.1.0
mvn = mvn --batch-mode --no-transfer-progress -Dmaven.repo.local="$(CURDIR)/build/repository"
classpath = --quiet org.apache.maven.plugins:maven-dependency-plugin:3.8.1:build-classpath
javac = javac --release 17 -encoding UTF-8 -proc:none

generate:
	$(mvn) --quiet generate-sources

# Every build generates the stubs anew, so none that is committed could be out of date.
check-generated:
	@test -z "$$(git ls-files target)" || { echo 'generated code must not be committed' >&2; exit 1; }

build:
	$(mvn) --quiet package -Dmaven.test.skip
	rm -rf dist
	mkdir dist
	cp target/$(package).jar dist
	cp pom.xml dist/$(package).pom

# Maven compiles the generated code with ours, so the warnings have a compilation of their own.
lint:
	$(mvn) compile checkstyle:check $(classpath) -Dmdep.outputFile=target/classpath
	$(javac) -Xlint:all,-path -Werror -cp "target/classes:$$(cat target/classpath)" -d target/lint $$(find src driver -name '*.java')

# The classes are compiled once, as they are shipped, and then meet both sets of dependencies.
# ProgramsIT brings its own, so it runs once.
test: export SIGNET_BINARY = $(abspath ../../bin/signet)
test:
	$(mvn) --file src/test/programs/pom.xml test-compile $(classpath) -Dmdep.outputFile='$(CURDIR)/target/programs/$${project.artifactId}'
	$(mvn) surefire:test -Dtest='*IT,!ProgramsIT' -Poldest
	$(mvn) surefire:test -Dtest='*IT' -Pnewest

dir = $(abspath $(DIR))

install:
	@test -n "$(DIR)" || { echo 'usage: make install DIR=FOLDER' >&2; exit 2; }
	$(mvn) --quiet install:install-file -Dfile=dist/$(package).jar -DpomFile=dist/$(package).pom
	cp $(filter-out %.java,$(wildcard driver/*)) "$(dir)"
	$(mvn) --file "$(dir)/pom.xml" $(classpath) -Dmdep.outputFile="$(dir)/classpath"
	$(javac) -cp "$$(cat "$(dir)/classpath")" -d "$(dir)/classes" driver/*.java
