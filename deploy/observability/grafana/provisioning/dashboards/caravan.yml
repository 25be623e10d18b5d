apiVersion: 1
providers:
  - name: Caravan
    type: file
    options:
      path: /var/lib/grafana/dashboards
