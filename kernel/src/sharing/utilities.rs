//! The utilities, for a facility that stores a catalog but does not understand it. The rules are
//! those of the region's own catalog, applied to a copy that replaces it if nobody else has.

use super::plugged::{Plugged, Task};
use super::{Snapshot, Store, publish, unexpected};
use crate::catalog::{Catalog, View};
use crate::operator;
use crate::utilities::{Cursor, PATIENCE, Position, check_buildable, check_loadable};
use filectl_plugin::{DataSet, Index};
use filectl_types::catalog::{BuildReport, Entry};
use filectl_types::facility::{Answer, Call, Target};
use filectl_types::service::{Admin, Batch, DataSetChange, Refusal, Reply};
use filectl_types::service::{LoadOptions, LoadService, ScanService, TaskService};
use filectl_types::{Error, ErrorKind, Result};
use parking_lot::Mutex;

const BATCH_RECORDS: u32 = 1000;
const COMMIT_PATIENCE_MS: u64 = 30_000;

/// A session, which is backed out unless it publishes or commits.
struct Utility(Mutex<Task>);

/// A utility that has a sphere.
struct Claim {
    utility: Utility,
    view: View,
    target: Target,
}

#[derive(Clone, Copy, PartialEq)]
enum Hold {
    Shared,
    Alone,
    AloneByForce,
}

fn committed(answer: Answer) -> Result<()> {
    match answer {
        Answer::Done => Ok(()),
        Answer::Unknown(cause) => {
            Err(Error::new(ErrorKind::Unavailable, format!("the outcome is unknown: {cause}")))
        }
        Answer::Refused(_) => Err(Error::new(ErrorKind::InUse, "all `connections` are in use")),
        _ => Err(unexpected()),
    }
}

impl Utility {
    fn new(facility: &Plugged) -> Result<Self> {
        Ok(Self(Mutex::new(facility.task()?)))
    }

    fn ask(&self, call: &Call<'_>) -> Result<Answer> {
        self.0.lock().share(call)
    }

    fn read(&self) -> Result<Snapshot> {
        match self.ask(&Call::Catalog)? {
            Answer::Catalog(published) => Snapshot::new(published),
            _ => Err(unexpected()),
        }
    }

    /// Changes the catalog, and commits.
    fn update<T>(&self, change: impl Fn(&mut Catalog) -> Result<T>) -> Result<T> {
        loop {
            let Snapshot { mut catalog, published } = self.read()?;
            let value = change(&mut catalog)?;
            catalog.discarded.clear();
            let items = catalog.items.values();
            let indexes = items.filter(|item| matches!(item.entry, Entry::AlternateIndex(_)));
            let indexes = indexes.map(|item| item.id as u32).collect();
            let catalog = publish(&catalog, published.generation)?;
            match self.ask(&Call::Publish { catalog, indexes })? {
                Answer::Stale => {}
                answer => return committed(answer).map(|()| value),
            }
        }
    }
}

impl Claim {
    fn take(facility: &Plugged, name: &str, hold: Hold) -> Result<Self> {
        let limit = PATIENCE.min(facility.region()?.config.region.lock_timeout);
        let (utility, wait_ms) = (Utility::new(facility)?, limit.as_millis() as u64);
        let (alone, purge) = (hold != Hold::Shared, hold == Hold::AloneByForce);
        loop {
            let (view, target) = utility.read()?.view(name)?;
            match utility.ask(&Call::Claim { target, alone, purge, wait_ms })? {
                Answer::Done => return Ok(Self { utility, view, target }),
                Answer::Stale => {}
                _ => {
                    let name = &view.layout.cluster.name;
                    let message = format!("{name} is in use by a utility or a unit of work");
                    return Err(Error::new(ErrorKind::InUse, message));
                }
            }
        }
    }

