//! Seeded workloads, compared with plain maps.

use crate::rig::*;
use fastrand::Rng;
use filectl_plugin::catalog::{KeyField, Organization};
use filectl_plugin::{ErrorKind, Index, OpenSpec, Phase, Scan};
use std::collections::BTreeMap;
use std::ops::{Bound, RangeBounds};

/// Each index is its keys and ids, in order of arrival.
#[derive(Clone, Default)]
struct Model {
    records: BTreeMap<Bytes, Bytes>,
    indexes: Vec<Vec<(Bytes, Bytes)>>,
}

impl Model {
    /// Makes a change, unless a unique index refuses it.
    fn apply(&mut self, spec: &OpenSpec, change: &Logged) -> bool {
        let mut edits = Vec::new();
        for (at, (index, definition)) in spec.indexes.iter().enumerate() {
            let key = |record: &Option<Bytes>| definition.key.of(record.as_ref()?).map(Vec::from);
            let (old, new) = (key(&change.before), key(&change.after));
            if old == new || !(change.via == *index || change.upgrade && definition.upgrade) {
                continue;
            }
            let taken = |(key, id): &(Bytes, Bytes)| Some(key) == new.as_ref() && *id != change.id;
            if definition.unique && self.indexes[at].iter().any(taken) {
                return false;
            }
            edits.push((at, old, new));
        }
        for (at, old, new) in edits {
            let entries = &mut self.indexes[at];
            entries.retain(|(key, id)| *id != change.id || Some(key) != old.as_ref());
            let new = new.map(|key| (key, change.id.clone()));
            entries.extend(new.filter(|entry| !entries.contains(entry)));
        }
        match &change.after {
            Some(record) => self.records.insert(change.id.clone(), record.clone()),
            None => self.records.remove(&change.id),
        };
        true
    }

    /// The keys and ids that a scan of an index visits.
    fn order(&self, index: Index) -> Vec<(&Bytes, &Bytes)> {
        let Some(at) = index.0.checked_sub(1) else {
            return self.records.keys().map(|id| (id, id)).collect();
        };
        let live = self.indexes[at as usize].iter().filter(|(_, id)| self.records.contains_key(id));
        let mut entries: Vec<_> = live.map(|(key, id)| (key, id)).collect();
        entries.sort_by_key(|&(key, _)| key);
        entries
    }
}

struct Run {
    rig: Rig,
    rng: Rng,
    model: Model,
    /// The changes since the last finished checkpoint, and how many of them are captured.
    log: Vec<Logged>,
    captured: Option<usize>,
    /// Whether some changes go through a NOUPDATE path.
    stale: bool,
}

impl Run {
    fn is(&self, organization: Organization) -> bool {
        self.rig.spec.cluster.organization == organization
    }

    /// Bytes from a small alphabet, so that keys repeat and share prefixes.
    fn bytes(&mut self, length: usize) -> Bytes {
        let mut bytes = vec![b'a'; length];
        for _ in 0..length.min(12) {
            bytes[self.rng.usize(..length.min(24))] = [0, b'b', 0xFF][self.rng.usize(..3)];
        }
        bytes
    }

    fn length(&mut self) -> usize {
        let cluster = &self.rig.spec.cluster;
        let (least, most) = (cluster.key.end(), cluster.attributes.maximum_length as usize);
        match self.rng.u8(..20) {
            _ if cluster.is_fixed() => most,
            0 => self.rng.usize(least..=most),
            1..10 => least + 50,
            _ => self.rng.usize(least..least + 120),
        }
    }

