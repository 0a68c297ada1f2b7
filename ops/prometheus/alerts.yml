groups:
  - name: filectl
    rules:
      - alert: FilectlDown
        expr: up{job="filectl"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The region does not answer scrapes.

      - alert: FilectlNotReady
        expr: filectl_ready == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The region takes no work. /readyz says why.

      - alert: FilectlLogStopped
        expr: filectl_log_stopped > 0
        labels: { severity: critical }
        annotations:
          summary: The system log has failed, so nothing can commit. Mend the disk, then restart the region.

      - alert: FilectlUnitsOfWorkShunted
        expr: filectl_unresolved_units_of_work{state=~"indoubt|backoutfailed"} > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Units of work hold retained locks. INQUIRE UOW SHUNTED says why.

      - alert: FilectlRequestsFailing
        expr: sum by (instance, file, condition) (rate(filectl_requests_total{condition=~"IOERR|NOSPACE|SYSIDERR|LOCKED"}[5m])) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Requests fail for a reason that programs cannot mend.

      - alert: FilectlSlowRequests
        expr: histogram_quantile(0.99, sum by (instance, file, le) (rate(filectl_request_duration_seconds_bucket[5m]))) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: One request in a hundred takes more than half a second.

      - alert: FilectlSlowLog
        expr: histogram_quantile(0.99, sum by (instance, le) (rate(filectl_log_flush_seconds_bucket[5m]))) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Log flushes, which every commit waits for, take more than 100 ms.

      - alert: FilectlLongLockWaits
        expr: histogram_quantile(0.9, sum by (instance, file, le) (rate(filectl_lock_wait_seconds_bucket[5m]))) > 5
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Tasks wait more than 5 seconds for locks. INQUIRE LOCKS WAITING shows for whom.

      - alert: FilectlDeadlocks
        expr: rate(filectl_deadlocks_total[5m]) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Tasks deadlock more than six times a minute. Have programs lock records in one order.

      - alert: FilectlNearMaxTasks
        expr: filectl_active_tasks / filectl_max_tasks > 0.9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The region is above nine tenths of server.max_tasks.

      - alert: FilectlCallersRefused
        expr: rate(filectl_refusals_total[5m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Callers keep being refused. The log of the server says who.

      - alert: FilectlReloadRefused
        expr: increase(filectl_reloads_total{outcome="refused"}[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: region.toml is wrong, and the next start will fail. Run filectl check.

      - alert: FilectlPluginPanicked
        expr: increase(filectl_plugin_panics_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: A plugin panicked. The log of the server says which.

      - alert: FilectlJournalsBehind
        expr: filectl_journal_lag_bytes > 64e6
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: A journal or forward recovery log is behind, and the system log grows. Look at its disk.
