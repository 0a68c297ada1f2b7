//! What the tests share.

use filectl_plugin::catalog::{AlternateIndex, Cluster, KeyField, Organization, Statistics};
use filectl_plugin::{
    Change, DataSet, ErrorKind, Get, Index, OpenSpec, Phase, Plugin, Result, Scan,
};
use filectl_testkit::sim::{SimDisk, SimHost};
use filectl_vsam_engine::Vsam;
use std::ops::Bound;
use std::sync::Arc;

pub const FILE: &str = "s.vsam";
pub const TINY_POOL: u64 = 12 * 1024;
pub const LARGE_POOL: u64 = 64 << 20;

pub type Bytes = Vec<u8>;

/// A cluster of records of any length up to `maximum`. A KSDS has an 8-byte key at offset 0.
pub fn spec(organization: Organization, ci_size: u32, maximum: u32) -> OpenSpec {
    let mut spec = OpenSpec::default();
    spec.stem = "s".into();
    spec.cluster = Cluster::new("T.BASE", organization, 1, maximum);
    spec.cluster.key = KeyField { length: 8, offset: 0 };
    spec.cluster.spanned = maximum + 7 > ci_size;
    spec.cluster.attributes.ci_size = ci_size;
    spec
}

pub fn ksds(ci_size: u32) -> OpenSpec {
    spec(Organization::Ksds, ci_size, 1 << 23)
}

/// Adds a built, non-unique UPGRADE index, numbered from 1.
pub fn add_index(spec: &mut OpenSpec, length: u32, offset: u32) -> &mut AlternateIndex {
    let number = spec.indexes.len() as u32 + 1;
    let mut index = AlternateIndex::new(&format!("T.AIX{number}"), "T.BASE");
    (index.key, index.built) = (KeyField { length, offset }, true);
    spec.indexes.push((Index(number), index));
    &mut spec.indexes.last_mut().unwrap().1
}

pub fn id(number: u64) -> Bytes {
    number.to_be_bytes().into()
}

/// A record that starts with its id, and goes on with `text` repeated.
pub fn record(number: u64, text: &str, length: usize) -> Bytes {
    let mut record = [id(number), text.repeat(length.div_ceil(text.len())).into()].concat();
    record.truncate(length);
    record
}

pub fn kind<T>(result: Result<T>) -> Option<ErrorKind> {
    result.err().map(|error| error.kind())
}

/// An entry, as a scan visits it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    pub position: Bytes,
    pub id: Bytes,
    pub record: Bytes,
    pub ci: u64,
}

/// A change, as the log would have it.
#[derive(Clone)]
pub struct Logged {
    pub id: Bytes,
    pub before: Option<Bytes>,
    pub after: Option<Bytes>,
    pub via: Index,
    pub upgrade: bool,
    pub phase: Phase,
    pub token: Bytes,
}

impl Logged {
    pub fn new(id: &[u8], before: Option<&[u8]>, after: Option<&[u8]>) -> Self {
        let (id, before, after) = (id.into(), before.map(Vec::from), after.map(Vec::from));
        Self {
            id,
            before,
            after,
            via: Index::BASE,
            upgrade: true,
            phase: Phase::First,
            token: vec![],
        }
    }

    pub fn change(&self) -> Change<'_> {
        let mut change = Change::new(&self.id, self.before.as_deref(), self.after.as_deref());
        (change.via, change.upgrade) = (self.via, self.upgrade);
        (change.phase, change.token) = (self.phase, &self.token);
        change
    }

    pub fn reversed(&self) -> Self {
        let (before, after) = (self.after.clone(), self.before.clone());
        Self { before, after, phase: Phase::Undo, ..self.clone() }
    }
}

/// An open sphere, with its disk.
pub struct Rig {
    pub disk: SimDisk,
    pub host: Arc<SimHost>,
    pub spec: OpenSpec,
    pub budget: u64,
    pub set: Box<dyn DataSet>,
}

impl Rig {
    pub fn new(spec: &OpenSpec, budget: u64) -> Self {
        Self::start(SimDisk::new(), spec, budget, true).unwrap()
    }

    pub fn start(disk: SimDisk, spec: &OpenSpec, budget: u64, create: bool) -> Result<Self> {
        let (host, mut spec) = (SimHost::new(&disk, budget), spec.clone());
        spec.create = create;
        let set = Vsam::start(host.clone())?.open(&spec)?;
        Ok(Self { disk, host, spec, budget, set })
    }

    /// The same sphere, opened on another disk.
    pub fn on(&self, disk: SimDisk) -> Result<Self> {
        Self::start(disk, &self.spec, self.budget, false)
    }

    pub fn reopened(&self) -> Self {
        self.on(self.disk.reopen()).unwrap()
    }

    pub fn apply(&self, mut logged: Logged) -> Result<Logged> {
        let mut token = logged.token.clone();
        self.set.apply(&logged.change(), &mut token)?;
        logged.token = token;
        Ok(logged)
    }

    /// Inserts, replaces or erases the record with this id.
    pub fn store(&self, number: u64, after: Option<&[u8]>) -> Result<Logged> {
        let before = self.get(Index::BASE, number)?;
        self.apply(Logged::new(&id(number), before.as_deref(), after))
    }

    pub fn put(&self, number: u64, text: &str, length: usize) -> Logged {
        self.store(number, Some(&record(number, text, length))).unwrap()
    }

    pub fn load(&self, numbers: impl IntoIterator<Item = u64>, length: usize) {
        for number in numbers {
            self.set.load(&id(number), &record(number, "load", length)).unwrap();
        }
    }

    pub fn get(&self, index: Index, number: u64) -> Result<Option<Bytes>> {
        let mut found = None;
        self.set
            .get(&Get::new(index, &id(number)), &mut |entry| found = Some(entry.record.into()))?;
        Ok(found)
    }

    pub fn scan(&self, scan: &Scan<'_>, most: usize) -> Result<Vec<Row>> {
        let mut rows = Vec::new();
        self.set.scan(scan, &mut |entry| {
            let (position, id, record) =
                (entry.position.into(), entry.id.into(), entry.record.into());
            rows.push(Row { position, id, record, ci: entry.control_interval });
            rows.len() < most
        })?;
        Ok(rows)
    }

    pub fn rows(&self, index: Index) -> Result<Vec<Row>> {
        self.scan(&Scan::new(index, Bound::Unbounded), usize::MAX)
    }

    /// The ids in an index's order.
    pub fn numbers(&self, index: Index) -> Vec<u64> {
        self.rows(index).unwrap().iter().map(|row| number(&row.id)).collect()
    }

    pub fn statistics(&self) -> Statistics {
        self.set.statistics(Index::BASE).unwrap()
    }

    pub fn checkpoint(&self, lsn: u64) -> Result<()> {
        assert!(self.set.begin_checkpoint()?);
        self.set.finish_checkpoint(lsn)
    }

    /// Takes a checkpoint, finds it sound, and returns its number of control intervals.
    pub fn examine(&self) -> u64 {
        self.checkpoint(self.set.checkpoint_lsn().unwrap() + 1).unwrap();
        let report = self.set.examine().unwrap();
        assert_eq!(report.faults, [""; 0]);
        assert_eq!(report.records, self.statistics().records);
        report.control_intervals
    }
}

pub fn number(id: &[u8]) -> u64 {
    u64::from_be_bytes(id.try_into().unwrap())
}
