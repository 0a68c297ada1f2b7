//! Loading a table in the background, with the exits XDTRD and XDTLC.
//!
//! Each load has a thread that only feeds the `concurrent` pool one batch at a time, so that
//! requests take turns with it there.

use super::{Kind, Table};
use crate::Key;
use crate::region::Region;
use crate::sharing::Home;
use crate::sphere::Sphere;
use crate::utilities::Scanner;
use filectl_config::FileConfig;
use filectl_plugin::{Admission, Change, Get, Index, Scan, Verdict};
use filectl_types::catalog::Cluster;
use filectl_types::service::Batch;
use filectl_types::{Error, ErrorKind, Result};
use foldhash::HashMap;
use std::ops::Bound;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Weak};
use std::time::Duration;

/// How soon a task that waits for a load notices that it has been purged.
const PURGE_CHECK: Duration = Duration::from_millis(20);

/// What a table is loaded from.
pub struct Source {
    sphere: Arc<Sphere>,
    /// Keeps the sphere open, unless a file does.
    _scanner: Option<Scanner>,
    /// The facility that has it, if the region does not.
    home: Option<Arc<Home>>,
}

pub(super) struct Progress {
    /// `None` once the load has read all that it will.
    source: Option<Arc<Source>>,
    /// Where the load goes on. It has dealt with every key before this.
    next: Bound<Key>,
    /// What a cache's source has made of these records since the load read its batch.
    pub overtaken: HashMap<Key, Option<Vec<u8>>>,
}

impl Progress {
    pub fn new(source: Option<Arc<Source>>) -> Self {
        Self { source, next: Bound::Unbounded, overtaken: HashMap::default() }
    }

    fn has_passed(&self, key: &[u8]) -> bool {
        match &self.next {
            Bound::Unbounded => false,
            Bound::Included(next) => *key < next[..],
            Bound::Excluded(last) => *key <= last[..],
        }
    }
}

fn shared(region: &Region) -> Result<Arc<Region>> {
    let unstarted = || Error::new(ErrorKind::Unavailable, "the region is not running");
    region.tables.region.get().and_then(Weak::upgrade).ok_or_else(unstarted)
}

impl Source {
    /// The file's `dsname`, which stays open only for as long as this lasts.
    pub fn open(region: &Region, config: &FileConfig) -> Result<Self> {
        let name = crate::files::dsname(config)?;
        let view = region.view(name)?;
        Table::check_source(&view)?;
        crate::files::check_available(&view.layout, false)?;
        if let home @ Some(_) = region.facilities.home_of(name).cloned() {
            let sphere = Sphere::unstored(
                view.layout,
                &region.plugins.method(&config.access)?,
                &config.options,
            );
            return Ok(Self { sphere: Arc::new(sphere), _scanner: None, home });
        }
        let scanner = Scanner::open(&shared(region)?, name, &[])?;
        Ok(Self { sphere: scanner.sphere(), _scanner: Some(scanner), home: None })
    }

    /// A sphere that the table's files keep open.
    pub fn held(sphere: &Arc<Sphere>) -> Self {
        Self { sphere: Arc::clone(sphere), _scanner: None, home: None }
    }

    pub fn cluster(&self) -> Cluster {
        self.sphere.layout.cluster.clone()
    }

    /// How many records a file's load will take, and their stored bytes. Both are 0 if that is
    /// hard to tell: XDTRD may leave out any number.
    pub(super) fn expected(&self, region: &Region, file: &str) -> (u64, u64) {
        if self.home.is_some() || !region.exits.covering(file).is_empty() {
            return (0, 0);
        }
        let statistics = self.sphere.call(region, |store| store.statistics(Index::BASE));
        statistics.map_or((0, 0), |statistics| (statistics.records, statistics.stored_bytes))
    }

