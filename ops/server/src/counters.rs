//! The server's own metrics.

use crate::Shared;
use std::fmt::Write;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

#[derive(Clone, Copy)]
pub enum Event {
    TaskRefused,
    ConnectionRefused,
    NotAuthorized,
    ProtocolError,
    Reload,
    BadReload,
}

/// In the order of `Event`. Series of one name are adjacent.
const SERIES: [(&str, &str); 6] = [
    ("refusals_total", "{reason=\"max_tasks\"}"),
    ("refusals_total", "{reason=\"connections\"}"),
    ("refusals_total", "{reason=\"authorization\"}"),
    ("protocol_errors_total", ""),
    ("reloads_total", "{outcome=\"applied\"}"),
    ("reloads_total", "{outcome=\"refused\"}"),
];

#[derive(Default)]
pub struct Counters([AtomicU64; SERIES.len()]);

impl Counters {
    pub fn count(&self, event: Event) {
        self.0[event as usize].fetch_add(1, Relaxed);
    }
}

/// The region's metrics and the server's, in Prometheus's text format.
pub fn render(shared: &Shared) -> String {
    let (mut text, mut last) = (shared.kernel.metrics(), "");
    for (&(name, labels), count) in SERIES.iter().zip(&shared.counters.0) {
        if std::mem::replace(&mut last, name) != name {
            let _ = writeln!(text, "# TYPE filectl_{name} counter");
        }
        let _ = writeln!(text, "filectl_{name}{labels} {}", count.load(Relaxed));
    }
    let gauges = [
        ("connections", shared.connections.len()),
        ("max_tasks", shared.settings.load().server.max_tasks),
        ("queued_tasks", shared.admission.waiters()),
        ("ready", usize::from(crate::monitor::readiness(shared).is_ok())),
    ];
    for (name, value) in gauges {
        let _ = writeln!(text, "# TYPE filectl_{name} gauge\nfilectl_{name} {value}");
    }
    crate::help::describe(&text)
}
