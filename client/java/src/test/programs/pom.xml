<?xml version="1.0" encoding="UTF-8"?>
<!-- Users' projects. Maven resolves each against the client's POM, and ProgramsIT runs a program on the result. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>org.example</groupId>
  <artifactId>programs</artifactId>
  <version>1</version>
  <packaging>pom</packaging>
  <modules>
    <module>../../..</module>
    <module>netty.xml</module>
    <module>shaded.xml</module>
    <module>boot33.xml</module>
    <module>boot35.xml</module>
    <module>boot4.xml</module>
  </modules>
</project>
