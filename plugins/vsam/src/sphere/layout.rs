//! How a cluster's records become entries of its base tree.
//!
//! A KSDS entry is the record, whose key is in it. An ESDS or RRDS entry is the id, then the record.

use crate::tree::{Found, Shape, TreeId};
use filectl_plugin::catalog::{Cluster, KeyField, Organization};
use filectl_plugin::{Entry, Error, ErrorKind, Result};
use std::fmt::Display;

/// The records.
pub(super) const BASE: TreeId = TreeId(0);
/// The RBAs of ESDS records that were backed out.
pub(super) const HIDDEN: TreeId = TreeId(1);

/// The length of an RBA or an RRN.
pub(super) const NUMBER: usize = size_of::<u64>();

/// Far above VSAM's limit of one control area, and far below that of a page's 32-bit offsets.
pub(super) const LONGEST_RECORD: usize = 1 << 28;

const DEFAULT_CI_SIZE: usize = 4096;

/// What identifies a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ids {
    Keys,
    Addresses,
    /// RRNs, with this many slots in a control interval if records have one length.
    Slots(Option<u64>),
}

/// The fixed facts about a base cluster.
pub(super) struct Layout {
    pub name: String,
    pub ids: Ids,
    pub shape: Shape,
}

/// An RBA or an RRN, if the id is as long as one.
#[inline]
pub(super) fn number(id: &[u8]) -> Option<u64> {
    id.try_into().ok().map(u64::from_be_bytes)
}

pub(super) fn check_key(name: &str, key: KeyField) -> Result<()> {
    if (1..=255).contains(&key.length) && key.end() <= LONGEST_RECORD {
        return Ok(());
    }
    let message = format!("KEYS({} {}) is out of range", key.length, key.offset);
    Err(Error::new(ErrorKind::Invalid, message).at(name))
}

impl Layout {
    pub fn new(cluster: &Cluster) -> Result<Self> {
        let refuse = |kind, cause: String| Err(Error::new(kind, cause).at(&cluster.name));
        let longest = cluster.attributes.maximum_length as usize;
        let ci_size = match cluster.attributes.ci_size as usize {
            0 => DEFAULT_CI_SIZE,
            size @ 512..=32768 => size,
            size => return refuse(ErrorKind::Invalid, format!("CISZ({size}) is out of range")),
        };
        let mut shape = Shape {
            key_offset: 0,
            key_length: NUMBER,
            entry_length: None,
            id_length: NUMBER,
            ci_size,
        };
        let ids = match cluster.organization {
            Organization::Ksds => {
                check_key(&cluster.name, cluster.key)?;
                let (key_offset, key_length) = (cluster.key.offset as _, cluster.key.length as _);
                shape = Shape { key_offset, key_length, id_length: 0, ..shape };
                Ids::Keys
            }
            Organization::Esds => Ids::Addresses,
            Organization::Rrds => {
                // Every slot has an RDF of 3 bytes, and the CIDF takes 4.
                let slots = ((ci_size - 4) / (longest + 3)).max(1) as u64;
                Ids::Slots(cluster.is_fixed().then_some(slots))
            }
            _ => return refuse(ErrorKind::Unsupported, "it has no records to open".into()),
        };
        Ok(Self { name: cluster.name.clone(), ids, shape })
    }

    pub fn error(&self, kind: ErrorKind, cause: impl Display) -> Error {
        Error::new(kind, format!("{}: {cause}", self.name))
    }

    #[inline]
    pub fn ci_size(&self) -> u64 {
        self.shape.ci_size as u64
    }

    /// The parts of a record's entry.
    #[inline]
    pub fn parts<'a>(&self, id: &'a [u8], record: &'a [u8]) -> [&'a [u8]; 2] {
        [&id[..self.shape.id_length], record]
    }

    /// The id and the record in an entry.
    #[inline]
    pub fn split<'a>(&self, entry: &'a [u8]) -> (&'a [u8], &'a [u8]) {
        (&entry[self.shape.key()], &entry[self.shape.id_length..])
    }

    #[inline]
    pub fn entry<'a>(&self, found: Found<'a>) -> Entry<'a> {
        let (id, record) = self.split(found.entry);
        let mut entry = Entry::new(id, record);
        entry.control_interval = match self.ids {
            Ids::Keys | Ids::Slots(None) => found.leaf.into(),
            Ids::Addresses => number(id).unwrap_or(0) / self.ci_size(),
            Ids::Slots(Some(slots)) => number(id).unwrap_or(0).saturating_sub(1) / slots,
        };
        entry
    }

    /// Refuses what could not be stored under this id.
    #[inline]
    pub fn check(&self, id: &[u8], record: Option<&[u8]>) -> Result<()> {
        if id.len() != self.shape.key_length {
            let cause = format!("an id has {} bytes, not {}", self.shape.key_length, id.len());
            return Err(self.error(ErrorKind::Invalid, cause));
        }
        let Some(record) = record else { return Ok(()) };
        if record.len() > LONGEST_RECORD || !self.shape.admits(self.shape.id_length + record.len())
        {
            let cause = format!("a record of {} bytes cannot be stored", record.len());
            return Err(self.error(ErrorKind::BadLength, cause));
        }
        if self.ids == Ids::Keys && record[self.shape.key()] != *id {
            return Err(self.error(ErrorKind::Invalid, "the record does not hold its key"));
        }
        Ok(())
    }
}
