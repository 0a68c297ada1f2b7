//! `[files.NAME]`.

use crate::{ConnectionConfig, PluginOptions, RemoteConfig, connections, reader::Item};
use crate::{FileJournal, journals};
use filectl_types::{EnableStatus, Operations, Recovery, Result, catalog};
use std::collections::BTreeMap;

/// The access method of a file that names none.
pub const DEFAULT_ACCESS: &str = "vsam";

/// A file definition.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FileConfig {
    /// The cluster or path, in upper case.
    pub dsname: Option<String>,
    /// The access method.
    pub access: String,
    /// What is logged, unless the catalog has a LOG attribute.
    pub recovery: Recovery,
    /// The permitted operations.
    pub operations: Operations,
    /// `record_format = "fixed"`: the file insists on the exact length.
    pub fixed: bool,
    /// `dispatch = "pool"`: every request runs on a worker.
    pub always_pool: bool,
    /// How many requests and browses may be active at once; `None` is no limit.
    pub strings: Option<u32>,
    /// Its state when the region starts.
    pub status: EnableStatus,
    /// `open_time = "startup"`: it opens with the region, not at its first request.
    pub open_at_startup: bool,
    /// Free text.
    pub description: Option<String>,
    /// Its automatic journal.
    pub journal: Option<FileJournal>,
    /// FWDRECOVLOG: its forward recovery log, unless the catalog has a LOGSTREAMID.
    pub forward_log: Option<String>,
    /// Handed to the access method.
    pub options: PluginOptions,
    /// Where its requests are shipped. The other region's definition then governs them.
    pub remote: Option<RemoteConfig>,
}

impl Default for FileConfig {
    fn default() -> Self {
        Self {
            dsname: None,
            access: DEFAULT_ACCESS.into(),
            recovery: Recovery::default(),
            operations: Operations::all(),
            fixed: false,
            always_pool: false,
            strings: None,
            status: EnableStatus::default(),
            open_at_startup: false,
            description: None,
            journal: None,
            forward_log: None,
            options: PluginOptions::new(),
            remote: None,
        }
    }
}

const KEYS: &[&str] = &[
    "dsname",
    "access",
    "recovery",
    "operations",
    "record_format",
    "dispatch",
    "strings",
    "status",
    "open_time",
    "description",
    "journal",
    "forward_log",
    "options",
    "remote",
];

const RECOVERIES: &[(&str, Recovery)] =
    &[("none", Recovery::None), ("backout", Recovery::Backout), ("all", Recovery::All)];

const OPERATIONS: &[(&str, Operations)] = &[
    ("read", Operations::READ),
    ("browse", Operations::BROWSE),
    ("add", Operations::ADD),
    ("update", Operations::UPDATE),
    ("delete", Operations::DELETE),
];

const STATUSES: &[(&str, EnableStatus)] = &[
    ("enabled", EnableStatus::Enabled),
    ("disabled", EnableStatus::Disabled),
    ("unenabled", EnableStatus::Unenabled),
];

/// Checks the form of a file's name, in any letter case.
///
/// # Errors
/// The rule that the name breaks, in plain words.
pub fn check_file_name(name: &str) -> Result<(), &'static str> {
    if !name.chars().all(|c| c.is_ascii_alphanumeric() || "@#$-_".contains(c)) {
        Err("a file name may hold only letters, digits, @, #, $, - and _")
    } else if !(1..=8).contains(&name.len()) {
        Err("a file name has 1 to 8 characters")
    } else {
        Ok(())
    }
}

pub(crate) fn read(
    table: &Item<'_>,
    connections: &BTreeMap<String, ConnectionConfig>,
) -> Result<BTreeMap<String, FileConfig>> {
    let mut files = BTreeMap::new();
    for entry in table.entries()? {
        check_file_name(entry.key()).map_err(|cause| entry.error(cause))?;
        let name = entry.key().to_ascii_uppercase();
        if files.contains_key(&name) {
            return Err(entry.error(format!("{name} is defined twice; letter case is ignored")));
        }
        files.insert(name, read_file(&entry, connections)?);
    }
    Ok(files)
}

fn read_file(
    table: &Item<'_>,
    connections: &BTreeMap<String, ConnectionConfig>,
) -> Result<FileConfig> {
    table.expect_keys(KEYS)?;
    let switch = |key, off, on| {
        table.get(key).choice(&[(off, false), (on, true)]).map(Option::unwrap_or_default)
    };
    Ok(FileConfig {
        dsname: read_dsname(&table.get("dsname"))?,
        access: table.get("access").word()?.unwrap_or(DEFAULT_ACCESS).to_owned(),
        recovery: table.get("recovery").choice(RECOVERIES)?.unwrap_or_default(),
        operations: read_operations(&table.get("operations"))?,
        fixed: switch("record_format", "variable", "fixed")?,
        always_pool: switch("dispatch", "auto", "pool")?,
        strings: table.get("strings").number(1..=255)?,
        status: table.get("status").choice(STATUSES)?.unwrap_or_default(),
        open_at_startup: switch("open_time", "firstref", "startup")?,
        description: table.get("description").text()?.map(str::to_owned),
        journal: journals::read_file_journal(&table.get("journal"))?,
        forward_log: journals::read_forward_log(&table.get("forward_log"))?,
        options: table.get("options").options()?,
        remote: connections::read_remote(table, connections)?,
    })
}

fn read_dsname(item: &Item<'_>) -> Result<Option<String>> {
    let Some(name) = item.word()?.map(str::to_ascii_uppercase) else { return Ok(None) };
    catalog::check_name(&name).map_err(|cause| item.error(cause))?;
    Ok(Some(name))
}

fn read_operations(item: &Item<'_>) -> Result<Operations> {
    match item.array("an array such as [\"read\", \"browse\"]")? {
        Some(names) => {
            names.iter().filter_map(|name| name.choice(OPERATIONS).transpose()).collect()
        }
        None => Ok(Operations::all()),
    }
}
