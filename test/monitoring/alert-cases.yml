# For `promtool test rules`. Each alert fires for the bad series, and not for the good one.
rule_files: [../../config/prometheus/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{instance="bad", job="partywall"}', values: 0x30 }
      - { series: 'up{instance="good", job="partywall"}', values: 1x30 }
    alert_rule_test:
      - alertname: PartywallDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: { instance: bad, job: partywall, severity: critical }
            exp_annotations:
              summary: bad does not answer. Check the process and its log.
  - interval: 1m
    input_series:
      - { series: 'partywall_config_reloads_total{instance="bad", result="failed"}', values: 0x14 1x15 }
      - { series: 'partywall_config_reloads_total{instance="good", result="failed"}', values: 1x30 }
    alert_rule_test:
      - alertname: PartywallReloadFailed
        eval_time: 20m
        exp_alerts:
          - exp_labels: { instance: bad, result: failed, severity: warning }
            exp_annotations:
              summary: bad rejected a config, which would also stop a restart. Run partywall check.
  - interval: 1m
    input_series:
      - { series: 'partywall_pool_wait_seconds_bucket{instance="bad", le="0.1"}', values: 0x30 }
      - { series: 'partywall_pool_wait_seconds_bucket{instance="bad", le="5"}', values: 0+60x30 }
      - { series: 'partywall_pool_wait_seconds_bucket{instance="bad", le="+Inf"}', values: 0+60x30 }
      - { series: 'partywall_pool_wait_seconds_bucket{instance="good", le="0.1"}', values: 0+60x30 }
      - { series: 'partywall_pool_wait_seconds_bucket{instance="good", le="+Inf"}', values: 0+60x30 }
    alert_rule_test:
      - alertname: PartywallPoolWaits
        eval_time: 20m
        exp_alerts:
          - exp_labels: { instance: bad, severity: warning }
            exp_annotations:
              summary: Clients of bad queue for Postgres. Shorten transactions or raise pool_size.
  - interval: 1m
    input_series:
      - { series: 'partywall_statement_duration_seconds_bucket{instance="bad", le="0.1"}', values: 0x30 }
      - { series: 'partywall_statement_duration_seconds_bucket{instance="bad", le="5"}', values: 0+60x30 }
      - { series: 'partywall_statement_duration_seconds_bucket{instance="bad", le="+Inf"}', values: 0+60x30 }
      - { series: 'partywall_statement_duration_seconds_bucket{instance="good", le="0.1"}', values: 0+60x30 }
      - { series: 'partywall_statement_duration_seconds_bucket{instance="good", le="+Inf"}', values: 0+60x30 }
    alert_rule_test:
      - alertname: PartywallSlowStatements
        eval_time: 20m
        exp_alerts:
          - exp_labels: { instance: bad, severity: warning }
            exp_annotations:
              summary: Statements through bad are slow. Look at server time by tenant.
  - interval: 1m
    input_series:
      - { series: 'partywall_refusals_total{tenant="bad", reason="role"}', values: 0+60x30 }
      - { series: 'partywall_refusals_total{tenant="good", reason="role"}', values: 0+1x30 }
    alert_rule_test:
      - alertname: PartywallRefusals
        eval_time: 20m
        exp_alerts:
          - exp_labels: { tenant: bad, reason: role, severity: warning }
            exp_annotations:
              summary: Tenant bad keeps being refused (role). The console shows the fix.
  - interval: 1m
    input_series:
      - { series: 'partywall_timeouts_total{tenant="bad", kind="statement"}', values: 0+60x30 }
      - { series: 'partywall_timeouts_total{tenant="good", kind="statement"}', values: 0+1x30 }
    alert_rule_test:
      - alertname: PartywallTimeouts
        eval_time: 20m
        exp_alerts:
          - exp_labels: { tenant: bad, kind: statement, severity: warning }
            exp_annotations:
              summary: Tenant bad keeps reaching its statement timeout.
  - interval: 1m
    input_series:
      - { series: 'partywall_logins_total{instance="bad", result="rejected"}', values: 0+60x30 }
      - { series: 'partywall_logins_total{instance="good", result="rejected"}', values: 0+1x30 }
    alert_rule_test:
      - alertname: PartywallRejectedLogins
        eval_time: 20m
        exp_alerts:
          - exp_labels: { instance: bad, severity: warning }
            exp_annotations:
              summary: bad keeps rejecting logins. The audit log has their addresses.
  - interval: 1m
    input_series:
      - { series: 'partywall_statements_total{instance="bad", tenant="pg_other"}', values: 0+1x30 }
      - { series: 'partywall_statements_total{instance="good", tenant="pg_other"}', values: 0x30 }
    alert_rule_test:
      - alertname: PartywallTenantLabelsFull
        eval_time: 20m
        exp_alerts:
          - exp_labels: { instance: bad, tenant: pg_other, severity: info }
            exp_annotations:
              summary: bad counts some tenants together. Raise metrics.tenant_labels to see each.
  - interval: 1m
    input_series:
      - { series: 'partywall_database_up{instance="bad", database="eu"}', values: 0x30 }
      - { series: 'partywall_database_up{instance="good", database="eu"}', values: 1x30 }
    alert_rule_test:
      - alertname: PartywallDatabaseDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: { instance: bad, database: eu, severity: critical }
            exp_annotations:
              summary: bad cannot serve database eu. Its log has the cause.
  - interval: 1m
    input_series:
      - { series: 'partywall_memory_bytes{instance="bad", tenant="a"}', values: 80x30 }
      - { series: 'partywall_memory_budget_bytes{instance="bad"}', values: 100x30 }
      - { series: 'partywall_memory_bytes{instance="good", tenant="a"}', values: 20x30 }
      - { series: 'partywall_memory_budget_bytes{instance="good"}', values: 100x30 }
    alert_rule_test:
      - alertname: PartywallMemoryHigh
        eval_time: 20m
        exp_alerts:
          - exp_labels: { instance: bad, severity: warning }
            exp_annotations:
              summary: Tenants hold most of the memory that bad has for them. Look at memory by tenant.
  - interval: 1m
    input_series:
      - { series: 'partywall_memory_refusals_total{instance="bad", limit="tenant"}', values: 0x14 1x15 }
      - { series: 'partywall_memory_refusals_total{instance="good", limit="tenant"}', values: 1x30 }
    alert_rule_test:
      - alertname: PartywallMemoryRefusals
        eval_time: 20m
        exp_alerts:
          - exp_labels: { instance: bad, limit: tenant, severity: warning }
            exp_annotations:
              summary: bad refused work at the tenant limit on memory.
  - interval: 1m
    input_series:
      - { series: 'partywall_planning_queue{instance="bad", state="waiting"}', values: 3x30 }
      - { series: 'partywall_planning_queue{instance="good", state="waiting"}', values: 0x18 3x11 }
    alert_rule_test:
      - alertname: PartywallPlanningQueue
        eval_time: 20m
        exp_alerts:
          - exp_labels: { instance: bad, state: waiting, severity: warning }
            exp_annotations:
              summary: Large statements keep waiting to be planned by bad. Add workers, or use COPY.
  - interval: 1m
    input_series:
      - { series: 'partywall_log_lines_dropped_total{instance="bad"}', values: 0x14 1x15 }
      - { series: 'partywall_log_lines_dropped_total{instance="good"}', values: 1x30 }
    alert_rule_test:
      - alertname: PartywallLogLinesDropped
        eval_time: 20m
        exp_alerts:
          - exp_labels: { instance: bad, severity: warning }
            exp_annotations:
              summary: bad is losing log lines. Check its disk, or what reads its output.
  - interval: 1m
    input_series:
      - { series: 'partywall_worker_restarts_total{instance="bad"}', values: 0x14 1x15 }
      - { series: 'partywall_worker_restarts_total{instance="good"}', values: 1x30 }
    alert_rule_test:
      - alertname: PartywallWorkerRestarts
        eval_time: 20m
        exp_alerts:
          - exp_labels: { instance: bad, severity: warning }
            exp_annotations:
              summary: A worker of bad ended, and its clients with it. The log has the cause.
  - interval: 1m
    input_series:
      - { series: 'partywall_stuck_moves{instance="bad"}', values: 1x30 }
      - { series: 'partywall_stuck_moves{instance="good"}', values: 0x30 }
    alert_rule_test:
      - alertname: PartywallStuckMove
        eval_time: 20m
        exp_alerts:
          - exp_labels: { instance: bad, severity: critical }
            exp_annotations:
              summary: bad cannot clear up after a move. Run partywall tenant list, and read the log.
