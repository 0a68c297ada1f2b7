//! `[region]`.

use crate::{CodePage, reader::Item};
use filectl_types::Result;
use std::path::{Path, PathBuf};
use std::time::Duration;

const KIB: u64 = 1 << 10;
const MIB: u64 = 1 << 20;
const GIB: u64 = 1 << 30;
const TIB: u64 = 1 << 40;

/// The settings of the region as a whole.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RegionConfig {
    /// Its name.
    pub name: String,
    /// Where the catalog, the data sets and the log are, resolved against the file.
    pub data_dir: PathBuf,
    /// The only place that plugin libraries are loaded from, resolved against the file.
    pub plugin_dir: PathBuf,
    /// Where journals and forward recovery logs are unless `[journals]` says, resolved likewise.
    pub journal_dir: PathBuf,
    /// The code page of literals, text files and display.
    pub codepage: CodePage,
    /// How long a task waits for a lock before it abends.
    pub lock_timeout: Duration,
    /// CILOCK: whether READ UPDATE holds the record's whole control interval.
    pub ci_lock: bool,
    /// The bytes of memory for control intervals.
    pub buffer_pool: u64,
    /// The control interval size of a cluster whose definition gives none.
    pub default_ci_size: u32,
    /// The longest time between checkpoints of a changed data set.
    pub checkpoint_interval: Duration,
    /// The bytes of log that bring a checkpoint forward.
    pub checkpoint_log_size: u64,
    /// The bytes in each file of the log.
    pub log_segment_size: u64,
    /// A request that takes longer than this is logged.
    pub slow_request: Duration,
    /// The most locks that one unit of work may hold.
    pub unit_lock_limit: u32,
    /// The most bytes that one unit of work's recoverable changes may take in the log.
    pub unit_log_limit: u64,
}

const KEYS: &[&str] = &[
    "name",
    "data_dir",
    "plugin_dir",
    "journal_dir",
    "codepage",
    "lock_timeout",
    "ci_lock",
    "buffer_pool",
    "default_ci_size",
    "checkpoint_interval",
    "checkpoint_log_size",
    "log_segment_size",
    "slow_request",
    "unit_lock_limit",
    "unit_log_limit",
];

pub(crate) fn read(table: &Item<'_>, directory: &Path) -> Result<RegionConfig> {
    table.expect_keys(KEYS)?;
    let path = |key, default| table.get(key).word().map(|p| directory.join(p.unwrap_or(default)));
    let time = |key, default| {
        table.get(key).duration().map(|time| time.unwrap_or(Duration::from_secs(default)))
    };
    let size = |key, range, default| table.get(key).size(range).map(|s| s.unwrap_or(default));
    Ok(RegionConfig {
        name: table.get("name").required_word()?.to_owned(),
        data_dir: path("data_dir", "data")?,
        plugin_dir: path("plugin_dir", "plugins")?,
        journal_dir: path("journal_dir", "journals")?,
        codepage: read_codepage(&table.get("codepage"))?,
        lock_timeout: time("lock_timeout", 30)?,
        ci_lock: table.get("ci_lock").flag()?.unwrap_or(false),
        buffer_pool: size("buffer_pool", 64 * KIB..=16 * TIB, 256 * MIB)?,
        default_ci_size: read_ci_size(&table.get("default_ci_size"))?,
        checkpoint_interval: time("checkpoint_interval", 60)?,
        checkpoint_log_size: size("checkpoint_log_size", 4 * KIB..=TIB, 256 * MIB)?,
        log_segment_size: size("log_segment_size", 4 * KIB..=GIB, 16 * MIB)?,
        slow_request: time("slow_request", 1)?,
        unit_lock_limit: table.get("unit_lock_limit").number(1..=u32::MAX)?.unwrap_or(10_000_000),
        unit_log_limit: size("unit_log_limit", 4 * KIB..=16 * TIB, 64 * GIB)?,
    })
}

fn read_codepage(item: &Item<'_>) -> Result<CodePage> {
    item.word()?.map_or(Ok(CodePage::default()), str::parse).map_err(|error| item.error(error))
}

fn read_ci_size(item: &Item<'_>) -> Result<u32> {
    let size = item.size(512..=32 * KIB)?.map_or(4096, |size| size as u32);
    let step = if size <= 8192 { 512 } else { 2048 };
    if size % step != 0 {
        return Err(item.error(format!(
            "{size} is no control interval size: use a multiple of 512 up to 8192, or of 2048 above, \
             such as {}",
            size.next_multiple_of(step)
        )));
    }
    Ok(size)
}
