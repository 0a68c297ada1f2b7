//! `[journals.NAME]`, and a file's `journal` and `forward_log`.

use crate::reader::Item;
use filectl_types::Result;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// The forward recovery log of a data set for which none is named.
pub const DEFAULT_FORWARD_LOG: &str = "FORWARD";

/// Where a stream is kept, and how much of it. A stream is a journal or a forward recovery log.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct JournalConfig {
    /// Its directory, resolved against the file.
    pub dir: PathBuf,
    /// The size of each of its files.
    pub segment_size: u64,
    /// The most that its files may take; `None` is no limit.
    pub retain_size: Option<u64>,
    /// How long an entry is kept; `None` is for ever.
    pub retain_time: Option<Duration>,
}

/// A file's automatic journal.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FileJournal {
    /// JOURNAL: the stream, in upper case.
    pub name: String,
    /// JNLREAD(READONLY) or (ALL).
    pub plain_reads: bool,
    /// JNLREAD(UPDATEONLY) or (ALL).
    pub update_reads: bool,
    /// JNLUPDATE: rewrites and deletes.
    pub updates: bool,
    /// JNLADD(BEFORE) or (ALL).
    pub before_adds: bool,
    /// JNLADD(AFTER) or (ALL).
    pub after_adds: bool,
    /// JNLSYNCREAD: a journaled read waits until its entry is durable.
    pub sync_read: bool,
    /// JNLSYNCWRITE: so does a journaled change.
    pub sync_write: bool,
}

impl JournalConfig {
    pub(crate) fn new(dir: PathBuf) -> Self {
        Self { dir, segment_size: 16 << 20, retain_size: None, retain_time: None }
    }
}

/// Checks the form of a stream's name.
///
/// # Errors
/// The rule that the name breaks, in plain words.
pub fn check_stream_name(name: &str) -> Result<(), &'static str> {
    let plain = name.chars().all(|c| c.is_ascii_alphanumeric() || "@#$-_.".contains(c));
    if plain && (1..=44).contains(&name.len()) && !name.starts_with(['.', '-']) {
        return Ok(());
    }
    Err("a stream's name has 1 to 44 letters, digits, @, #, $ and _, with - or . inside it")
}

fn stream_name(item: &Item<'_>, name: &str) -> Result<String> {
    check_stream_name(name).map(|()| name.to_ascii_uppercase()).map_err(|cause| item.error(cause))
}

pub(crate) fn read(
    table: &Item<'_>,
    directory: &Path,
    usual_dir: &Path,
) -> Result<BTreeMap<String, JournalConfig>> {
    let mut journals = BTreeMap::new();
    for entry in table.entries()? {
        entry.expect_keys(&["dir", "segment_size", "retain_size", "retain_time"])?;
        let dir = entry.get("dir").word()?.map_or(usual_dir.into(), |dir| directory.join(dir));
        let mut journal = JournalConfig::new(dir);
        let segment_size = entry.get("segment_size").size(1 << 10..=1 << 30)?;
        journal.segment_size = segment_size.unwrap_or(journal.segment_size);
        journal.retain_size = entry.get("retain_size").size(4 << 10..=1 << 50)?;
        journal.retain_time = entry.get("retain_time").duration()?;
        if journals.insert(stream_name(&entry, entry.key())?, journal).is_some() {
            return Err(entry.error("it is defined twice; letter case is ignored"));
        }
    }
    Ok(journals)
}

pub(crate) fn read_forward_log(item: &Item<'_>) -> Result<Option<String>> {
    item.word()?.map(|name| stream_name(item, name)).transpose()
}

/// `journal = "NAME"` is short for a table with only `name`, which journals every change.
pub(crate) fn read_file_journal(item: &Item<'_>) -> Result<Option<FileJournal>> {
    let every_change = |name| FileJournal {
        name,
        plain_reads: false,
        update_reads: false,
        updates: true,
        before_adds: false,
        after_adds: true,
        sync_read: false,
        sync_write: false,
    };
    if item.text().is_ok() {
        return Ok(read_forward_log(item)?.map(every_change));
    }
    item.expect_keys(&["name", "read", "update", "add", "sync_read", "sync_write"])?;
    let name = item.get("name");
    let mut journal = every_change(stream_name(&name, name.required_word()?)?);
    let pair = |key, first, second, default| {
        let (neither, both) = (("none", (false, false)), ("all", (true, true)));
        let choices = [neither, (first, (true, false)), (second, (false, true)), both];
        item.get(key).choice(&choices).map(|chosen| chosen.unwrap_or(default))
    };
    (journal.plain_reads, journal.update_reads) =
        pair("read", "readonly", "updateonly", (false, false))?;
    (journal.before_adds, journal.after_adds) = pair("add", "before", "after", (false, true))?;
    journal.updates = item.get("update").flag()?.unwrap_or(true);
    journal.sync_read = item.get("sync_read").flag()?.unwrap_or(false);
    journal.sync_write = item.get("sync_write").flag()?.unwrap_or(false);
    Ok(Some(journal))
}
