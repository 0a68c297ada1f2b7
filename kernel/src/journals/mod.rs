//! Automatic journals and forward recovery logs.
//!
//! Both are streams that are copied from the durable part of the system log: in the background, and
//! by a commit that a forward recovery log must hold. Which changes go to which stream is itself
//! logged, as a [`Tie`] when a file opens, so that after a crash the copy comes out the same whatever
//! the configuration has become. The log is not trimmed past the place where the copy would start again.

mod copier;
mod freezer;
mod routes;

pub use freezer::Freezer;
pub use routes::Tie;

use crate::catalog::{Catalog, Layout, SphereId, View};
use crate::recovery::{Record, Unit};
use crate::region::Region;
use copier::Copier;
use filectl_config::{DEFAULT_FORWARD_LOG, FileConfig};
use filectl_journal::{DataSetKey, Entry, Event};
use filectl_log::Lsn;
use filectl_plugin::io::Storage;
use filectl_types::{Recovery, Result};
use parking_lot::Mutex;
use routes::Forward;
use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

/// Opens the directory of a stream, to write there alone, or else that of a backup.
pub type Volumes = Arc<dyn Fn(&Path, Volume) -> Result<Arc<dyn Storage>> + Send + Sync>;

/// What a directory outside the data directory is wanted for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Volume {
    /// It is created if need be, and no other process may write streams there.
    Streams,
    /// It exists, and may hold anything.
    Backups,
}

pub struct Journals {
    pub volumes: Volumes,
    copier: Mutex<Copier>,
    /// The spheres that may have a stream, for those who must not wait for the copier.
    tied: Mutex<BTreeSet<SphereId>>,
    /// Where backups hold the log.
    holds: Mutex<Vec<Lsn>>,
}

/// Keeps the log from its LSN on, until it is dropped.
pub struct Hold<'a>(pub Lsn, &'a Journals);

impl Drop for Hold<'_> {
    fn drop(&mut self) {
        let mut holds = self.1.holds.lock();
        if let Some(at) = holds.iter().position(|&held| held == self.0) {
            holds.swap_remove(at);
        }
    }
}

impl Journals {
    /// Fails if `open` would, without changing anything.
    pub fn check(storage: &dyn Storage) -> Result<()> {
        Copier::peek(storage).map(drop)
    }

    /// `end` is where the log ends as this run begins.
    pub fn open(storage: &dyn Storage, volumes: Volumes, end: Lsn) -> Result<Self> {
        let copier = Copier::open(storage, end)?;
        let tied = Mutex::new(copier.routes.tied.clone());
        Ok(Self { volumes, copier: Mutex::new(copier), tied, holds: Mutex::default() })
    }

    /// Ties a file that is opening to its streams. `recovery` is `None` if it has no say in that.
    pub fn file_opens(
        &self,
        region: &Region,
        (file, config): (&str, &FileConfig),
        view: &View,
        recovery: Option<Recovery>,
    ) -> Result<()> {
        let mut tie = Tie::new(&view.layout);
        (tie.file, tie.opened_as) = (file.into(), config.dsname.clone().unwrap_or_default());
        tie.journal = config.journal.as_ref().map(Into::into);
        tie.forward = match recovery {
            None => Forward::Keep,
            Some(Recovery::All) => Forward::To(forward_stream(region, &view.layout, Some(config))),
            Some(_) => Forward::Off,
        };
        if tie.streams().next().is_none() && !self.tied.lock().contains(&tie.data_set) {
            return Ok(());
        }
        self.tie(region, tie)
    }

    fn tie(&self, region: &Region, mut tie: Tie) -> Result<()> {
        tie.units = region.units.set_aside_in(tie.data_set);
        let mut copier = self.copier.lock();
        copier.tie(region, tie)?;
        self.tied.lock().clone_from(&copier.routes.tied);
        Ok(())
    }

    /// Sends a sphere's changes to this forward recovery log.
    pub fn tie_forward(&self, region: &Region, layout: &Layout, stream: &str) -> Result<()> {
        self.tie(region, Tie { forward: Forward::To(stream.into()), ..Tie::new(layout) })
    }

    /// Gives a cluster a forward recovery log for another region's sake, unless that is settled.
    pub fn keep_forward(&self, region: &Region, name: &str, stream: Option<&str>) -> Result<()> {
        let layout = &region.catalog.get().view(name)?.layout;
        if layout.cluster.log.is_some() || self.forward_of(region, layout)?.is_some() {
            return Ok(());
        }
        let stream = layout.cluster.log_stream.as_deref().or(stream);
        self.tie_forward(region, layout, stream.unwrap_or(DEFAULT_FORWARD_LOG))
    }

