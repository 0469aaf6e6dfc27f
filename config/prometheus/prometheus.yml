global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  # The alerts and the dashboard find the proxies by this job's name.
  - job_name: partywall
    static_configs:
      # Each proxy's `http` address. One address covers all of a proxy's workers.
      - targets: ["partywall:9187"]
