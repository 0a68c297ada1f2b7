//! What a plugin makes of a file's definition.

use filectl_types::Recovery;
use filectl_types::catalog::Cluster;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use std::ops::RangeInclusive;

/// A file's definition, with readers for its options that word the usual complaints.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct FileSpec {
    /// The file's name.
    pub file: String,
    /// Which of the plugin's access methods.
    pub access: String,
    /// Its `dsname`. SET FILE may give one later.
    pub dsname: Option<String>,
    /// Its `recovery`.
    pub recovery: Recovery,
    /// Its `options` table.
    pub options: Map<String, Value>,
}

/// What is wrong with a file's definition. The region adds the line.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct BadOption {
    /// The option at fault, which may be a missing one.
    pub option: String,
    /// The cause, and what to do.
    pub message: String,
}

impl BadOption {
    /// A complaint about one option.
    pub fn new(option: &str, message: impl Into<String>) -> Self {
        Self { option: option.into(), message: message.into() }
    }
}

impl FileSpec {
    /// Refuses any option but these.
    pub fn expect_options(&self, known: &[&str]) -> Result<(), BadOption> {
        let Some(option) = self.options.keys().find(|key| !known.contains(&key.as_str())) else {
            return Ok(());
        };
        let takes = if known.is_empty() { "none".into() } else { known.join(", ") };
        let (shown, access) = (option.escape_debug(), &self.access);
        Err(BadOption::new(option, format!("unknown option `{shown}`: `{access}` takes {takes}")))
    }

    /// An option that is a whole number in this range.
    pub fn number(
        &self,
        option: &str,
        range: RangeInclusive<u32>,
    ) -> Result<Option<u32>, BadOption> {
        let wanted = format!("a whole number from {} to {}", range.start(), range.end());
        self.read(option, &wanted, |value| {
            u32::try_from(value.as_u64()?).ok().filter(|number| range.contains(number))
        })
    }

    /// An option that is a string.
    pub fn text(&self, option: &str) -> Result<Option<&str>, BadOption> {
        self.read(option, "a string", Value::as_str)
    }

    /// An option that is one of these words, in any letter case.
    pub fn choice<T: Copy>(
        &self,
        option: &str,
        choices: &[(&str, T)],
    ) -> Result<Option<T>, BadOption> {
        let words: Vec<_> = choices.iter().map(|(word, _)| format!("\"{word}\"")).collect();
        self.read(option, &format!("one of {}", words.join(", ")), |value| {
            let given = value.as_str()?;
            choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(given)).map(|found| found.1)
        })
    }

    fn read<'a, T>(
        &'a self,
        option: &str,
        wanted: &str,
        convert: impl FnOnce(&'a Value) -> Option<T>,
    ) -> Result<Option<T>, BadOption> {
        let wrong = |value| BadOption::new(option, format!("expected {wanted}, found {value}"));
        self.options.get(option).map(|value| convert(value).ok_or_else(|| wrong(value))).transpose()
    }
}

/// What a file stores, and how its requests behave. The default is a plain file on a cluster.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct FilePlan {
    /// Where its records are.
    pub stores: Stores,
    /// What its reads wait for, unless a command says. Only for record-level sharing.
    pub read_integrity: ReadIntegrity,
    /// Handed back in each [`Locate`](crate::Locate), also to a later build: give it a version.
    pub addressing: Vec<u8>,
}

impl FilePlan {
    /// The plan of a file whose records are there.
    pub fn new(stores: Stores) -> Self {
        Self { stores, ..Self::default() }
    }
}

/// Where a file's records are.
///
/// A table is a KSDS that the plugin keeps in memory, for an access method that is
/// [`in_memory`](crate::AccessMethod::in_memory). The region loads it, in the background, from the
/// base KSDS that `dsname` names.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Stores {
    /// In the cluster or path that `dsname` names, which IDCAMS has defined.
    #[default]
    Cataloged,
    /// In a data set of this form, which the first open catalogs as `dsname`.
    Created(Cluster),
    /// In the source, with a table that the region keeps in step with it and answers reads from.
    Cached,
    /// In a table that only this file has, from its open to its close.
    PrivateTable,
    /// In a table that all files which name it share, and which outlives them.
    NamedTable(NamedTable),
}

/// A table that files find by name: a coupling facility data table.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct NamedTable {
    /// Its name.
    pub name: String,
    /// The facility that has it, if not the default one.
    pub facility: Option<String>,
    /// Its key and record size, for a file that has no source.
    pub shape: Option<Cluster>,
    /// The longest key that a source may have.
    pub longest_key: u32,
    /// A read for update locks nothing, and a change that came between gives CHANGED. Such a table
    /// is never recoverable.
    pub contention: bool,
}

/// What a read waits for under record-level sharing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ReadIntegrity {
    /// Nothing.
    #[default]
    Uncommitted,
    /// The end of any update of the record.
    Consistent,
    /// The same, and it keeps a shared lock until the syncpoint.
    Repeatable,
}
