version: v2
clean: true
plugins:
  - local: bin/protoc-gen-go
    out: gen
    opt: paths=source_relative
  - local: bin/protoc-gen-go-grpc
    out: gen
    opt: paths=source_relative
  - local: [go, run, ./internal/tools/openapi]
    out: internal/api/httpapi/generated
    strategy: all