    fn draw(&mut self, growing: bool) -> Logged {
        let (length, count) = (self.length(), self.model.records.len());
        let mut record = self.bytes(length);
        let (id, erase) = if count > 0 && self.rng.u8(..10) < if growing { 2 } else { 9 } {
            // Erasing from the front empties whole subtrees.
            let among = if self.rng.bool() { count } else { 1 };
            let id = self.model.records.keys().nth(self.rng.usize(..among)).unwrap().clone();
            (id, !self.is(Organization::Esds) && self.rng.u8(..4) > u8::from(growing))
        } else if self.is(Organization::Esds) {
            (id(self.rig.set.next_address(length).unwrap()), false)
        } else if self.is(Organization::Rrds) {
            (id(self.rng.u64(1..3000) << (20 * self.rng.u8(..2))), false)
        } else {
            (self.bytes(self.rig.spec.cluster.key.length as usize), false)
        };
        let before = self.model.records.get(&id).cloned();
        if let Some(before) = before.as_ref().filter(|_| self.is(Organization::Esds)) {
            record.resize(before.len(), b'e');
        }
        if self.is(Organization::Ksds) {
            let key = self.rig.spec.cluster.key;
            record[key.offset as usize..key.end()].copy_from_slice(&id);
        }
        let mut change = Logged::new(&id, before.as_deref(), (!erase).then_some(&record));
        change.via = Index(self.rng.u32(..=self.rig.spec.indexes.len() as u32));
        change.upgrade = !self.stale || self.rng.u8(..4) > 0;
        change
    }

    fn unit_of_work(&mut self, growing: bool) {
        let (saved, start) = ((self.rng.u8(..5) == 0).then(|| self.model.clone()), self.log.len());
        for _ in 0..self.rng.u8(1..16) {
            let change = self.draw(growing);
            let accepted = self.model.apply(&self.rig.spec, &change);
            match self.rig.apply(change) {
                Ok(done) if accepted => self.log.push(done),
                other => assert_eq!((accepted, kind(other)), (false, Some(ErrorKind::Duplicate))),
            }
        }
        if let Some(saved) = saved {
            for at in (start..self.log.len()).rev() {
                self.log.push(self.rig.apply(self.log[at].reversed()).unwrap());
            }
            self.model = saved;
        }
    }

    fn checkpoint_step(&mut self) {
        match self.captured.take().filter(|_| self.rng.u8(..5) > 0) {
            Some(captured) => {
                self.rig.set.finish_checkpoint(1).unwrap();
                self.log.drain(..captured);
                assert_eq!(self.rig.set.examine().unwrap().faults, [""; 0]);
            }
            None => {
                assert!(self.rig.set.begin_checkpoint().unwrap());
                self.captured = Some(self.log.len());
            }
        }
    }

    /// Cuts the power and redoes the log. Even the positions must come back.
    fn crash(&mut self) {
        let before = self.positions();
        self.rig = self.rig.on(self.rig.disk.power_on(self.rng.u64(..))).unwrap();
        self.captured = None;
        for logged in &self.log {
            let phase = if logged.phase == Phase::First { Phase::Redo } else { logged.phase };
            self.rig.apply(Logged { phase, ..logged.clone() }).unwrap();
        }
        assert_eq!(self.positions(), before);
    }

    fn indexes(&self) -> impl Iterator<Item = Index> + use<> {
        (0..=self.rig.spec.indexes.len() as u32).map(Index)
    }

    fn positions(&self) -> Vec<Bytes> {
        self.indexes()
            .flat_map(|index| self.rig.rows(index).unwrap())
            .map(|row| row.position)
            .collect()
    }

    fn rebuild(&mut self) {
        let at = self.rng.usize(..self.rig.spec.indexes.len());
        let (index, definition) = &self.rig.spec.indexes[at];
        let entry =
            |(id, record): (&Bytes, &Bytes)| Some((definition.key.of(record)?.into(), id.clone()));
        let mut entries: Vec<(Bytes, _)> = self.model.records.iter().filter_map(entry).collect();
        entries.sort();
        entries.dedup_by(|a, b| definition.unique && a.0 == b.0);
        assert_eq!(self.rig.set.build_index(*index).unwrap().indexed, entries.len() as u64);
        self.model.indexes[at] = entries;
        self.rig.examine();
        (self.log, self.captured) = (Vec::new(), None);
    }

