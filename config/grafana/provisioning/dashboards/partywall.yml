apiVersion: 1
providers:
  - name: partywall
    type: file
    options:
      path: /etc/grafana/dashboards
