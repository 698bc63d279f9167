# Alerts for Signet. Add this file to rule_files, or its groups to a PrometheusRule.
# Only SignetDown depends on the name of the scrape job.
groups:
  - name: signet
    rules:
      - alert: SignetDown
        expr: up{job=~".*signet.*"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."

      # A reason has no series until it first occurs, and increase() would miss that.
      - alert: SignetCallsFailing
        expr: |
          sum by (job, instance, reason) (
            increase(signet_calls_total{reason=~"INTERNAL|OVERLOADED|.+_UNAVAILABLE"}[5m]) > 0
            or (signet_calls_total{reason=~"INTERNAL|OVERLOADED|.+_UNAVAILABLE"}
              unless last_over_time(signet_calls_total{reason=~"INTERNAL|OVERLOADED|.+_UNAVAILABLE"}[1d] offset 5m))
          )
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has refused calls with {{ $labels.reason }}. Its log has the cause."

      - alert: SignetStoreUnavailable
        expr: signet_snapshot_age_seconds > 10 or signet_store_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot follow the store. Changes fail now, and operations will after max_stale."

      - alert: SignetProviderDown
        expr: signet_provider_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach the key provider {{ $labels.provider }}."

      # Set the number of days by your own rotation policy.
      - alert: SignetKeyOld
        expr: max by (job, algorithm) (signet_key_oldest_primary_age_seconds) > 400 * 86400
        labels: {severity: info}
        annotations:
          summary: "A key for {{ $labels.algorithm }} has not rotated in over 400 days."

      - alert: SignetRotationOverdue
        expr: max by (job, algorithm) (signet_keys_overdue) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Keys for {{ $labels.algorithm }} have failed to rotate. The console and the log name them."

      - alert: SignetVersionAwaitingDestructionUsed
        expr: increase(signet_destroy_scheduled_uses_total[1h]) > 0 or (signet_destroy_scheduled_uses_total > 0 unless last_over_time(signet_destroy_scheduled_uses_total[1d] offset 1h))
        labels: {severity: critical}
        annotations:
          summary: "A caller has asked {{ $labels.instance }} for a version that awaits destruction. The log names it, and `signet key restore` saves it."

      - alert: SignetConfigRefused
        expr: signet_config_ok == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has refused its new configuration, and runs on the last good one."

      - alert: SignetAuditLinesLost
        expr: increase(signet_audit_failures_total[5m]) > 0 or (signet_audit_failures_total > 0 unless last_over_time(signet_audit_failures_total[1d] offset 5m))
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write its audit log."

      # Shorten this if your certificates are meant to live for less than a month.
      - alert: SignetCertificateExpiring
        expr: signet_tls_expiry_timestamp_seconds - time() < 7 * 86400
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The TLS certificate of {{ $labels.instance }} expires within a week."
