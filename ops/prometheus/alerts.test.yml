# Run with `promtool test rules alerts.test.yml`. Each alert fires for the instance `bad` alone.
rule_files:
  - alerts.yml

tests:
  - interval: 1m
    input_series:
      - { series: 'up{instance="bad",job="filectl"}', values: 0x30 }
      - { series: 'up{instance="good",job="filectl"}', values: 1x30 }
    alert_rule_test:
      - alertname: FilectlDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad, job: filectl }
            exp_annotations:
              summary: The region does not answer scrapes.

  - interval: 1m
    input_series:
      - { series: 'filectl_ready{instance="bad"}', values: 0x30 }
      - { series: 'filectl_ready{instance="good"}', values: 1x30 }
    alert_rule_test:
      - alertname: FilectlNotReady
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad }
            exp_annotations:
              summary: The region takes no work. /readyz says why.

  - interval: 1m
    input_series:
      - { series: 'filectl_log_stopped{instance="bad"}', values: 1x30 }
      - { series: 'filectl_log_stopped{instance="good"}', values: 0x30 }
    alert_rule_test:
      - alertname: FilectlLogStopped
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad }
            exp_annotations:
              summary: The system log has failed, so nothing can commit. Mend the disk, then restart the region.

  - interval: 1m
    input_series:
      - { series: 'filectl_unresolved_units_of_work{instance="bad",state="indoubt"}', values: 1x30 }
      - { series: 'filectl_unresolved_units_of_work{instance="good",state="indoubt"}', values: 0x30 }
      - { series: 'filectl_unresolved_units_of_work{instance="good",state="committed"}', values: 1x30 }
    alert_rule_test:
      - alertname: FilectlUnitsOfWorkShunted
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad, state: indoubt }
            exp_annotations:
              summary: Units of work hold retained locks. INQUIRE UOW SHUNTED says why.

  - interval: 1m
    input_series:
      - { series: 'filectl_requests_total{instance="bad",file="K",condition="IOERR"}', values: 0+1x30 }
      - { series: 'filectl_requests_total{instance="good",file="K",condition="IOERR"}', values: 4x30 }
      - { series: 'filectl_requests_total{instance="good",file="K",condition="NOTFND"}', values: 0+9x30 }
    alert_rule_test:
      - alertname: FilectlRequestsFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad, file: K, condition: IOERR }
            exp_annotations:
              summary: Requests fail for a reason that programs cannot mend.

  - interval: 1m
    input_series:
      - { series: 'filectl_request_duration_seconds_bucket{instance="bad",file="K",le="0.5"}', values: 0+0x30 }
      - { series: 'filectl_request_duration_seconds_bucket{instance="bad",file="K",le="1.0"}', values: 0+600x30 }
      - { series: 'filectl_request_duration_seconds_bucket{instance="bad",file="K",le="+Inf"}', values: 0+600x30 }
      - { series: 'filectl_request_duration_seconds_bucket{instance="good",file="K",le="0.5"}', values: 0+600x30 }
      - { series: 'filectl_request_duration_seconds_bucket{instance="good",file="K",le="1.0"}', values: 0+600x30 }
      - { series: 'filectl_request_duration_seconds_bucket{instance="good",file="K",le="+Inf"}', values: 0+600x30 }
    alert_rule_test:
      - alertname: FilectlSlowRequests
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, file: K }
            exp_annotations:
              summary: One request in a hundred takes more than half a second.

  - interval: 1m
    input_series:
      - { series: 'filectl_log_flush_seconds_bucket{instance="bad",le="0.1"}', values: 0+0x30 }
      - { series: 'filectl_log_flush_seconds_bucket{instance="bad",le="0.2"}', values: 0+600x30 }
      - { series: 'filectl_log_flush_seconds_bucket{instance="bad",le="+Inf"}', values: 0+600x30 }
      - { series: 'filectl_log_flush_seconds_bucket{instance="good",le="0.1"}', values: 0+600x30 }
      - { series: 'filectl_log_flush_seconds_bucket{instance="good",le="0.2"}', values: 0+600x30 }
      - { series: 'filectl_log_flush_seconds_bucket{instance="good",le="+Inf"}', values: 0+600x30 }
    alert_rule_test:
      - alertname: FilectlSlowLog
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations:
              summary: Log flushes, which every commit waits for, take more than 100 ms.

  - interval: 1m
    input_series:
      - { series: 'filectl_lock_wait_seconds_bucket{instance="bad",file="K",le="5"}', values: 0+0x30 }
      - { series: 'filectl_lock_wait_seconds_bucket{instance="bad",file="K",le="10"}', values: 0+600x30 }
      - { series: 'filectl_lock_wait_seconds_bucket{instance="bad",file="K",le="+Inf"}', values: 0+600x30 }
      - { series: 'filectl_lock_wait_seconds_bucket{instance="good",file="K",le="5"}', values: 0+600x30 }
      - { series: 'filectl_lock_wait_seconds_bucket{instance="good",file="K",le="10"}', values: 0+600x30 }
      - { series: 'filectl_lock_wait_seconds_bucket{instance="good",file="K",le="+Inf"}', values: 0+600x30 }
    alert_rule_test:
      - alertname: FilectlLongLockWaits
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, file: K }
            exp_annotations:
              summary: Tasks wait more than 5 seconds for locks. INQUIRE LOCKS WAITING shows for whom.

  - interval: 1m
    input_series:
      - { series: 'filectl_deadlocks_total{instance="bad"}', values: 0+12x30 }
      - { series: 'filectl_deadlocks_total{instance="good"}', values: 0+3x30 }
    alert_rule_test:
      - alertname: FilectlDeadlocks
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations:
              summary: Tasks deadlock more than six times a minute. Have programs lock records in one order.

  - interval: 1m
    input_series:
      - { series: 'filectl_active_tasks{instance="bad"}', values: 95x30 }
      - { series: 'filectl_active_tasks{instance="good"}', values: 80x30 }
      - { series: 'filectl_max_tasks{instance="bad"}', values: 100x30 }
      - { series: 'filectl_max_tasks{instance="good"}', values: 100x30 }
    alert_rule_test:
      - alertname: FilectlNearMaxTasks
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations:
              summary: The region is above nine tenths of server.max_tasks.

  - interval: 1m
    input_series:
      - { series: 'filectl_refusals_total{instance="bad",reason="max_tasks"}', values: 0+1x30 }
      - { series: 'filectl_refusals_total{instance="good",reason="max_tasks"}', values: 3x30 }
    alert_rule_test:
      - alertname: FilectlCallersRefused
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, reason: max_tasks }
            exp_annotations:
              summary: Callers keep being refused. The log of the server says who.

  - interval: 1m
    input_series:
      - { series: 'filectl_reloads_total{instance="bad",outcome="refused"}', values: 0x15 1x15 }
      - { series: 'filectl_reloads_total{instance="good",outcome="refused"}', values: 0x30 }
    alert_rule_test:
      - alertname: FilectlReloadRefused
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, outcome: refused }
            exp_annotations:
              summary: region.toml is wrong, and the next start will fail. Run filectl check.

  - interval: 1m
    input_series:
      - { series: 'filectl_plugin_panics_total{instance="bad"}', values: 0x15 1x15 }
      - { series: 'filectl_plugin_panics_total{instance="good"}', values: 0x30 }
    alert_rule_test:
      - alertname: FilectlPluginPanicked
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations:
              summary: A plugin panicked. The log of the server says which.

  - interval: 1m
    input_series:
      - { series: 'filectl_journal_lag_bytes{instance="bad"}', values: 0+10000000x30 }
      - { series: 'filectl_journal_lag_bytes{instance="good"}', values: 4096x30 }
    alert_rule_test:
      - alertname: FilectlJournalsBehind
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad }
            exp_annotations:
              summary: A journal or forward recovery log is behind, and the system log grows. Look at its disk.
