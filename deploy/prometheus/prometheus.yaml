global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yaml]

scrape_configs:
  - job_name: tfo  # The alerts and the dashboard look for this name.
    authorization:
      credentials_file: /prometheus/tfo-token
    static_configs:
      - targets: ["daemon:8080"]