    fn compare(&mut self) {
        for index in self.indexes() {
            let (rows, expected) = (self.rig.rows(index).unwrap(), self.model.order(index));
            assert_eq!(rows.len(), expected.len(), "{index:?}");
            for (row, (key, id)) in rows.iter().zip(expected) {
                assert!(row.position.starts_with(key), "{index:?}");
                assert_eq!((&row.id, &row.record), (id, &self.model.records[id]), "{index:?}");
            }
            self.compare_starts(index, &rows);
        }
        if self.is(Organization::Ksds) {
            let rows = self.rig.rows(Index::ADDRESS).unwrap();
            assert_eq!(rows.len(), self.model.records.len());
            self.compare_starts(Index::ADDRESS, &rows);
        }
    }

    /// Scans from positions, their prefixes and their neighbours, both ways.
    fn compare_starts(&mut self, index: Index, rows: &[Row]) {
        assert!(rows.is_sorted_by(|a, b| a.position < b.position));
        for _ in 0..rows.len().min(8) {
            let mut start = rows[self.rng.usize(..rows.len())].position.clone();
            if self.rng.bool() {
                start.truncate(self.rng.usize(..=start.len()));
            }
            start.extend(self.rng.bool().then(|| self.rng.u8(..)));
            let start = if self.rng.bool() {
                Bound::Included(&start[..])
            } else {
                Bound::Excluded(&start[..])
            };
            let scan = Scan::new(index, start);
            let within =
                |range| move |row: &&Row| RangeBounds::<[u8]>::contains(&range, &row.position[..]);
            let after = rows.iter().filter(within((start, Bound::Unbounded)));
            assert!(self.rig.scan(&scan, 12).unwrap().iter().eq(after.take(12)));
            let before = rows.iter().rev().filter(within((Bound::Unbounded, start)));
            assert!(self.rig.scan(&scan.reversed(), 12).unwrap().iter().eq(before.take(12)));
        }
    }
}

/// `FILECTL_SEEDS=N` runs more seeds.
fn check(spec: &OpenSpec) {
    let seeds = 3 * filectl_testkit::seeded::seeds();
    for seed in 0..seeds {
        println!("seed {seed}");
        let rig = Rig::new(spec, [TINY_POOL, 0, LARGE_POOL][seed as usize % 3]);
        let model = Model { indexes: vec![Vec::new(); spec.indexes.len()], ..Model::default() };
        let (rng, stale) = (Rng::with_seed(seed), seed % 2 == 1);
        let mut run = Run { rig, rng, model, log: Vec::new(), captured: None, stale };
        for round in 0..300 {
            run.unit_of_work(round % 240 < 100);
            match run.rng.u8(..100) {
                0..15 => run.checkpoint_step(),
                15..18 => run.crash(),
                18..22 => run.compare(),
                22 if !spec.indexes.is_empty() => run.rebuild(),
                _ => {}
            }
        }
        run.rig.examine();
        run.rig = run.rig.reopened();
        run.compare();
    }
}

fn indexed(mut spec: OpenSpec) -> OpenSpec {
    add_index(&mut spec, 2, 0);
    add_index(&mut spec, 12, 8).unique = true;
    add_index(&mut spec, 40, 1).upgrade = false;
    spec
}

#[test]
fn ksds_with_alternate_indexes_and_spanned_records() {
    let mut spec = indexed(spec(Organization::Ksds, 512, 1800));
    spec.cluster.key = KeyField { length: 10, offset: 3 };
    check(&spec);
}

/// Keys this long make trees of four levels out of a few hundred records.
#[test]
fn deep_ksds() {
    let mut spec = spec(Organization::Ksds, 1024, 1000);
    spec.cluster.key = KeyField { length: 255, offset: 2 };
    add_index(&mut spec, 255, 0);
    check(&spec);
}

#[test]
fn esds_with_alternate_indexes_and_spanned_records() {
    check(&indexed(spec(Organization::Esds, 512, 1800)));
}

#[test]
fn variable_rrds() {
    check(&spec(Organization::Rrds, 512, 505));
}

#[test]
fn fixed_rrds() {
    let mut spec = spec(Organization::Rrds, 512, 100);
    spec.cluster.attributes.average_length = 100;
    check(&spec);
}
