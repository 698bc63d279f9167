# Paths are from the top of the repository. The Java options are set here because
# adding them to the protos counts as a breaking change.
version: v2
clean: true
managed:
  enabled: true
  override:
    - file_option: java_package
      path: signet/v1
      value: io.github.signetkms.v1
plugins:
  - protoc_builtin: java
    out: client/java/build/generated
  - local: grpc_java_plugin
    out: client/java/build/generated
