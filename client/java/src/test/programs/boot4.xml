<?xml version="1.0" encoding="UTF-8"?>
<!-- This parent chooses Netty 4.2. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <parent>
    <groupId>org.springframework.boot</groupId>
    <artifactId>spring-boot-starter-parent</artifactId>
    <version>4.0.0</version>
    <relativePath/>
  </parent>
  <groupId>org.example</groupId>
  <artifactId>boot4</artifactId>
  <version>1</version>
  <packaging>pom</packaging>
  <dependencies>
    <dependency>
      <groupId>io.github.signet-kms</groupId>
      <artifactId>signet-client</artifactId>
      <version>0.1.0</version>
    </dependency>
  </dependencies>
</project>
