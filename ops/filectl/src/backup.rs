//! `filectl backup` and `filectl restore`.

use crate::Context;
use crate::journal::timestamp;
use anyhow::bail;
use filectl_types::service::{Admin, Reply, Until};
use std::io::{self, Write};
use std::path::{PathBuf, absolute};
use std::process::ExitCode;
use std::time::UNIX_EPOCH;

#[derive(clap::Args)]
struct Subject {
    /// The cluster, which takes its alternate indexes and paths along
    #[arg(value_name = "DSN")]
    name: String,
    /// The backup. If a server is running, it is the server that opens this
    file: PathBuf,
}

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    subject: Subject,
    /// Do not examine a trial restore, which needs room for the cluster in the data directory
    #[arg(long)]
    no_verify: bool,
}

#[derive(clap::Args)]
pub(crate) struct RestoreArgs {
    #[command(flatten)]
    subject: Subject,
    /// Stop at a time, such as 2026-03-01T09:30:00Z or ...+01:00, or at a position in the log
    #[arg(long, value_name = "POINT", value_parser = parse_point)]
    until: Option<Until>,
    /// Restore only what had committed when the backup was taken
    #[arg(long, conflicts_with = "until")]
    no_forward: bool,
    /// Overwrite a cluster of this name even if it is not the one that was backed up
    #[arg(long)]
    replace: bool,
}

/// A time must name its zone: a guess would lose or keep hours of work.
fn parse_point(text: &str) -> Result<Until, &'static str> {
    let wrong = "give a position, or a time with its zone: 2026-03-01T09:30:00Z or 2026-03-01T10:30:00+01:00";
    let text = text.trim().to_ascii_uppercase();
    if let Ok(position) = text.parse() {
        return Ok(Until::Position(position));
    }
    let time = || {
        let (local, zone) = text.split_at(text.rfind(['Z', '+', '-'])?);
        let east_minutes = match zone.split_at(1) {
            ("Z", "") => 0,
            (sign @ ("+" | "-"), offset) => {
                let (hours, minutes) = offset.split_at_checked(2)?;
                let [hours, minutes] =
                    [hours, minutes.trim_start_matches(':')].map(str::parse::<u8>);
                let total = i64::from(hours.ok()?) * 60 + i64::from(minutes.ok()?);
                if sign == "+" { total } else { -total }
            }
            _ => return None,
        };
        let local = humantime::parse_rfc3339_weak(&local.replace(',', ".")).ok()?;
        let local = u64::try_from(local.duration_since(UNIX_EPOCH).ok()?.as_micros()).ok()?;
        local.checked_add_signed(-east_minutes * 60_000_000)
    };
    time().map(Until::Time).ok_or(wrong)
}

fn ask(context: &Context, request: Admin) -> anyhow::Result<Reply> {
    let region = context.open_region()?;
    let reply = region.admin(request)?;
    Ok(region.close().map(|()| reply)?)
}

pub(crate) fn backup(context: &Context, args: &Args) -> anyhow::Result<ExitCode> {
    let (name, path) = (args.subject.name.to_ascii_uppercase(), absolute(&args.subject.file)?);
    let request = Admin::Backup { name, path, verify: !args.no_verify };
    let Reply::BackedUp(report) = ask(context, request)? else { bail!(crate::UNFIT) };
    let (file, time, mut out) =
        (args.subject.file.display(), timestamp(report.unix_microseconds), io::stdout());
    writeln!(out, "backed up {} to {file}: {} bytes, as of {time}", report.dsname, report.bytes)?;
    match report.stream {
        Some((stream, from)) => {
            writeln!(out, "to roll forward, keep stream {stream} from position {from}")?
        }
        None => writeln!(
            out,
            "it cannot be rolled forward; recovery = \"all\" or LOG(ALL) allows that"
        )?,
    }
    Ok(ExitCode::SUCCESS)
}

pub(crate) fn restore(context: &Context, args: &RestoreArgs) -> anyhow::Result<ExitCode> {
    let (name, path) = (args.subject.name.to_ascii_uppercase(), absolute(&args.subject.file)?);
    let until = if args.no_forward { Until::Backup } else { args.until.unwrap_or_default() };
    let request = Admin::Restore { name: name.clone(), path, until, replace: args.replace };
    let Reply::Restored(report) = ask(context, request)? else { bail!(crate::UNFIT) };
    let (records, time, mut out) =
        (report.records, timestamp(report.unix_microseconds), io::stdout());
    writeln!(out, "restored {name}: {}, as of {time}", crate::transfer::records(records))?;
    let how = report.stream.map_or("not rolled forward".into(), |stream| {
        format!("units of work rolled forward from stream {stream}: {}", report.committed)
    });
    writeln!(out, "{how}; unfinished and left out: {}", report.unfinished)?;
    Ok(ExitCode::SUCCESS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_point_is_a_position_or_a_time_with_a_zone() {
        assert_eq!(parse_point("17"), Ok(Until::Position(17)));
        for text in [
            "1970-01-02T00:00:00.5Z",
            "1970-01-02 01:30:00,500+01:30",
            "1970-01-01t19:00:00.5-0500",
        ] {
            assert_eq!(parse_point(text), Ok(Until::Time(86_400_500_000)), "{text}");
        }
        for text in ["", "-1", "1970-01-02", "1970-01-02T00:00:00", "1970-01-02T00:00:00Z1", "é+é"]
        {
            assert!(parse_point(text).is_err(), "{text}");
        }
    }
}