    fn with<T>(&self, batch: u32, act: impl FnOnce(&dyn DataSet) -> Result<T>) -> Result<T> {
        let (call, layout) = (&|call: &Call<'_>| self.utility.ask(call), &self.view.layout);
        act(&Store { call, layout, target: self.target, batch, recoverable: true, limit: None })
    }

    fn is_empty(&self) -> Result<bool> {
        let (scan, mut empty) =
            (filectl_plugin::Scan::new(Index::BASE, std::ops::Bound::Unbounded), true);
        self.with(1, |store| store.scan(&scan, &mut |_| std::mem::take(&mut empty) && empty))?;
        Ok(empty)
    }
}

pub fn admin(facility: &Plugged, request: Admin) -> Result<Reply> {
    let region = facility.region()?;
    let ci_size = region.config.region.default_ci_size;
    let claim = |name: &str, hold| Claim::take(facility, name, hold);
    let read = || Utility::new(facility)?.read();
    Ok(match request {
        Admin::ReadCatalog => Reply::Catalog(read()?.published),
        Admin::ListCatalog => Reply::Entries(read()?.catalog.entries()),
        Admin::ListDataSets => Reply::DataSets(operator::describe(&read()?.catalog, |_| false)),
        Admin::Define(mut entry) => {
            read()?.catalog.define(entry.clone(), ci_size)?;
            let utility = if let Entry::AlternateIndex(index) = &mut entry {
                let claim = claim(&index.base, Hold::Alone)?;
                index.built = claim.is_empty()? && index.upgrade;
                claim.utility
            } else {
                Utility::new(facility)?
            };
            Reply::Entries(vec![utility.update(|catalog| catalog.define(entry.clone(), ci_size))?])
        }
        Admin::Alter { name, entry: group @ Entry::GenerationGroup(_) } => {
            Utility::new(facility)?.update(|it| it.alter(&name, group.clone(), false, ci_size))?;
            Reply::Done
        }
        Admin::Delete { name, .. } if read()?.catalog.is_group(&name) => {
            Reply::Entries(Utility::new(facility)?.update(|it| Ok(it.delete_group(&name)))?)
        }
        Admin::Alter { name, entry } => {
            let claim = claim(&name, Hold::Alone)?;
            let empty = claim.is_empty()?;
            claim.utility.update(|catalog| catalog.alter(&name, entry.clone(), empty, ci_size))?;
            Reply::Done
        }
        Admin::Delete { name, purge, erase } => {
            let utility = claim(&name, Hold::Alone)?.utility;
            Reply::Entries(utility.update(|catalog| catalog.delete(&name, purge, erase))?)
        }
        Admin::BuildIndex(name) => Reply::Built(build_index(&claim(&name, Hold::Alone)?, &name)?),
        Admin::Statistics(name) => {
            let claim = claim(&name, Hold::Shared)?;
            Reply::Statistics(claim.with(1, |store| store.statistics(claim.view.index))?)
        }
        Admin::Verify(name) => claim(&name, Hold::Shared).map(|_| Reply::Done)?,
        Admin::Examine(name) => Reply::Examined(
            claim(&name, Hold::Shared)?.with(BATCH_RECORDS, |store| store.examine())?,
        ),
        Admin::SetDataSet { name, change } => {
            set(facility, &name, &change).map(|()| Reply::Done)?
        }
        Admin::Backup { name, .. } | Admin::Restore { name, .. } => {
            let message = format!(
                "{name} is in a database; use its own tools, such as pg_basebackup, or unload and load"
            );
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        _ => {
            return Err(Error::new(ErrorKind::Unsupported, "a database facility does not do that"));
        }
    })
}

fn build_index(claim: &Claim, name: &str) -> Result<BuildReport> {
    let loaded = || Ok(claim.with(1, |store| store.statistics(Index::BASE))?.ever_loaded);
    let built = check_buildable(&claim.view, name, loaded)?;
    let report = claim.with(1, |store| store.build_index(claim.view.index))?;
    claim.utility.update(|catalog| catalog.replace(built.name(), built.clone())).map(|()| report)
}

fn set(facility: &Plugged, name: &str, change: &DataSetChange) -> Result<()> {
    if change.decision.is_some() {
        let message = "the database has its units of work that are in doubt; decide them there";
        return Err(Error::new(ErrorKind::Unsupported, message));
    }
    let unavailable = change.available.map(|available| !available);
    Utility::new(facility)?
        .update(|catalog| catalog.set_state(name, unavailable, change.quiesced))?;
    if change.quiesced == Some(true) {
        Claim::take(
            facility,
            name,
            if change.immediate { Hold::AloneByForce } else { Hold::Alone },
        )?;
    }
    Ok(())
}

pub struct Scanner {
    claim: Claim,
    position: Position,
}

impl Scanner {
    pub fn open(facility: &Plugged, name: &str, from: &[u8]) -> Result<Self> {
        let claim = Claim::take(facility, name, Hold::Shared)?;
        claim.view.check_usable().map(|()| Self { claim, position: Position::new(from) })
    }
}

impl ScanService for Scanner {
    fn next_batch(&mut self, batch: &mut Batch) -> Result<()> {
        let Self { claim, position } = self;
        // About what fills a batch, so that little is fetched twice.
        let records =
            Batch::FULL_BYTES as u32 / (claim.view.layout.cluster.attributes.average_length + 32);
        claim.with(records / 4 + 1, |store| position.fill(store, &claim.view, batch))
    }
}

pub struct Loader {
    claim: Claim,
    cursor: Cursor,
}

impl Loader {
    pub fn open(facility: &Plugged, name: &str, options: LoadOptions) -> Result<Self> {
        let claim = Claim::take(facility, name, Hold::Alone)?;
        if check_loadable(&claim.view, options, || claim.is_empty())? {
            claim.utility.ask(&Call::Empty(claim.target))?;
        }
        let cursor = claim.with(1, |store| Cursor::new(store, &claim.view, options))?;
        Ok(Self { claim, cursor })
    }
}

impl LoadService for Loader {
    fn add(&mut self, batch: &Batch, start: usize) -> Result<Option<Refusal>> {
        let Self { claim, cursor } = self;
        claim.with(1, |store| cursor.add_all(store, &claim.view, batch, start))
    }

    fn finish(self: Box<Self>) -> Result<()> {
        self.cursor.check()?;
        committed(self.claim.utility.ask(&Call::Commit { patience_ms: COMMIT_PATIENCE_MS })?)
    }
}
