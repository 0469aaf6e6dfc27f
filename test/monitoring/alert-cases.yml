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
