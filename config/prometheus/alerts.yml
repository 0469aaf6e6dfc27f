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

      - alert: PartywallDatabaseDown
        expr: partywall_database_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot serve database {{ $labels.database }}. Its log has the cause."

      - alert: PartywallMemoryHigh
        expr: sum by (instance) (partywall_memory_bytes) / sum by (instance) (partywall_memory_budget_bytes) > 0.7
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Tenants hold most of the memory that {{ $labels.instance }} has for them. Look at memory by tenant."

      - alert: PartywallMemoryRefusals
        expr: increase(partywall_memory_refusals_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} refused work at the {{ $labels.limit }} limit on memory."

      - alert: PartywallPlanningQueue
        expr: partywall_planning_queue{state="waiting"} > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Large statements keep waiting to be planned by {{ $labels.instance }}. Add workers, or use COPY."

      - alert: PartywallLogLinesDropped
        expr: increase(partywall_log_lines_dropped_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is losing log lines. Check its disk, or what reads its output."

      - alert: PartywallWorkerRestarts
        expr: increase(partywall_worker_restarts_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "A worker of {{ $labels.instance }} ended, and its clients with it. The log has the cause."

      - alert: PartywallStuckMove
        expr: partywall_stuck_moves > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot clear up after a move. Run partywall tenant list, and read the log."
