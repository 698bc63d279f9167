# Run with `promtool test rules`. Each case has a time at which its alert is quiet, and one at which it fires.
rule_files: [alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - series: 'up{job="signet", instance="a"}'
        values: 1 1 0x5
    alert_rule_test:
      - {alertname: SignetDown, eval_time: 3m}
      - alertname: SignetDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: signet, instance: a, severity: critical}
            exp_annotations: {summary: "a cannot be scraped."}

  - interval: 1m
    input_series:
      - series: 'signet_calls_total{job="signet", instance="a", reason="INTERNAL"}'
        values: _x10 1x20
      - series: 'signet_calls_total{job="signet", instance="a", reason="SIGNATURE_INVALID"}'
        values: 0+9x30
    alert_rule_test:
      - {alertname: SignetCallsFailing, eval_time: 9m}
      - alertname: SignetCallsFailing
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: signet, instance: a, reason: INTERNAL, severity: warning}
            exp_annotations: {summary: "a has refused calls with INTERNAL. Its log has the cause."}
      - {alertname: SignetCallsFailing, eval_time: 20m}

  - interval: 1m
    input_series:
      - series: 'signet_calls_total{job="signet", instance="a", reason="STORE_UNAVAILABLE"}'
        values: 4x10 5x20
    alert_rule_test:
      - {alertname: SignetCallsFailing, eval_time: 9m}
      - alertname: SignetCallsFailing
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: signet, instance: a, reason: STORE_UNAVAILABLE, severity: warning}
            exp_annotations: {summary: "a has refused calls with STORE_UNAVAILABLE. Its log has the cause."}
      - {alertname: SignetCallsFailing, eval_time: 20m}

  - interval: 1m
    input_series:
      - series: 'signet_snapshot_age_seconds{job="signet", instance="a"}'
        values: 1 9 1 60 120 180 1
      - series: 'signet_store_up{job="signet", instance="a"}'
        values: 1x6
    alert_rule_test:
      - {alertname: SignetStoreUnavailable, eval_time: 2m}
      - alertname: SignetStoreUnavailable
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: signet, instance: a, severity: critical}
            exp_annotations: {summary: "a cannot follow the store. Changes fail now, and operations will after max_stale."}
      - {alertname: SignetStoreUnavailable, eval_time: 6m}

  - interval: 1m
    input_series:
      - series: 'signet_snapshot_age_seconds{job="signet", instance="a"}'
        values: 1x5
      - series: 'signet_store_up{job="signet", instance="a"}'
        values: 1 1 0x3
    alert_rule_test:
      - {alertname: SignetStoreUnavailable, eval_time: 2m}
      - alertname: SignetStoreUnavailable
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: signet, instance: a, severity: critical}
            exp_annotations: {summary: "a cannot follow the store. Changes fail now, and operations will after max_stale."}

  - interval: 1m
    input_series:
      - series: 'signet_provider_up{job="signet", instance="a", provider="hsm"}'
        values: 1 0 1 0x3
    alert_rule_test:
      - {alertname: SignetProviderDown, eval_time: 2m}
      - alertname: SignetProviderDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: signet, instance: a, provider: hsm, severity: critical}
            exp_annotations: {summary: "a cannot reach the key provider hsm."}

  - interval: 1m
    input_series:
      - series: 'signet_key_oldest_primary_age_seconds{job="signet", instance="a", algorithm="ES256"}'
        values: 34559900+60x5
    alert_rule_test:
      - {alertname: SignetKeyOld, eval_time: 1m}
      - alertname: SignetKeyOld
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: signet, algorithm: ES256, severity: info}
            exp_annotations: {summary: "A key for ES256 has not rotated in over 400 days."}

  - interval: 1m
    input_series:
      - series: 'signet_keys_overdue{job="signet", instance="a", algorithm="ES256"}'
        values: 0x9 2x9
    alert_rule_test:
      - {alertname: SignetRotationOverdue, eval_time: 12m}
      - alertname: SignetRotationOverdue
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: signet, algorithm: ES256, severity: warning}
            exp_annotations: {summary: "Keys for ES256 have failed to rotate. The console and the log name them."}

  - interval: 1m
    input_series:
      - series: 'signet_destroy_scheduled_uses_total{job="signet", instance="a"}'
        values: 0x70 1x80
    alert_rule_test:
      - {alertname: SignetVersionAwaitingDestructionUsed, eval_time: 69m}
      - alertname: SignetVersionAwaitingDestructionUsed
        eval_time: 72m
        exp_alerts:
          - exp_labels: {job: signet, instance: a, severity: critical}
            exp_annotations: {summary: "A caller has asked a for a version that awaits destruction. The log names it, and `signet key restore` saves it."}
      - {alertname: SignetVersionAwaitingDestructionUsed, eval_time: 140m}

  - interval: 1m
    input_series:
      - series: 'signet_destroy_scheduled_uses_total{job="signet", instance="a"}'
        values: _x5 1x5
    alert_rule_test:
      - {alertname: SignetVersionAwaitingDestructionUsed, eval_time: 4m}
      - alertname: SignetVersionAwaitingDestructionUsed
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: signet, instance: a, severity: critical}
            exp_annotations: {summary: "A caller has asked a for a version that awaits destruction. The log names it, and `signet key restore` saves it."}

  - interval: 1m
    input_series:
      - series: 'signet_config_ok{job="signet", instance="a"}'
        values: 1 1 0x3
    alert_rule_test:
      - {alertname: SignetConfigRefused, eval_time: 2m}
      - alertname: SignetConfigRefused
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: signet, instance: a, severity: warning}
            exp_annotations: {summary: "a has refused its new configuration, and runs on the last good one."}

  - interval: 1m
    input_series:
      - series: 'signet_audit_failures_total{job="signet", instance="a"}'
        values: 0x9 3x20
    alert_rule_test:
      - {alertname: SignetAuditLinesLost, eval_time: 9m}
      - alertname: SignetAuditLinesLost
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: signet, instance: a, severity: critical}
            exp_annotations: {summary: "a cannot write its audit log."}
      - {alertname: SignetAuditLinesLost, eval_time: 20m}

  - interval: 1m
    input_series:
      - series: 'signet_tls_expiry_timestamp_seconds{job="signet", instance="a"}'
        values: 605400x30
    alert_rule_test:
      - {alertname: SignetCertificateExpiring, eval_time: 9m}
      - alertname: SignetCertificateExpiring
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: signet, instance: a, severity: warning}
            exp_annotations: {summary: "The TLS certificate of a expires within a week."}

  # A scrape that was missed does not make an old count look new.
  - interval: 1m
    input_series:
      - {series: 'signet_destroy_scheduled_uses_total{job="signet", instance="a"}', values: 3x200 stale 3x200}
      - {series: 'signet_audit_failures_total{job="signet", instance="a"}', values: 3x200 stale 3x200}
      - {series: 'signet_calls_total{job="signet", instance="a", reason="INTERNAL"}', values: 3x200 stale 3x200}
    alert_rule_test:
      - {alertname: SignetVersionAwaitingDestructionUsed, eval_time: 261m}
      - {alertname: SignetAuditLinesLost, eval_time: 206m}
      - {alertname: SignetCallsFailing, eval_time: 206m}
