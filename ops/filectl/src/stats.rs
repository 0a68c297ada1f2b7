//! `filectl stats`.

use crate::Context;
use anyhow::{bail, ensure};
use filectl_client::{Command, Region};
use filectl_types::service::{Admin, FileStatistics, Reply};
use filectl_wire::{SOCKET_FILE, has_server};
use serde_json::{Value, json};
use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};
use std::{collections::HashMap, process::ExitCode};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Only these files; * stands for any characters
    files: Vec<String>,
    /// Print again at this interval in seconds, with each file's requests a second
    #[arg(long, value_name = "SECONDS", num_args = 0..=1, default_missing_value = "2")]
    #[arg(value_parser = interval)]
    watch: Option<Duration>,
    /// Stop watching after this many reports
    #[arg(long, requires = "watch", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    /// Print each report as a JSON array on one line
    #[arg(long)]
    json: bool,
}

/// The counts of the table: each one's JSON field and heading, the latter as DFHSTUP has them.
const COLUMNS: [(&str, &str); 9] = [
    ("reads", "Get"),
    ("read_updates", "Get upd"),
    ("browses", "Browse"),
    ("browse_updates", "Brws upd"),
    ("adds", "Add"),
    ("updates", "Update"),
    ("deletes", "Delete"),
    ("lock_waits", "Lock wait"),
    ("string_waits", "Str wait"),
];

fn interval(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.strip_suffix('s').unwrap_or(text).parse().ok();
    let seconds = seconds.filter(|seconds| (0.01..=86_400.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("expected seconds, from 0.01 to 86400")
}

pub(crate) fn run(context: &Context, args: &Args) -> anyhow::Result<ExitCode> {
    let config = context.config()?;
    let data_dir = &config.region.data_dir;
    // To watch an embedded region would keep everyone else out of it.
    let unserved = !has_server(data_dir) && data_dir.join(SOCKET_FILE).try_exists().is_ok();
    ensure!(args.watch.is_none() || !unserved, "--watch needs `filectl serve` to be running");
    let region = Region::from_config(config)?;
    let mut earlier = HashMap::new();
    for report in 1.. {
        let (files, now) = (sample(&region, &args.files)?, Instant::now());
        let rows: Vec<_> = files.iter().map(|file| row(file, now, &mut earlier)).collect();
        let text = if args.json { format!("{}\n", json!(rows)) } else { table(&rows) };
        let clears = args.watch.is_some() && !args.json && io::stdout().is_terminal();
        write!(io::stdout(), "{}{text}", if clears { "\x1B[H\x1B[2J" } else { "" })?;
        let Some(interval) = args.watch.filter(|_| args.count != Some(report)) else { break };
        std::thread::sleep(interval);
    }
    region.close()?;
    Ok(ExitCode::SUCCESS)
}

fn sample(region: &Region, patterns: &[String]) -> anyhow::Result<Vec<FileStatistics>> {
    let Reply::FileStatistics(mut files) = region.admin(Admin::ListStatistics)? else {
        bail!("the region's reply does not fit the request");
    };
    let fits = |pattern: &String, file: &FileStatistics| {
        filectl_text::matches_pattern(&pattern.to_ascii_uppercase(), &file.file)
    };
    if let Some(idle) = patterns.iter().find(|p| !files.iter().any(|file| fits(p, file))) {
        bail!("no file fits `{idle}`");
    }
    files.retain(|file| patterns.is_empty() || patterns.iter().any(|p| fits(p, file)));
    Ok(files)
}

/// `earlier` holds each file's total at the last report, and is brought up to date.
fn row(
    file: &FileStatistics,
    now: Instant,
    earlier: &mut HashMap<String, (Instant, u64)>,
) -> Value {
    let count = |command: Command| file.requests.get(command.name()).copied().unwrap_or(0);
    let total: u64 = file.requests.values().sum();
    let string_waits = file.waits.get("string").copied().unwrap_or(0);
    let browses = count(Command::ReadNext) + count(Command::ReadPrevious);
    let mut row = json!({
        "file": file.file,
        "reads": count(Command::Read).saturating_sub(file.read_updates),
        "read_updates": file.read_updates,
        "browses": browses.saturating_sub(file.browse_updates),
        "browse_updates": file.browse_updates,
        "adds": count(Command::Write),
        "updates": count(Command::Rewrite),
        "deletes": count(Command::Delete),
        "lock_waits": file.waits.values().sum::<u64>() - string_waits,
        "string_waits": string_waits,
        "requests": total,
        "seconds": file.seconds,
        "commands": file.requests,
        "conditions": file.conditions,
        "waits": file.waits,
    });
    if let Some((then, before)) = earlier.insert(file.file.clone(), (now, total)) {
        let rate = total.saturating_sub(before) as f64 / (now - then).as_secs_f64();
        row["requests_per_second"] = rate.into();
    }
    row
}

fn table(rows: &[Value]) -> String {
    let has_rates = rows.iter().any(|row| row["requests_per_second"].is_number());
    let line = |file: &str, mut cells: Vec<String>, rate: String, conditions: &str| {
        cells.extend(has_rates.then_some(rate));
        let cells: String = cells.iter().map(|cell| format!(" {cell:>9}")).collect();
        format!("{file:8}{cells}  {conditions}").trim_end().to_owned() + "\n"
    };
    let headings = COLUMNS.iter().map(|&(_, heading)| heading).chain(["Mean us"]);
    let mut text = line("File", headings.map(Into::into).collect(), "Req/s".into(), "Conditions");
    for row in rows {
        let number = |field: &str| row[field].as_f64().unwrap_or(0.0);
        let mut cells: Vec<_> = COLUMNS.iter().map(|&(field, _)| row[field].to_string()).collect();
        cells.push(format!("{:.1}", 1e6 * number("seconds") / number("requests").max(1.0)));
        let conditions: Vec<_> = (row["conditions"].as_object().into_iter().flatten())
            .filter(|(name, _)| *name != "NORMAL")
            .map(|(name, count)| format!("{name}({count})"))
            .collect();
        let (file, rate) = (row["file"].as_str(), format!("{:.0}", number("requests_per_second")));
        text += &line(file.unwrap_or_default(), cells, rate, &conditions.join(" "));
    }
    text
}
