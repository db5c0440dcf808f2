apiVersion: 1
providers:
  - name: TFO
    type: file
    options: {path: /etc/grafana/dashboards}
