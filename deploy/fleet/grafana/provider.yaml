apiVersion: 1
providers:
  - name: pvedge
    type: file
    options:
      path: /etc/grafana/dashboards
