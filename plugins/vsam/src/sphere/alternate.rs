//! An alternate index, as two trees.
//!
//! The *entries* are `alternate key, arrival number, id`, all of it key, so duplicates sort by
//! arrival. Entries of a unique index, and those that BLDINDEX makes, have arrival number 0. For
//! each other entry the *arrivals* tree has `id, alternate key` and then the number. So a record's
//! entry is found in two searches, however many duplicates there are.

use super::layout::{NUMBER, number};
use super::manifest::{Component, Counts, Signature};
use crate::disk::BLOCK;
use crate::tree::{Attempt, Forest, Shape, Tree, TreeId};
use filectl_plugin::catalog::AlternateIndex;
use filectl_plugin::{Change, Index};
use smallvec::SmallVec;

pub(super) type Joined = SmallVec<[u8; 128]>;

fn join(parts: &[&[u8]]) -> Joined {
    let mut joined = Joined::new();
    parts.iter().for_each(|part| joined.extend_from_slice(part));
    joined
}

#[derive(Clone)]
pub(super) struct Alternate {
    pub index: Index,
    pub definition: AlternateIndex,
    pub id_length: usize,
    pub entries: TreeId,
    pub arrivals: TreeId,
    pub counts: Counts,
}

/// One entry: it points from an alternate key to a record.
#[derive(Clone, Copy)]
pub(super) struct Pointer<'a> {
    pub key: &'a [u8],
    pub arrival: u64,
    pub id: &'a [u8],
}

impl Pointer<'_> {
    pub fn position(self) -> Joined {
        join(&[self.key, &self.arrival.to_be_bytes(), self.id])
    }

    fn arrivals_key(self) -> Option<Joined> {
        (self.arrival > 0).then(|| join(&[self.id, self.key]))
    }
}

impl Alternate {
    pub fn key_length(&self) -> usize {
        self.definition.key.length as usize
    }

    pub fn entry_length(&self) -> usize {
        self.key_length() + NUMBER + self.id_length
    }

    /// Its two trees, empty.
    pub fn trees(&self) -> [Tree; 2] {
        let (name, length) = (&self.definition.name, self.entry_length());
        let arrivals = Shape::fixed(length - NUMBER, length);
        [
            Tree::new(name, Shape::fixed(length, length)),
            Tree::new(&format!("the arrival numbers of {name}"), arrivals),
        ]
    }

    pub fn component(&self) -> Component {
        let key = self.definition.key;
        let (key_offset, key_length) = (key.offset.into(), key.length.into());
        let (ids, ci_size) = (self.id_length as u64, BLOCK as u64);
        let signature = Signature { key_offset, key_length, ids, ci_size };
        Component { index: self.index, signature, counts: self.counts }
    }

    pub fn follows(&self, change: &Change<'_>) -> bool {
        let AlternateIndex { built, upgrade, .. } = self.definition;
        built && (change.via == self.index || upgrade && change.upgrade)
    }

    /// The alternate key before and after a change, unless it stays the same.
    pub fn keys<'a>(&self, change: &Change<'a>) -> Option<[Option<&'a [u8]>; 2]> {
        let key = self.definition.key;
        let keys = [change.before, change.after].map(|record| key.of(record?));
        (keys[0] != keys[1]).then_some(keys)
    }

    /// Reads an entry of the entries tree.
    pub fn pointer<'a>(&self, entry: &'a [u8]) -> Pointer<'a> {
        let (key, rest) = entry.split_at(self.key_length());
        let (arrival, id) = rest.split_at(NUMBER);
        Pointer { key, arrival: number(arrival).unwrap_or(0), id }
    }

    /// Reads an entry of the arrivals tree.
    pub fn arrival<'a>(&self, entry: &'a [u8]) -> Pointer<'a> {
        let (id, rest) = entry.split_at(self.id_length);
        let (key, arrival) = rest.split_at(self.key_length());
        Pointer { key, arrival: number(arrival).unwrap_or(0), id }
    }

    /// The arrival number of the entry from this key to this record, if there is one.
    pub fn find(&self, forest: &Forest, key: &[u8], id: &[u8]) -> Attempt<Option<u64>> {
        if let Some(found) = forest.find(self.arrivals, &join(&[id, key]))? {
            return Ok(Some(self.arrival(found.entry).arrival));
        }
        let position = Pointer { key, arrival: 0, id }.position();
        Ok(forest.find(self.entries, &position)?.map(|_| 0))
    }

    /// Prepares [`update`](Self::update).
    pub fn prepare(&self, forest: &Forest, [old, new]: [Option<Pointer<'_>>; 2]) -> Attempt<()> {
        if let Some(new) = new {
            forest.find(self.entries, &new.position())?;
            new.arrivals_key().map(|key| forest.find(self.arrivals, &key)).transpose()?;
        }
        if let Some(old) = old {
            forest.prepare_remove(self.entries, &old.position())?;
            old.arrivals_key().map(|key| forest.prepare_remove(self.arrivals, &key)).transpose()?;
        }
        Ok(())
    }

    /// Removes one entry and adds another.
    pub fn update(&mut self, forest: &mut Forest, [old, new]: [Option<Pointer<'_>>; 2]) {
        // Adding comes first: a removal may free the leaf that the addition was prepared for.
        if let Some(new) = new {
            let position = new.position();
            forest.put(self.entries, &position, &[&position]);
            if let Some(key) = new.arrivals_key() {
                forest.put(self.arrivals, &key, &[&key, &new.arrival.to_be_bytes()]);
            }
            self.counts.ever_loaded = true;
        }
        if let Some(old) = old {
            forest.remove(self.entries, &old.position());
            if let Some(key) = old.arrivals_key() {
                forest.remove(self.arrivals, &key);
            }
            self.counts.deleted += 1;
        }
    }
}
