# run, build, test, bench and dist need only Go. The other targets build the
# tools pinned in internal/tools/pinned/go.mod into bin/ on first use.

.PHONY: run build test bench dist generate check-generated format lint baseline check-compatible
.PHONY: clients peers lint-clients test-clients test-long test-cluster

run: build
	bin/signet serve --http-api

# gRPC's debug pages use text/template, which keeps the linker from dropping any
# unused method: 5 MiB of an idle server.
build:
	go build -tags grpcnotrace -o bin/signet ./cmd/signet

# Many tests only wait, so more packages run at once than there are cores.
test:
	go test -short -p 6 -timeout 30m $(TESTFLAGS) ./...

# This adds the tests that take long or need other programs, and skips those whose program is absent.
test-long:
	go test -timeout 40m $(TESTFLAGS) ./...

# This needs Linux and PostgreSQL. Go's test cache cannot see the binaries or the chart change.
cluster = internal/e2e/cluster

test-cluster: build bin/golangci-lint bin/etcd bin/helm bin/kube-apiserver
	go -C $(cluster) mod tidy -diff
	cd $(cluster) && $(CURDIR)/bin/golangci-lint run
	go -C $(cluster) test -count 1 -timeout 15m ./...

bin/etcd: package = go.etcd.io/etcd/server/v3
bin/helm: package = helm.sh/helm/v4/cmd/helm
bin/kube-apiserver: package = k8s.io/kubernetes/cmd/kube-apiserver

# They are built without optimization, which takes longer than the tests would gain.
bin/etcd bin/helm bin/kube-apiserver: $(cluster)/go.mod
	CGO_ENABLED=0 go -C $(cluster) build -gcflags 'all=-N -l -dwarf=false' -ldflags '-s -w' -o $(CURDIR)/$@ $(package)
	touch $@

# BENCH_JSON=FILE also writes the results there. BENCH_TRANSIT=URL also measures
# an OpenBao or Vault, with VAULT_TOKEN, and its CPU too if BENCH_TRANSIT_PID is set.
bench: build
	go run ./internal/tools/bench -signet bin/signet -json '$(BENCH_JSON)' \
		-transit '$(BENCH_TRANSIT)' -transit-pid '$(or $(BENCH_TRANSIT_PID),0)' $(BENCH_FLAGS)

dist:
	go run ./internal/tools/dist

generate: bin/buf bin/protoc-gen-go bin/protoc-gen-go-grpc
	bin/buf format --write
	bin/buf generate

check-generated: bin/buf bin/protoc-gen-go bin/protoc-gen-go-grpc
	fresh=$$(mktemp -d) && trap 'rm -rf "$$fresh"' EXIT && \
		bin/buf generate --output "$$fresh" && \
		for folder in gen internal/api/httpapi/generated; do diff -r $$folder "$$fresh/$$folder" || exit; done

format: bin/golangci-lint
	bin/golangci-lint fmt

lint: bin/buf bin/golangci-lint
	bin/buf lint
	bin/buf format --diff --exit-code
	go vet ./...
	bin/golangci-lint run
	cd internal/tools/kmsemulator && $(CURDIR)/bin/golangci-lint run

# The baseline is the public surface as it was released. Run `make baseline` only to add
# what a release has added.
public = client client/agefile server $(addprefix server/,provider provider/providertest provider/software provider/pkcs11 provider/awskms)
baseline = internal/e2e/baseline
apidiff = GOFLAGS=-trimpath bin/apidiff

baseline: bin/buf bin/apidiff
	bin/buf build --exclude-source-info --output $(baseline)/signet.binpb
	for package in $(public); do $(apidiff) -w $(baseline)/$$(basename $$package).export ./$$package || exit; done

check-compatible: bin/buf bin/apidiff
	bin/buf breaking --against $(baseline)/signet.binpb
	for package in $(public); do \
		broken=$$($(apidiff) -incompatible $(baseline)/$$(basename $$package).export ./$$package) || exit; \
		[ -z "$$broken" ] || { echo "$$package: $$broken"; exit 1; }; \
	done

# Each of these needs its language's own tools, and installs the rest in its folder.
languages = python typescript java

clients:
	for language in $(languages); do $(MAKE) -C client/$$language build || exit; done

# These are the other JOSE libraries, which test-long exchanges objects with.
peers:
	$(MAKE) -C internal/e2e/peers

lint-clients: clients internal/api/console/node_modules
	for language in $(languages); do $(MAKE) -C client/$$language check-generated lint || exit; done
	$(MAKE) -C internal/e2e/peers lint
	npm --prefix internal/api/console run lint

test-clients: build
	for language in $(languages); do $(MAKE) -C client/$$language test || exit; done

%/node_modules: %/package-lock.json
	npm --prefix $* ci
	touch $@

bin/apidiff: package = golang.org/x/exp/cmd/apidiff
bin/buf: package = github.com/bufbuild/buf/cmd/buf
bin/golangci-lint: package = github.com/golangci/golangci-lint/v2/cmd/golangci-lint
bin/protoc-gen-go: package = google.golang.org/protobuf/cmd/protoc-gen-go
bin/protoc-gen-go-grpc: package = google.golang.org/grpc/cmd/protoc-gen-go-grpc

bin/apidiff bin/buf bin/golangci-lint bin/protoc-gen-go bin/protoc-gen-go-grpc: internal/tools/pinned/go.mod
	go -C internal/tools/pinned build -o $(CURDIR)/$@ $(package)
	touch $@
