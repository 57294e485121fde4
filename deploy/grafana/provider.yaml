apiVersion: 1
providers:
  - name: shopwatt
    type: file
    options:
      path: /etc/grafana/dashboards
