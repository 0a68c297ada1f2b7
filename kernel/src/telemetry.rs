//! A region's metrics. Each region has a recorder of its own, and installs no global one.

use crate::tally::{BUCKETS, Counts, Tally};
use filectl_types::{Command, Condition, Error, ErrorKind, Result};
use metrics::{Counter, Gauge, Histogram, Key, Label, Level, Metadata, Recorder};
use metrics_exporter_prometheus::{Matcher, PrometheusBuilder, PrometheusRecorder};
use std::fmt::Write;

const METADATA: Metadata<'static> = Metadata::new("filectl", Level::INFO, None);
const SECONDS: &[f64] = &[
    25e-6, 50e-6, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0,
    2.5, 5.0, 10.0, 30.0, 60.0,
];
const GROUP_SIZES: &[f64] = &[1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0, 256.0, 512.0];

/// Counters that exist from the start, so that their first increase shows as one.
const COUNTERS: &[&str] = &[
    "deadlocks_total",
    "lock_timeouts_total",
    "backouts_total",
    "backout_failures_total",
    "checkpoints_total",
    "plugin_swaps_total",
    "plugin_panics_total",
    "unknown_files_total",
];

pub struct Telemetry {
    recorder: PrometheusRecorder,
    pub clock: quanta::Clock,
}

fn key(name: &str, labels: &[(&'static str, &str)]) -> Key {
    let labels = labels.iter().map(|&(name, value)| Label::new(name, value.to_owned()));
    Key::from_parts(format!("filectl_{name}"), labels.collect::<Vec<_>>())
}

impl Telemetry {
    pub fn new() -> Result<Self> {
        let builder = PrometheusBuilder::new()
            .set_buckets(SECONDS)
            .and_then(|b| {
                b.set_buckets_for_metric(Matcher::Suffix("group_size".into()), GROUP_SIZES)
            })
            .map_err(|error| Error::new(ErrorKind::Other, error.to_string()))?;
        let this = Self { recorder: builder.build_recorder(), clock: quanta::Clock::new() };
        COUNTERS.iter().for_each(|name| this.counter(name, &[]).increment(0));
        this.gauge("journal_lag_bytes", &[]).set(0.0);
        Ok(this)
    }

    /// Looking a metric up is slow: keep the handle on a busy path.
    pub fn counter(&self, name: &str, labels: &[(&'static str, &str)]) -> Counter {
        self.recorder.register_counter(&key(name, labels), &METADATA)
    }

    pub fn gauge(&self, name: &str, labels: &[(&'static str, &str)]) -> Gauge {
        self.recorder.register_gauge(&key(name, labels), &METADATA)
    }

    pub fn histogram(&self, name: &str, labels: &[(&'static str, &str)]) -> Histogram {
        self.recorder.register_histogram(&key(name, labels), &METADATA)
    }

    pub fn count(&self, name: &str) {
        self.counter(name, &[]).increment(1);
    }

    /// Folds samples into buckets. They pile up until this runs, scraped or not.
    pub fn upkeep(&self) {
        self.recorder.handle().run_upkeep();
    }

    /// All metrics, with the requests of these files, each given with its access method.
    pub fn render<'a>(&self, files: impl Iterator<Item = (&'a str, String, &'a Tally)>) -> String {
        let mut durations = format!("# TYPE {DURATION} histogram\n");
        for (file, access, tally) in files {
            for &command in Command::ALL {
                let counts = tally.total(command);
                let seen = Condition::ALL.iter().zip(counts.conditions).filter(|(_, n)| *n > 0);
                for (condition, count) in seen {
                    let labels = [
                        ("file", file),
                        ("command", command.name()),
                        ("condition", condition.name()),
                    ];
                    self.counter("requests_total", &labels).absolute(count);
                }
                let labels =
                    format!("file={file:?},command={:?},access={access:?}", command.name());
                write_durations(&mut durations, &labels, &counts);
            }
        }
        self.recorder.handle().render() + &durations
    }
}

const DURATION: &str = "filectl_request_duration_seconds";

/// The exporter takes samples one at a time, which costs more than a cached read does. So this one
/// histogram is counted in buckets by `Tally`, and written here.
fn write_durations(text: &mut String, labels: &str, counts: &Counts<u64>) {
    if counts.buckets.iter().all(|&count| count == 0) {
        return;
    }
    let mut total = 0;
    for (bucket, count) in counts.buckets.iter().enumerate() {
        total += count;
        let bound = (f64::from(1 << bucket) / 1e6).to_string();
        let bound = if bucket + 1 < BUCKETS { &bound } else { "+Inf" };
        let _ = writeln!(text, "{DURATION}_bucket{{{labels},le=\"{bound}\"}} {total}");
    }
    let _ = writeln!(text, "{DURATION}_sum{{{labels}}} {}", counts.nanoseconds as f64 / 1e9);
    let _ = writeln!(text, "{DURATION}_count{{{labels}}} {total}");
}
