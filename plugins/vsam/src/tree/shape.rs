//! What a tree's entries look like, and how many of them a page holds.

use crate::disk::BLOCK;
use std::ops::Range;

/// A control interval ends in a CIDF, and before that an RDF for each lone record and two for each
/// run of equal lengths.
const CIDF: usize = 4;
const RDF: usize = 3;

/// The layout of the entries in one kind of page.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape {
    pub key_offset: usize,
    pub key_length: usize,
    /// The length of every entry, if it is fixed.
    pub entry_length: Option<usize>,
    /// Bytes at the start of each entry that VSAM would not store: an RBA or an RRN.
    pub id_length: usize,
    pub ci_size: usize,
}

impl Shape {
    /// Entries of one length that start with their key.
    pub fn fixed(key_length: usize, entry_length: usize) -> Self {
        let entry_length = Some(entry_length);
        Self { key_offset: 0, key_length, entry_length, id_length: 0, ci_size: BLOCK }
    }

    /// A branch entry is the least key that a child may hold, then the child's number. The first
    /// entry's key is below the second's but is no bound: all lower keys go to the first child too.
    pub fn branch(self) -> Self {
        Self::fixed(self.key_length, self.key_length + size_of::<u32>())
    }

    pub fn key(self) -> Range<usize> {
        self.key_offset..self.key_offset + self.key_length
    }

    pub fn admits(self, length: usize) -> bool {
        self.entry_length.map_or(length >= self.key().end, |fixed| length == fixed)
    }

    /// Whether one control interval holds `count` entries of `bytes` in all, by the RDF rules. A
    /// lone entry always fits: if it is too long, it spans.
    #[inline]
    pub fn holds(self, count: usize, bytes: usize, runs: impl Iterator<Item = Run>) -> bool {
        let needed = bytes - count * self.id_length + CIDF;
        count == 1
            || needed + count * RDF <= self.ci_size
            || needed + runs.map(|run| run.count.min(2) * RDF).sum::<usize>() <= self.ci_size
    }

    /// Whether a page with this many bytes of entries is worth merging.
    pub fn is_sparse(self, bytes: usize) -> bool {
        bytes < self.ci_size / 3
    }

    /// Whether a merged page of these entries would have room to spare, and not split again soon.
    pub fn is_roomy(self, count: usize, bytes: usize) -> bool {
        bytes + count * RDF + CIDF <= self.ci_size / 8 * 7
    }
}

/// Consecutive entries of one length.
#[derive(Clone, Copy)]
pub(crate) struct Run {
    pub length: usize,
    pub count: usize,
}
