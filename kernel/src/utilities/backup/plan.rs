//! Reading a forward recovery log once, to find what a restore should repeat, or why it cannot.
//!
//! Each restore gives a cluster a new id, and logs which data set it was made from and up to which
//! LSN. So the data sets that descend from a backup form a tree. A plan is the way from its root to
//! the one that was last changed.

use super::file::Input;
use filectl_journal::{DataSetKey, Event, Reader, Stored};
use filectl_types::service::Until;
use filectl_types::{Error, ErrorKind, Result};
use std::collections::BTreeMap;
use std::ops::Range;
use uuid::Uuid;

/// One data set's entries, of those in this history and with these LSNs.
#[derive(Clone)]
pub struct Leg {
    pub key: DataSetKey,
    pub history: Uuid,
    pub lsns: Range<u64>,
}

pub struct Plan {
    /// The backup's own data set comes first.
    pub legs: Vec<Leg>,
    /// The last entry to read.
    pub last_position: u64,
}

struct Node {
    leg: Leg,
    /// What it was restored from, and up to which LSN.
    parent: Option<(DataSetKey, u64)>,
    /// A restore has replaced it, so that later ends of its units of work say nothing of it.
    replaced: bool,
    /// The LSN and position of its first gap, and the cause.
    gap: Option<(u64, u64, String)>,
}

struct Tree<'a> {
    backup: &'a Input,
    stream: &'a str,
    nodes: BTreeMap<DataSetKey, Node>,
    /// The data set of the backup's name that was last changed, and where that one's changes began.
    latest: (DataSetKey, u64),
}

fn refusal(message: String) -> Error {
    Error::new(ErrorKind::Damaged, message)
}

/// `expected_end` is the position after the last entry that the region has written, if it knows.
pub fn plan(
    backup: &Input,
    (stream, mut reader, expected_end): (&str, Reader, Option<u64>),
    until: Until,
) -> Result<Plan> {
    let mut tree =
        Tree { backup, stream, nodes: BTreeMap::new(), latest: (backup.manifest.key, 0) };
    let (mut last_position, mut stopped) = (0, false);
    while !stopped && let Some(stored) = reader.next_entry()? {
        stopped = is_beyond(&stored, until);
        if !stopped {
            tree.take(&stored);
            last_position = stored.position;
            stopped = until == Until::Position(last_position);
        }
    }
    let missing = expected_end.filter(|&end| !stopped && end > last_position + 1);
    if tree.nodes.is_empty() && stopped {
        return Err(refusal("that position is before the backup's own".into()));
    } else if tree.nodes.is_empty() {
        return Err(refusal(format!(
            "stream {stream} lacks this backup's mark: it is missing, or belongs to another data set"
        )));
    } else if let Some(end) = missing {
        let (from, to) = (last_position + 1, end - 1);
        return Err(refusal(format!(
            "stream {stream} has a gap: entries {from} to {to} were lost"
        )));
    } else if !stopped && matches!(until, Until::Position(_)) {
        return Err(refusal(format!("stream {stream} ends at position {last_position}")));
    }
    Ok(Plan { legs: tree.legs()?, last_position })
}

fn is_beyond(stored: &Stored, until: Until) -> bool {
    let dated =
        !matches!(stored.entry.event, Event::Change(_) | Event::End { committed: false, .. });
    match until {
        Until::Time(time) => dated && stored.entry.unix_microseconds > time,
        Until::Position(position) => stored.position > position,
        Until::End | Until::Backup => false,
    }
}

impl Tree<'_> {
    fn add(&mut self, stored: &Stored, from: u64, parent: Option<(DataSetKey, u64)>) {
        let leg = Leg { key: stored.key(), history: stored.history, lsns: from..from };
        self.nodes.insert(leg.key, Node { leg, parent, replaced: false, gap: None });
    }

    fn take(&mut self, stored: &Stored) {
        let (key, entry, manifest) = (stored.key(), &stored.entry, &self.backup.manifest);
        match entry.event {
            Event::Backup { id } if id == self.backup.id => self.add(stored, manifest.lsn, None),
            _ if self.nodes.is_empty() => return,
            Event::Restored { from, until_lsn, replaces } => {
                let old = replaces.and_then(|id| self.nodes.get_mut(&DataSetKey { id, ..key }));
                old.into_iter().for_each(|old| old.replaced = true);
                let parent = self.nodes.get(&from).filter(|_| !self.nodes.contains_key(&key));
                if parent.is_some_and(|parent| until_lsn >= parent.leg.lsns.start) {
                    self.add(stored, entry.lsn, Some((from, until_lsn)));
                }
            }
            _ => {}
        }
        let mut changed = matches!(entry.event, Event::Change(_) | Event::Gap { .. });
        if let Some(node) = self.nodes.get_mut(&key) {
            let gap = match &entry.event {
                Event::Gap { cause } => Some(cause.as_str()),
                Event::Change(_) | Event::TieUp { .. } if stored.history != node.leg.history => {
                    Some("the region lost its place in the stream")
                }
                _ => None,
            };
            if let Some(cause) = gap {
                // It comes after all that was seen, though another history's LSN may not say so.
                let own_lsn = if stored.history == node.leg.history { entry.lsn } else { 0 };
                let lsn = own_lsn.max(node.leg.lsns.end);
                node.gap.get_or_insert((lsn, stored.position, cause.into()));
                node.leg.lsns.end = lsn + 1;
                changed = true;
            }
            // A crash can keep a restore that was logged from taking effect.
            node.replaced &= !changed;
        }
        let ours = self.nodes.contains_key(&key) || entry.dsname == manifest.dsname();
        if changed && ours && self.latest.0 != key {
            self.latest = (key, stored.position);
        }
        for Node { leg, replaced, .. } in self.nodes.values_mut() {
            if !*replaced && leg.history == stored.history {
                leg.lsns.end = leg.lsns.end.max(entry.lsn + 1);
            }
        }
    }

    fn legs(&self) -> Result<Vec<Leg>> {
        let (stream, name) = (self.stream, self.backup.manifest.dsname());
        let ((key, position), mut legs) = (self.latest, Vec::new());
        let stranger = || {
            refusal(format!(
                "from position {position}, stream {stream} has the changes of another data set named \
                 {name}; restore a backup of that one, or this one with --until {}",
                position - 1
            ))
        };
        let mut next = Some((key, self.nodes.get(&key).ok_or_else(stranger)?.leg.lsns.end));
        while let Some((key, until_lsn)) = next {
            let node = &self.nodes[&key];
            if let Some((_, position, cause)) = node.gap.as_ref().filter(|gap| gap.0 < until_lsn) {
                return Err(refusal(format!(
                    "stream {stream} has a gap for {name} at position {position}: {cause}; restore a \
                     later backup, or this one with --until {}",
                    position - 1
                )));
            }
            legs.push(Leg { lsns: node.leg.lsns.start..until_lsn, ..node.leg.clone() });
            next = node.parent;
        }
        legs.reverse();
        Ok(legs)
    }
}
