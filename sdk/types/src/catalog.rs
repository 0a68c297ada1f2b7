//! Catalog entries, and what the utilities report about them.

use crate::Recovery;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// How a cluster's records are identified.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Organization {
    /// INDEXED: by a key in the record.
    #[default]
    Ksds,
    /// NONINDEXED: by relative byte address.
    Esds,
    /// NUMBERED: by slot number. Records vary in length if the average is below the maximum.
    Rrds,
    /// LINEAR: cataloged, but it has no records and does not open.
    Linear,
    /// BDAM: blocks, by address. The first open of a file creates it.
    Direct,
}

/// Where a key lies in a record.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeyField {
    /// Its length, from 1 to 255.
    pub length: u32,
    /// Its offset, from 0.
    pub offset: u32,
}

impl KeyField {
    /// The offset just past the key.
    pub fn end(self) -> usize {
        self.offset as usize + self.length as usize
    }

    /// The key of this record, unless the record ends before the key does.
    #[inline]
    pub fn of(self, record: &[u8]) -> Option<&[u8]> {
        record.get(self.offset as usize..self.end())
    }
}

/// What clusters and alternate indexes have in common.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Attributes {
    /// The data component's name. If it is `None` at DEFINE, `.DATA` is appended to the entry's.
    pub data_name: Option<String>,
    /// The index component's name, likewise with `.INDEX`, for an entry that has keys.
    pub index_name: Option<String>,
    /// RECORDSIZE: the average.
    pub average_length: u32,
    /// RECORDSIZE: the maximum.
    pub maximum_length: u32,
    /// CONTROLINTERVALSIZE. DEFINE turns 0 into the region's default, rounds it up to a valid
    /// size, and raises it to fit an unspanned record.
    pub ci_size: u32,
    /// REUSE.
    pub reuse: bool,
    /// ERASE: overwrite the records when the entry is deleted.
    pub erase: bool,
    /// INHIBIT: the records may only be read.
    pub inhibit: bool,
    /// SHAREOPTIONS, which are recorded only.
    pub share_options: (u8, u8),
    /// TO or FOR: the last day, counted from 1970-01-01, on which DELETE needs PURGE.
    pub retain_until_day: Option<u32>,
}

/// A base cluster.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Cluster {
    /// Its name.
    pub name: String,
    /// How its records are identified.
    pub organization: Organization,
    /// KEYS, which matters for a KSDS only.
    pub key: KeyField,
    /// SPANNED: a record may be longer than a control interval.
    pub spanned: bool,
    /// LOG, which wins over the `recovery` of any file.
    pub log: Option<Recovery>,
    /// LOGSTREAMID.
    pub log_stream: Option<String>,
    /// The rest.
    pub attributes: Attributes,
    /// What else the access method that created a direct data set needs to know of its form.
    pub parameters: BTreeMap<String, u32>,
}

impl Cluster {
    /// A cluster with the defaults of DEFINE CLUSTER, for records of these lengths.
    pub fn new(name: &str, organization: Organization, average: u32, maximum: u32) -> Self {
        let attributes = Attributes::sized(average, maximum);
        Self { name: name.into(), organization, key: DEFAULT_KEY, attributes, ..Self::default() }
    }

    /// Whether its average and maximum record lengths are equal.
    pub fn is_fixed(&self) -> bool {
        self.attributes.average_length == self.attributes.maximum_length
    }
}

const DEFAULT_KEY: KeyField = KeyField { length: 64, offset: 0 };

impl Attributes {
    fn sized(average_length: u32, maximum_length: u32) -> Self {
        Self { average_length, maximum_length, share_options: (1, 3), ..Self::default() }
    }
}

/// An alternate index over a KSDS or an ESDS.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct AlternateIndex {
    /// Its name.
    pub name: String,
    /// RELATE: the base cluster.
    pub base: String,
    /// KEYS: where the alternate key lies in a base record.
    pub key: KeyField,
    /// UNIQUEKEY.
    pub unique: bool,
    /// UPGRADE: it follows every change to the base.
    pub upgrade: bool,
    /// Whether it has been built. The region sets this, at BLDINDEX or when an UPGRADE index is
    /// defined over an empty base.
    pub built: bool,
    /// The rest. Record lengths and the control interval size are recorded only.
    pub attributes: Attributes,
}

impl AlternateIndex {
    /// An index with the defaults of DEFINE ALTERNATEINDEX: NONUNIQUEKEY and UPGRADE.
    pub fn new(name: &str, base: &str) -> Self {
        Self {
            name: name.into(),
            base: base.into(),
            key: DEFAULT_KEY,
            upgrade: true,
            attributes: Attributes::sized(4086, 32600),
            ..Self::default()
        }
    }
}

