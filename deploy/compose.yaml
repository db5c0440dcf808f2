# The daemon with its brokers, its monitoring and a simulated fleet. See docs/guides/deploy.md.
#
#   deploy/make-secrets
#   docker compose --project-name tfo --file deploy/compose.yaml up --build

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging: {driver: local}

x-tfo: &tfo
  <<: *service
  build: {context: .., dockerfile: deploy/Dockerfile}
  init: true
  read_only: true
  cap_drop: [ALL]
  tmpfs: [/tmp]
  volumes: ["cache:/var/cache/tfo", "./maps:/maps:ro"]

services:
  daemon:
    <<: *tfo
    command: [serve]
    environment:
      TFO_MAP: ${TFO_MAP:-}
      TFO_HOST: 0.0.0.0
      TFO_PORT: "8080"
      TFO_TOKEN: ${TFO_TOKEN:?run deploy/make-secrets}
      TFO_READ_TOKEN: ${TFO_READ_TOKEN:?run deploy/make-secrets}
      TFO_KAFKA: kafka:9092
      TFO_MQTT: mqtt://tfo@mosquitto:1883
      TFO_MQTT_PASSWORD: ${TFO_MQTT_PASSWORD:?run deploy/make-secrets}
      TFO_CONTROL_SHARE: ${TFO_CONTROL_SHARE:-0}
      TFO_REDIS: redis://redis:6379
      TFO_REDIS_PASSWORD: ${TFO_REDIS_PASSWORD:?run deploy/make-secrets}
    ports: ["${CONSOLE_ADDRESS:-127.0.0.1}:8080:8080"]
    stop_grace_period: 30s
    depends_on: [kafka, mosquitto, redis]  # It waits for them by itself.

  simulator:
    <<: *tfo
    command: [simulate]
    environment:
      TFO_MAP: ${TFO_MAP:-}
      TFO_KAFKA: kafka:9092
      TFO_VEHICLES: ${TFO_VEHICLES:-12000}
      TFO_DURATION: ${TFO_DURATION:-3600}
    healthcheck: {disable: true}
    depends_on:
      daemon: {condition: service_healthy}

  # It asks for no password, so its port is not published.
  kafka:
    <<: *service
    image: apache/kafka:3.9.1
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"  # The daemon creates them, and makes the assignments compacted.
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes: ["kafka:/var/lib/kafka/data"]

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0.21
    user: mosquitto
    command:
      - sh
      - -c
      - >-
        umask 077 && echo "tfo:$$PASSWORD" >/mosquitto/data/passwords && mosquitto_passwd -U /mosquitto/data/passwords
        && exec mosquitto -c /mosquitto/config/mosquitto.conf
    environment:
      PASSWORD: ${TFO_MQTT_PASSWORD:?run deploy/make-secrets}
    ports: ["${MQTT_ADDRESS:-127.0.0.1}:1883:1883"]
    volumes: ["mosquitto:/mosquitto/data", "./mosquitto/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro"]

  redis:
    <<: *service
    image: redis:7.2-alpine
    # An incident is acknowledged once Redis has it, so Redis must have it on disk by then.
    command:
      - redis-server
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --maxmemory-policy
      - noeviction
      - --requirepass
      - ${TFO_REDIS_PASSWORD:?run deploy/make-secrets}
    volumes: ["redis:/data"]

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    # Prometheus reads a token only from a file.
    entrypoint:
      - sh
      - -c
      - >-
        umask 077 && printf %s "$$READ_TOKEN" >/prometheus/tfo-token
        && exec prometheus --config.file=/etc/prometheus/prometheus.yaml --storage.tsdb.path=/prometheus/data
        --web.listen-address=0.0.0.0:9090
    environment:
      READ_TOKEN: ${TFO_READ_TOKEN:?run deploy/make-secrets}
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["prometheus:/prometheus", "./prometheus:/etc/prometheus:ro"]

  grafana:
    <<: *service
    image: grafana/grafana:12.1.1
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run deploy/make-secrets}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/tfo.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    ports: ["${GRAFANA_ADDRESS:-127.0.0.1}:3000:3000"]
    volumes:
      - grafana:/var/lib/grafana
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro

volumes:
  cache:
  grafana:
  kafka:
  mosquitto:
  prometheus:
  redis:
