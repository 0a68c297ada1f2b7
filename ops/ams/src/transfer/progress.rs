//! Progress on standard error, which shows only on a terminal, and goes when the work ends.

use indicatif::{ProgressBar, ProgressStyle};
use std::time::Duration;

const TICK: Duration = Duration::from_millis(120);

fn styled(bar: ProgressBar, template: &str, doing: &str) -> ProgressBar {
    let style =
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_spinner());
    bar.with_style(style).with_message(filectl_text::harmless(doing))
}

/// A bar for work of `total` units, or a spinner if that is not known.
pub(crate) fn bar(doing: &str, total: Option<u64>) -> ProgressBar {
    match total {
        Some(total) => {
            styled(ProgressBar::new(total), "{msg} {wide_bar} {percent:>3}% {eta} left", doing)
        }
        None => styled(ProgressBar::no_length(), "{spinner} {msg} {bytes} {elapsed}", doing),
    }
}

/// Does work that gives no news until it ends.
pub(crate) fn spinner<T>(doing: &str, work: impl FnOnce() -> T) -> T {
    let spinner = styled(ProgressBar::no_length(), "{spinner} {msg} {elapsed}", doing);
    if !spinner.is_hidden() {
        spinner.enable_steady_tick(TICK);
    }
    let result = work();
    spinner.finish_and_clear();
    result
}