    pub(super) fn read(
        &self,
        region: &Region,
        start: Bound<&[u8]>,
        batch: &mut Batch,
    ) -> Result<()> {
        if let Some(home) = &self.home {
            let from = match start {
                Bound::Included(key) => key.to_vec(),
                Bound::Excluded(key) => [key, &[0]].concat(),
                Bound::Unbounded => Vec::new(),
            };
            return home.scan(&self.sphere.layout.cluster.name, &from)?.next_batch(batch);
        }
        self.sphere.call(region, |store| {
            batch.clear();
            store.scan(&Scan::new(Index::BASE, start), &mut |entry| {
                batch.push(entry.id, entry.record);
                !batch.is_full()
            })
        })
    }

    fn get(&self, region: &Region, key: &[u8]) -> Result<Option<Vec<u8>>> {
        if self.home.is_some() {
            let mut batch = Batch::default();
            self.read(region, Bound::Included(key), &mut batch)?;
            return Ok(batch.get(0).filter(|(id, _)| *id == key).map(|(_, record)| record.into()));
        }
        let (get, mut record) = (Get::new(Index::BASE, key), None);
        self.sphere.call(region, |store| {
            store.get(&get, &mut |entry| record = Some(entry.record.to_vec()))
        })?;
        Ok(record)
    }
}

impl Table {
    pub(super) fn begin_load(self: &Arc<Self>, region: &Region, source: Arc<Source>) -> Result<()> {
        let (this, shared) = (Arc::clone(self), shared(region)?);
        let mut loads = region.tables.loads.lock();
        region.check_running()?;
        let cached = (self.kind == Kind::Cache).then(|| Arc::clone(&source.sphere));
        cached.iter().for_each(|source| source.set_cache(Some(Arc::clone(self))));
        let load = std::thread::Builder::new().name("table-load".into()).spawn(move || {
            let outcome = this.fill(&shared, &source);
            drop(source);
            this.end_load(&shared, outcome);
        });
        loads.retain(|load| !load.is_finished());
        loads.push(load.inspect_err(|_| cached.iter().for_each(|source| source.set_cache(None)))?);
        Ok(())
    }

    fn is_abandoned(&self, region: &Region) -> bool {
        self.closed.load(SeqCst) || region.is_stopped()
    }

    fn fill(&self, region: &Region, source: &Source) -> Result<()> {
        let mut batch = Batch::default();
        while !self.is_abandoned(region) {
            region.concurrent.run(|| self.load_batch(region, source, &mut batch))?;
            if batch.is_empty() {
                break;
            }
        }
        Ok(())
    }

    fn load_batch(&self, region: &Region, source: &Source, batch: &mut Batch) -> Result<()> {
        let start = {
            let mut load = self.load.lock();
            load.overtaken.clear();
            load.next.clone()
        };
        source.read(region, start.as_ref().map(Key::as_slice), batch)?;
        let mut record = Vec::new();
        for (key, read) in batch.iter() {
            if self.load.lock().has_passed(key) {
                continue;
            }
            read.clone_into(&mut record);
            let admission = self.screen(region, key, &mut record, true)?;
            let mut load = self.load.lock();
            if admission != Admission::Accept {
                self.gaps.store(true, SeqCst);
            } else if let Some(record) =
                load.overtaken.get(key).map_or(Some(&record), Option::as_ref)
            {
                match self.store(region, &Change::new(key, None, Some(record))) {
                    // A WRITE to a cache's source has put it there.
                    Err(error) if error.kind() == ErrorKind::Duplicate => {}
                    stored => stored?,
                }
            }
            load.next = match admission {
                Admission::SkipTo(next) if *next > *key => Bound::Included(next.into()),
                _ => Bound::Excluded(key.into()),
            };
        }
        Ok(())
    }

    /// Makes a change that no unit of work owns.
    pub(super) fn store(&self, region: &Region, change: &Change<'_>) -> Result<()> {
        self.sphere.call(region, |store| store.apply(change, &mut Vec::new()))
    }

