//! The log, which goes to standard error. FILECTL_LOG names its level.

use std::io::{self, IsTerminal};
use tracing_subscriber::filter::LevelFilter;

#[derive(Clone, Copy, Default, clap::ValueEnum)]
pub(crate) enum Format {
    /// A line of text for each event
    #[default]
    Text,
    /// A JSON object on each line
    Json,
}

/// A server has a format, and logs what it does, with times. Other commands only warn.
pub(crate) fn start(server: Option<Format>) {
    let usual = if server.is_some() { LevelFilter::INFO } else { LevelFilter::WARN };
    let level = std::env::var("FILECTL_LOG").ok().filter(|level| !level.is_empty());
    let log = tracing_subscriber::fmt()
        .with_max_level(level.and_then(|level| level.parse().ok()).unwrap_or(usual))
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal())
        .with_target(false)
        .log_internal_errors(false);
    match server {
        None => log.without_time().init(),
        Some(Format::Text) => log.init(),
        Some(Format::Json) => log.json().flatten_event(true).with_span_list(false).init(),
    }
}
