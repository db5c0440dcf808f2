<!-- What `.ci/steps/brokers` fetches for the tests. -->
<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>tfo</groupId>
  <artifactId>hivemq</artifactId>
  <version>0</version>
  <dependencies>
    <dependency>
      <groupId>com.hivemq</groupId>
      <artifactId>hivemq-community-edition-embedded</artifactId>
      <version>2025.5</version>
    </dependency>
  </dependencies>
</project>
