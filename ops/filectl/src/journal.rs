//! `filectl journal`. Streams are read from their files, so a reader holds nothing of the region.

use crate::Context;
use anyhow::bail;
use filectl_client::{CodePage, Config, ErrorKind, Region};
use filectl_disk::Directory;
use filectl_journal::{Event, Feed, Resume, Role, Stored, Summary, summaries};
use filectl_types::service::Admin;
use serde_json::{Map, Value};
use std::collections::BTreeSet;
use std::io::{self, BufWriter, Write};
use std::time::{Duration, UNIX_EPOCH};
use std::{process::ExitCode, sync::Arc};

const POLL: Duration = Duration::from_millis(50);

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// List the journals and forward recovery logs that have been written
    List,
    /// Print a stream's entries
    Print(Args),
    /// Print them, and then each new one as it comes, until interrupted
    Follow(Args),
}

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The journal or forward recovery log
    name: String,
    /// Print a JSON object on each line, with keys and records in hex
    #[arg(long)]
    json: bool,
    /// Keep to changes that stand, each printed when its unit of work ends
    #[arg(long)]
    committed: bool,
    /// Go on after the line that had this position
    #[arg(long, value_name = "POSITION")]
    after: Option<Resume>,
}

pub(crate) fn timestamp(unix_microseconds: u64) -> String {
    // The formatter fails beyond the year 9999.
    let time = Duration::from_micros(unix_microseconds).min(Duration::from_secs(253_402_300_799));
    humantime::format_rfc3339_micros(UNIX_EPOCH + time).to_string()
}

pub(crate) fn run(context: &Context, command: &Command) -> anyhow::Result<ExitCode> {
    let config = context.config()?;
    // A follower must not take the region, even briefly, from a program that is about to.
    if !matches!(command, Command::Follow(_)) {
        catch_up(&config);
    }
    match command {
        Command::List => list(&config),
        Command::Print(args) => print(&config, args, false),
        Command::Follow(args) => print(&config, args, true),
    }
    .map(|()| ExitCode::SUCCESS)
}

/// Has the region copy all that it has logged. What is there can be read even if it cannot.
fn catch_up(config: &Config) {
    if !config.region.data_dir.exists() {
        return;
    }
    let copy = |region: Region| region.admin(Admin::CopyJournals).and_then(|_| region.close());
    match Region::from_config(config.clone()).and_then(copy) {
        Err(error) if error.kind() != ErrorKind::InUse => {
            tracing::warn!("the latest entries may be missing: {error}")
        }
        _ => {}
    }
}

fn written(config: &Config) -> anyhow::Result<Vec<Summary>> {
    let own = config.journals.values().map(|journal| &journal.dir);
    let directories: BTreeSet<_> = own.chain([&config.region.journal_dir]).collect();
    let mut all = Vec::new();
    for directory in directories.into_iter().filter(|directory| directory.exists()) {
        let found = summaries(&Directory::visit(directory)?)?.into_iter();
        all.extend(found.filter(|stream| config.journal(&stream.name).dir == *directory));
    }
    Ok(all)
}

fn list(config: &Config) -> anyhow::Result<()> {
    let mut out = io::stdout().lock();
    writeln!(out, "{:16} {:>10} {:>10} {:>12} DIRECTORY", "STREAM", "FIRST", "LAST", "BYTES")?;
    for Summary { name, first, last, bytes } in written(config)? {
        let directory = config.journal(&name).dir;
        writeln!(out, "{name:16} {first:10} {last:10} {bytes:12} {}", directory.display())?;
    }
    Ok(())
}

/// Whether a stream has been written, or the configuration says that it will be.
fn is_known(config: &Config, name: &str) -> bool {
    let names_it = |file: &filectl_config::FileConfig| {
        file.journal.as_ref().is_some_and(|journal| journal.name == name)
            || file.forward_log.as_deref().unwrap_or(filectl_config::DEFAULT_FORWARD_LOG) == name
    };
    // If the list cannot be made, the read says why.
    config.journals.contains_key(name)
        || config.files.values().any(names_it)
        || written(config).map_or(true, |all| all.iter().any(|stream| stream.name == name))
}

