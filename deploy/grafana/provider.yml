apiVersion: 1
providers:
  - name: tedd
    type: file
    options:
      path: /etc/grafana/dashboards
