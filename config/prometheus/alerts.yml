groups:
  - name: partywall
    rules:
      - alert: PartywallDown
        expr: up{job="partywall"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer. Check the process and its log."

      - alert: PartywallReloadFailed
        expr: increase(partywall_config_reloads_total{result="failed"}[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} rejected a config, which would also stop a restart. Run partywall check."

      - alert: PartywallPoolWaits
        expr: histogram_quantile(0.95, sum by (instance, le) (rate(partywall_pool_wait_seconds_bucket[5m]))) > 0.25
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Clients of {{ $labels.instance }} queue for Postgres. Shorten transactions or raise pool_size."

      - alert: PartywallSlowStatements
        expr: histogram_quantile(0.95, sum by (instance, le) (rate(partywall_statement_duration_seconds_bucket[5m]))) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Statements through {{ $labels.instance }} are slow. Look at server time by tenant."

      - alert: PartywallRefusals
        expr: sum by (tenant, reason) (rate(partywall_refusals_total[5m])) > 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Tenant {{ $labels.tenant }} keeps being refused ({{ $labels.reason }}). The console shows the fix."

      - alert: PartywallTimeouts
        expr: sum by (tenant, kind) (rate(partywall_timeouts_total[5m])) > 0.05
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Tenant {{ $labels.tenant }} keeps reaching its {{ $labels.kind }} timeout."

      - alert: PartywallRejectedLogins
        expr: sum by (instance) (rate(partywall_logins_total{result="rejected"}[5m])) > 0.5
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps rejecting logins. The audit log has their addresses."

      - alert: PartywallTenantLabelsFull
        expr: increase(partywall_statements_total{tenant="pg_other"}[10m]) > 0
        labels: { severity: info }
        annotations:
          summary: "{{ $labels.instance }} counts some tenants together. Raise metrics.tenant_labels to see each."