fn print(config: &Config, args: &Args, follow: bool) -> anyhow::Result<()> {
    let name = args.name.to_ascii_uppercase();
    if !is_known(config, &name) {
        bail!("there is no stream {}; `filectl journal list` shows them", name.escape_debug());
    }
    let (directory, mut out) = (config.journal(&name).dir, BufWriter::new(io::stdout().lock()));
    let mut feed = None;
    loop {
        if feed.is_none() && directory.exists() {
            let storage = Arc::new(Directory::visit(&directory)?);
            feed = Some(Feed::new(storage, &name, args.committed, args.after));
        }
        while let Some((position, stored)) = feed.as_mut().map_or(Ok(None), Feed::next_entry)? {
            let line = Line::of(position, &stored);
            writeln!(
                out,
                "{}",
                if args.json { line.json() } else { line.text(config.region.codepage) }
            )?;
        }
        out.flush()?;
        if !follow {
            return Ok(());
        }
        std::thread::sleep(POLL);
    }
}

/// An entry as it is shown.
struct Line<'a> {
    /// Its position, time and type come first.
    words: Vec<(&'static str, String)>,
    bytes: Vec<(&'static str, &'a [u8])>,
}

impl<'a> Line<'a> {
    fn of(position: Resume, Stored { entry, .. }: &'a Stored) -> Self {
        let (mut more, mut bytes) = (None, Vec::new());
        let kind = match &entry.event {
            Event::Change(change) => {
                more = Some(("unit", change.unit.to_string()));
                let images = [("before", &change.before), ("after", &change.after)];
                bytes.push(("id", &change.id[..]));
                bytes.extend(
                    images.iter().filter_map(|(key, image)| Some((*key, &image.as_ref()?[..]))),
                );
                match (change.role, &change.before, &change.after) {
                    (Role::Undo, ..) => "undo",
                    (_, None, _) => "add",
                    (_, _, None) => "delete",
                    _ => "update",
                }
            }
            Event::End { unit, committed, .. } => {
                more = Some(("unit", unit.to_string()));
                if *committed { "commit" } else { "backout" }
            }
            Event::Read { id, record, .. } | Event::Adding { id, record } => {
                bytes.extend([("id", &id[..]), ("record", &record[..])]);
                match entry.event {
                    Event::Read { for_update: true, .. } => "read-update",
                    Event::Read { .. } => "read",
                    _ => "before-add",
                }
            }
            Event::TieUp { opened_as } => {
                more = (*opened_as != entry.dsname).then(|| ("path", opened_as.clone()));
                "tie-up"
            }
            Event::Gap { cause } => {
                more = Some(("cause", cause.clone()));
                "gap"
            }
            Event::Backup { .. } => "backup",
            Event::Restored { .. } => "restore",
        };
        let words = [
            ("position", position.to_string()),
            ("time", timestamp(entry.unix_microseconds)),
            ("type", kind.into()),
            ("file", entry.file.clone()),
            ("dsname", entry.dsname.clone()),
        ];
        let words = words.into_iter().chain(more).filter(|(_, value)| !value.is_empty());
        Self { words: words.collect(), bytes }
    }

    fn json(self) -> String {
        let bytes = self.bytes.into_iter().map(|(key, bytes)| (key, hex::encode(bytes)));
        let fields =
            self.words.into_iter().chain(bytes).map(|(key, text)| (key.into(), text.into()));
        Value::Object(Map::from_iter(fields)).to_string()
    }

    fn text(self, codepage: CodePage) -> String {
        let word = |(at, (key, value))| if at < 3 { value } else { format!("{key}={value}") };
        let literal = |(key, bytes): (&str, &[u8])| match codepage.decode(bytes) {
            text if text.chars().any(char::is_control) => {
                format!("{key}=X'{}'", hex::encode_upper(bytes))
            }
            text => format!("{key}='{}'", text.replace('\'', "''")),
        };
        let words = self.words.into_iter().enumerate().map(word);
        words.chain(self.bytes.into_iter().map(literal)).collect::<Vec<_>>().join(" ")
    }
}