    /// XDTRD.
    pub(super) fn screen(
        &self,
        region: &Region,
        key: &[u8],
        record: &mut Vec<u8>,
        by_load: bool,
    ) -> Result<Admission> {
        let Some(chain) = region.exits.chain() else { return Ok(Admission::Accept) };
        let (mut event, cluster) = (self.event(&self.file, key), &self.sphere.layout.cluster);
        event.by_load = by_load;
        for link in chain.iter().filter(|link| link.covers(&self.file)) {
            let mut left = record.clone();
            match link.exit.table_read(&event, &mut left).map_err(|error| link.blame(error))? {
                Admission::Accept if self.kind == Kind::Cache => {}
                Admission::Accept
                    if cluster.key.of(&left) == Some(key)
                        && left.len() <= cluster.attributes.maximum_length as usize =>
                {
                    *record = left
                }
                Admission::Accept => {
                    let message = "XDTRD changed a record's key, or made the record too long";
                    return Err(link.blame(Error::new(ErrorKind::Invalid, message)));
                }
                refusal => return Ok(refusal),
            }
        }
        Ok(Admission::Accept)
    }

    /// XDTLC: whether the table stays open.
    pub(super) fn is_kept(&self, region: &Region, failure: Option<&str>) -> bool {
        let Some(chain) = region.exits.chain() else { return true };
        let mut event = self.event(&self.file, &[]);
        event.failure = failure;
        let mut kept = true;
        for link in chain.iter().filter(|link| link.covers(&self.file)) {
            let verdict = link.exit.table_loaded(&event);
            kept &= verdict.map_err(|error| tracing::warn!("XDTLC: {}", link.blame(error)))
                == Ok(Verdict::Continue);
        }
        kept
    }

    fn end_load(self: &Arc<Self>, region: &Region, outcome: Result<()>) {
        let failure = outcome.err();
        self.gaps.fetch_or(failure.is_some() || self.is_abandoned(region), SeqCst);
        let source = self.load.lock().source.take();
        drop(source);
        if !self.is_abandoned(region) {
            let name = &self.sphere.layout.cluster.name;
            match &failure {
                None => tracing::info!("{name} has been loaded from {}", self.dsname),
                Some(error) => tracing::warn!("the load of {name} has stopped: {error}"),
            }
            // Otherwise it would deny records that exist, and nobody has asked for that.
            let lost = self.kind != Kind::Cache
                && failure.as_ref().is_some_and(|error| error.kind() != ErrorKind::TableFull);
            if !self.is_kept(region, failure.as_ref().map(Error::message)) || lost {
                self.close_files(region, lost);
            }
        }
        let mut load = self.load.lock();
        load.overtaken = HashMap::default();
        self.loading.store(false, SeqCst);
        self.loaded.notify_all();
    }

    fn close_files(self: &Arc<Self>, region: &Region, lost: bool) {
        if lost {
            // No file opens it from here on.
            let mut shared = region.tables.shared.lock();
            self.closed.store(true, SeqCst);
            if shared
                .extract_if(.., |_, (table, files)| Arc::ptr_eq(table, self) && *files == 0)
                .count()
                > 0
            {
                region.spheres.release(region, &self.sphere, None);
            }
        }
        region.files.all().iter().for_each(|file| file.close_table(region, self));
    }

    /// Whether it is loading, and not at the request of a SET FILE OPEN NOWAIT.
    pub fn is_awaited(&self) -> bool {
        self.awaited && self.is_loading()
    }

    /// Waits until the load has ended or `cancelled` is set.
    pub fn await_load(&self, cancelled: &AtomicBool) {
        let mut load = self.load.lock();
        while self.is_loading() && !cancelled.load(SeqCst) {
            self.loaded.wait_for(&mut load, PURGE_CHECK);
        }
    }

    pub fn load_has_passed(&self, key: &[u8]) -> bool {
        self.load.lock().has_passed(key)
    }

    /// The source, if the load has yet to reach this key.
    pub fn source_of(&self, key: &[u8]) -> Option<Arc<Source>> {
        let load = self.load.lock();
        load.source.clone().filter(|_| !load.has_passed(key))
    }

    /// A record as the load will store it.
    pub fn fetch_ahead(
        &self,
        region: &Region,
        source: &Source,
        key: &[u8],
    ) -> Result<Option<Vec<u8>>> {
        let Some(mut record) = source.get(region, key)? else { return Ok(None) };
        Ok((self.screen(region, key, &mut record, false)? == Admission::Accept).then_some(record))
    }
}