/// A name for a cluster, read through an alternate index or directly.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Path {
    /// Its name.
    pub name: String,
    /// PATHENTRY: an alternate index or a cluster.
    pub entry: String,
    /// UPDATE: changes through this path keep the whole upgrade set in step.
    pub update: bool,
    /// TO or FOR, as in [`Attributes`].
    pub retain_until_day: Option<u32>,
}

impl Path {
    /// A path with the default, UPDATE.
    pub fn new(name: &str, entry: &str) -> Self {
        Self { name: name.into(), entry: entry.into(), update: true, retain_until_day: None }
    }
}

/// A generation data group. Its generations are flat files, which the region never sees.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct GenerationGroup {
    /// Its name.
    pub name: String,
    /// LIMIT: how many generations it keeps, from 1 to 999.
    pub limit: u16,
    /// EMPTY: a generation beyond the limit rolls off all the others, not just the oldest.
    pub empty: bool,
    /// SCRATCH: a generation that rolls off is deleted.
    pub scratch: bool,
}

/// One entry of the catalog.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Entry {
    /// A base cluster.
    Cluster(Cluster),
    /// An alternate index.
    AlternateIndex(AlternateIndex),
    /// A path.
    Path(Path),
    /// A generation data group.
    GenerationGroup(GenerationGroup),
}

impl Entry {
    /// Its name.
    pub fn name(&self) -> &str {
        match self {
            Self::Cluster(cluster) => &cluster.name,
            Self::AlternateIndex(index) => &index.name,
            Self::Path(path) => &path.name,
            Self::GenerationGroup(group) => &group.name,
        }
    }

    /// The attributes of a cluster or an alternate index.
    pub fn attributes(&self) -> Option<&Attributes> {
        match self {
            Self::Cluster(cluster) => Some(&cluster.attributes),
            Self::AlternateIndex(index) => Some(&index.attributes),
            Self::Path(_) | Self::GenerationGroup(_) => None,
        }
    }

    /// Its name, then those of its components.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        let components = self.attributes().into_iter().flat_map(|a| [&a.data_name, &a.index_name]);
        std::iter::once(self.name()).chain(components.flatten().map(String::as_str))
    }
}

/// Checks the form of a data set name.
///
/// # Errors
/// The rule that the name breaks, in plain words.
pub fn check_name(name: &str) -> Result<(), String> {
    let national = |c: char| c.is_ascii_uppercase() || "@#$".contains(c);
    if name.len() > 44 {
        return Err("a data set name has at most 44 characters".into());
    }
    for qualifier in name.split('.') {
        let fault = if !(1..=8).contains(&qualifier.len()) {
            "must have 1 to 8 characters"
        } else if !qualifier.starts_with(national) {
            "must start with a capital letter, @, # or $"
        } else if !qualifier.chars().all(|c| national(c) || c.is_ascii_digit() || c == '-') {
            "may hold only capital letters, digits, @, #, $ and -"
        } else {
            continue;
        };
        return Err(format!("qualifier `{}` {fault}", qualifier.escape_debug()));
    }
    Ok(())
}

/// The counts that LISTCAT shows for a cluster or an alternate index.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Statistics {
    /// Whether it has ever held a record. One that has not cannot be opened for input.
    pub ever_loaded: bool,
    /// REC-TOTAL.
    pub records: u64,
    /// REC-INSERTED: records added other than by a load into an empty cluster.
    pub inserted: u64,
    /// REC-DELETED.
    pub deleted: u64,
    /// REC-UPDATED.
    pub updated: u64,
    /// REC-RETRIEVED.
    pub retrieved: u64,
    /// SPLITS-CI.
    pub ci_splits: u64,
    /// HI-U-RBA.
    pub high_used_rba: u64,
    /// The bytes that the whole sphere takes on disk.
    pub stored_bytes: u64,
}

/// What BLDINDEX did.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct BuildReport {
    /// Base records that the index now points to.
    pub indexed: u64,
    /// Base records left out because they end before the alternate key does.
    pub too_short: u64,
    /// Base records left out because an earlier one has their unique alternate key.
    pub repeated: u64,
    /// The first few of those keys.
    pub repeated_keys: Vec<Vec<u8>>,
}

/// What EXAMINE found in a sphere: a base cluster and its alternate indexes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ExamineReport {
    /// Control intervals read from disk and checked.
    pub control_intervals: u64,
    /// Base records checked.
    pub records: u64,
    /// Each fault with its place, up to the first hundred. Empty if the sphere is sound.
    pub faults: Vec<String>,
}
