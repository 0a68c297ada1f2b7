//! What each metric is, for the tools that show it.

const HELP: &[(&str, &str)] = &[
    ("active_tasks", "Tasks that have begun and not ended."),
    ("backout_failures_total", "Backouts that failed and kept their locks."),
    ("backouts_total", "Units of work that were backed out."),
    ("buffer_hits_total", "Pages that were found in the buffer pool."),
    ("buffer_misses_total", "Pages that had to be read into the buffer pool."),
    ("checkpoint_duration_seconds", "The time that a data set's checkpoint took."),
    ("checkpoints_total", "Checkpoints of data sets."),
    ("ci_splits_total", "Control intervals that were split."),
    ("connections", "Open connections."),
    ("deadlocks_total", "Waits that were refused because they would never end."),
    ("journal_lag_bytes", "Bytes of the system log that streams have yet to copy."),
    ("lock_timeouts_total", "Waits that outlasted lock_timeout."),
    ("lock_wait_seconds", "The time that a request waited for a lock."),
    ("log_bytes_total", "Bytes added to the system log."),
    ("log_flush_seconds", "The time that a write and sync of the system log took."),
    ("log_group_size", "The commits that one flush served."),
    ("log_stopped", "1 once a failed write or sync has stopped all writing."),
    ("max_tasks", "The limit on tasks."),
    ("plugin_panics_total", "Panics in plugins."),
    ("plugin_swap_pause_seconds", "The time that requests were held for a swap."),
    ("plugin_swaps_total", "Swaps and rollbacks of plugins."),
    ("pool_jobs_total", "Requests that were handed to a worker."),
    ("pool_queue_depth", "Requests that are waiting for a worker."),
    ("protocol_errors_total", "Connections that were ended for a bad frame."),
    ("queued_tasks", "Callers that are waiting to begin a task."),
    ("ready", "1 while the region takes work."),
    ("refusals_total", "Tasks, connections and operator requests that were refused."),
    ("reloads_total", "Times that the configuration was read again."),
    ("request_duration_seconds", "The time that a request spent in the region."),
    ("requests_total", "File commands and syncpoints."),
    ("unknown_files_total", "Requests that named no file of the region."),
    ("unresolved_units_of_work", "Units of work that could not end by themselves."),
];

/// Prometheus's text format, with a HELP line before each TYPE line.
pub fn describe(metrics: &str) -> String {
    let mut text = String::with_capacity(metrics.len());
    for line in metrics.lines() {
        let typed = line.strip_prefix("# TYPE filectl_").and_then(|rest| rest.split_once(' '));
        if let Some((name, _)) = typed {
            let known = HELP.iter().find(|(known, _)| *known == name);
            let help = known.map_or("Reported by a plugin.", |(_, help)| help);
            text.extend(["# HELP filectl_", name, " ", help, "\n"]);
        }
        text.extend([line, "\n"]);
    }
    text
}