    /// The forward recovery log of a sphere, if it has one or its next open for update will.
    pub fn forward_of(&self, region: &Region, layout: &Layout) -> Result<Option<String>> {
        let asked = || {
            files_on(region, &region.catalog.get(), layout.id)
                .iter()
                .any(|file| file.recovery == Recovery::All)
        };
        if layout.cluster.log.map_or_else(asked, |log| log == Recovery::All) {
            return Ok(Some(forward_stream(region, layout, None)));
        } else if !self.tied.lock().contains(&layout.id) {
            return Ok(None);
        }
        let mut copier = self.copier.lock();
        copier.catch_up(region)?;
        Ok(copier.routes.forward_of(layout.id).map(Into::into))
    }

    /// Tells a sphere's streams, durably, that it is about to change behind their back.
    pub fn gap(&self, region: &Region, layout: &Layout, cause: &str) -> Result<()> {
        if !self.tied.lock().contains(&layout.id) {
            return Ok(());
        }
        let gap =
            Entry::new("", &layout.cluster.name, layout.id, Event::Gap { cause: cause.into() });
        note(region, gap, true)
    }

    /// Copies all that has been logged.
    pub fn catch_up(&self, region: &Region) -> Result<()> {
        self.copier.lock().catch_up(region)
    }

    /// Copies all that has been logged. Returns a stream's directory, and the position of its next
    /// entry if this region is writing it.
    pub fn stream(&self, region: &Region, name: &str) -> Result<(Arc<dyn Storage>, Option<u64>)> {
        let mut copier = self.copier.lock();
        copier.catch_up(region)?;
        let next = copier.routes.streams.get(name).map(|place| place.next);
        Ok((copier.directory(region, name)?, next))
    }

    /// Returns once the streams hold the durable log up to `end`, so that a commit outlives the data
    /// directory. If they cannot be written the commit stands, and the system log keeps it for them.
    pub fn await_copy(&self, region: &Region, end: Lsn) {
        self.copier.lock().reach(region, end);
    }

    /// The background's share: copies what is durable.
    pub fn tick(&self, region: &Region) {
        self.copier.lock().tick(region);
    }

    /// Copies all that it can, and returns the first record that streams or backups still need.
    pub fn first_needed(&self, region: &Region) -> Option<Lsn> {
        let mut copier = self.copier.lock();
        let copied = copier.settle(region);
        self.tied.lock().clone_from(&copier.routes.tied);
        self.holds.lock().iter().copied().chain(copied).min()
    }

    /// Holds the log from where the oldest open unit of work began.
    pub fn hold(&self, region: &Region) -> Hold<'_> {
        // Under the mutex, or a trim could pass it between the look and the push.
        let (mut holds, end) = (self.holds.lock(), region.log.end());
        let first = region.units.first_needed().map_or(end, |first| first.min(end));
        holds.push(first);
        Hold(first, self)
    }

    /// The data set that a sphere descends from by restores, which may be itself.
    pub fn origin(&self, region: &Region, id: SphereId) -> DataSetKey {
        let known = self.copier.lock().routes.origins.get(&id).copied();
        known.unwrap_or(key(region, id))
    }

    pub fn set_origin(&self, region: &Region, id: SphereId, origin: DataSetKey) -> Result<()> {
        self.copier.lock().set_origin(region, id, origin)
    }
}

pub fn key(region: &Region, id: SphereId) -> DataSetKey {
    DataSetKey { region: region.control.uuid(), id }
}

/// Logs an entry for the streams of its file or data set.
pub fn note(region: &Region, entry: Entry, sync: bool) -> Result<()> {
    let lsn = Unit::log_alone(region, &Record::Noted(entry))?;
    if sync { region.log.flush(Lsn(lsn.0 + 1)) } else { region.log.relieve() }
}

/// The definitions of the region's files that lead to a sphere of this catalog.
pub fn files_on(region: &Region, catalog: &Catalog, id: SphereId) -> Vec<FileConfig> {
    let files = region.files.definitions.load_full();
    let names_it = |dsname: &String| catalog.view(dsname).is_ok_and(|view| view.layout.id == id);
    files.values().filter(|file| file.dsname.as_ref().is_some_and(names_it)).cloned().collect()
}

/// All of a cluster's files get the same answer, so that it has one stream.
fn forward_stream(region: &Region, layout: &Layout, opener: Option<&FileConfig>) -> String {
    let named = || {
        files_on(region, &region.catalog.get(), layout.id)
            .iter()
            .chain(opener)
            .find_map(|f| f.forward_log.clone())
    };
    layout.cluster.log_stream.clone().or_else(named).unwrap_or_else(|| DEFAULT_FORWARD_LOG.into())
}
