<?xml version="1.0" encoding="UTF-8"?>
<!-- A user's project: gRPC, protobuf, Gson and Nimbus must come through the package's own POM. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>org.example</groupId>
  <artifactId>driver</artifactId>
  <version>1</version>
  <dependencies>
    <dependency>
      <groupId>io.github.signet-kms</groupId>
      <artifactId>signet-client</artifactId>
      <version>0.1.0</version>
    </dependency>
  </dependencies>
</project>
