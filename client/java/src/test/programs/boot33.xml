<?xml version="1.0" encoding="UTF-8"?>
<!-- This parent chooses Gson 2.10.1. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <parent>
    <groupId>org.springframework.boot</groupId>
    <artifactId>spring-boot-starter-parent</artifactId>
    <version>3.3.13</version>
    <relativePath/>
  </parent>
  <groupId>org.example</groupId>
  <artifactId>boot33</artifactId>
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
