<!-- What `.ci/steps/brokers` fetches for the tests. -->
<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>tfo</groupId>
  <artifactId>kafka</artifactId>
  <version>0</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId>
      <artifactId>kafka_2.13</artifactId>
      <version>4.1.1</version>
    </dependency>
  </dependencies>
</project>
