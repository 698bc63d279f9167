# Needs these Debian packages, and no network:
#   default-jdk-headless maven libmaven-dependency-plugin-java checkstyle protobuf-compiler
#   protobuf-compiler-grpc-java-plugin libgrpc-java libprotobuf-java libgoogle-common-protos-java
#   libgoogle-gson-java libguava-java libnetty-java libperfmark-java libanimal-sniffer-java
#   liberror-prone-java libjsr305-java libgeronimo-annotation-1.3-spec-java junit4
#   libnetty-tcnative-java

.PHONY: build lint install
.DELETE_ON_ERROR:

version = 0.1.0
package = signet-client-$(version)
sources = $(wildcard src/main/java/io/github/signetkms/*.java)
javac = javac --release 17 -encoding UTF-8 -proc:none

# Only the generated stub's @Generated needs this, and only to compile.
annotations = /usr/share/java/geronimo-annotation-1.3-spec.jar

# Maven writes to its repository, so it gets one of links to Debian's.
repository = cp -rs /usr/share/maven-repo
dependency_plugin = org.apache.maven.plugins:maven-dependency-plugin:$(shell ls /usr/share/maven-repo/org/apache/maven/plugins/maven-dependency-plugin | sort -V | tail -1)
resolve = mvn --offline --quiet --batch-mode $(dependency_plugin):build-classpath

build: build/generated.stamp
	rm -rf build/classes dist
	mkdir -p build/classes/META-INF dist
	$(javac) -cp "build/stubs:$$(cat build/classpath)" -d build/classes $(sources)
	cp ../../LICENSE build/classes/META-INF
	echo 'Automatic-Module-Name: io.github.signetkms' >build/manifest
	cp -r build/stubs/. build/classes
	jar --create --file dist/$(package).jar --manifest build/manifest -C build/classes .
	cp pom.xml dist/$(package).pom

build/classpath: pom.xml
	rm -rf build/repository
	mkdir -p build
	$(repository) build/repository
	$(resolve) -Dmaven.repo.local="$(CURDIR)/build/repository" -Dmdep.outputFile=$@
	touch $@

build/generated.stamp: buf.gen.yaml build/classpath $(wildcard ../../proto/signet/v1/*.proto) | ../../bin/buf
	cd ../.. && bin/buf generate --template client/java/buf.gen.yaml
	rm -rf build/stubs
	$(javac) -cp "$(annotations):$$(cat build/classpath)" -d build/stubs $$(find build/generated -name '*.java')
	touch $@

../../bin/buf:
	$(MAKE) -C ../.. bin/buf

lint: build/generated.stamp
	checkstyle -c checkstyle.xml $(sources) driver/Driver.java
	$(javac) -Xlint:all -Werror -cp "build/stubs:$$(cat build/classpath)" -d build/lint $(sources) driver/Driver.java

dir = $(abspath $(DIR))
installed = $(dir)/repository/io/github/signet-kms/signet-client/$(version)

# This library loads only from a file with an underscore in its name, and a link will not do.
tcnative = $(firstword $(wildcard /usr/lib/*/jni/libnetty-tcnative.so))

install:
	@test -n "$(tcnative)" || { echo 'install libnetty-tcnative-java first' >&2; exit 2; }
	@test -n "$(DIR)" || { echo 'usage: make install DIR=FOLDER' >&2; exit 2; }
	$(repository) "$(dir)/repository"
	mkdir -p "$(installed)"
	cp dist/$(package).jar dist/$(package).pom "$(installed)"
	cp driver/pom.xml driver/driver driver/snippet "$(dir)"
	cp $(tcnative) "$(dir)/libnetty_tcnative.so"
	cd "$(dir)" && $(resolve) -Dmaven.repo.local="$(dir)/repository" -Dmdep.outputFile=classpath
	$(javac) -cp "$$(cat "$(dir)/classpath")" -d "$(dir)/classes" driver/Driver.java
