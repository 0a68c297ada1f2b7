//! Restoring a cluster from a backup.
//!
//! It is rebuilt and checked as a new sphere, which counts as discarded until one write of the
//! catalog puts it in the old one's place. Until then a refusal or a crash changes nothing.

use super::file::{Input, Manifest};
use super::plan::plan;
use super::roll::Roller;
use crate::catalog::{Catalog, Item, Layout, SphereId, rules, stem};
use crate::journals;
use crate::recovery::remove_discarded;
use crate::region::Region;
use crate::sphere::open_spec;
use crate::spheres;
use crate::utilities::{Claim, check_writable};
use filectl_journal::{Change, DataSetKey, Event, Reader};
use filectl_locks::{Mode, Owner};
use filectl_plugin::DataSet;
use filectl_types::catalog::Entry;
use filectl_types::service::{RestoreReport, Until};
use filectl_types::{Error, ErrorKind, Result};
use std::path::Path;
use std::sync::Arc;

/// The new sphere. Its lock keeps its files from being removed, and files from opening it.
struct Stage<'a> {
    region: &'a Region,
    owner: Owner,
    id: SphereId,
}

impl<'a> Stage<'a> {
    fn new(region: &'a Region, manifest: &Manifest) -> Result<Self> {
        let mut this = Self { region, owner: region.new_owner(), id: 0 };
        let erase =
            manifest.items.iter().any(|item| item.entry.attributes().is_some_and(|a| a.erase));
        this.id = region.catalog.update(&region.log, |catalog| {
            // Alternate indexes keep their numbers, which are in the files and in tokens.
            catalog.skip_ids(manifest.items.iter().map(|item| item.id).max().unwrap_or(0));
            let id = catalog.new_id();
            let locked =
                region.locks.try_acquire(this.owner, &spheres::lock_name(id), Mode::Exclusive);
            locked.map_err(|_| Error::new(ErrorKind::InUse, "a new data set is locked already"))?;
            catalog.discarded.insert(id, erase);
            Ok(id)
        })?;
        Ok(this)
    }
}

impl Drop for Stage<'_> {
    fn drop(&mut self) {
        self.region.locks.release_all(self.owner);
        remove_discarded(self.region);
    }
}

pub fn restore(
    region: &Arc<Region>,
    (name, path): (&str, &Path),
    until: Until,
    replace: bool,
) -> Result<RestoreReport> {
    let (directory, file) = super::directory_and_name(region, path)?;
    let mut backup = Input::open(&*directory, file, path.display().to_string())?;
    check_request(&backup.manifest, name, until).map_err(|error| error.at(path.display()))?;
    let stage = Stage::new(region, &backup.manifest)?;
    let uncommitted = backup.unpack(&*region.storage, &stem(stage.id))?;

    let manifest = &backup.manifest;
    let claim = claim_existing(region, manifest, replace)?;
    let old = claim.as_ref().map(|claim| claim.view.layout.id);
    let mut trial = Catalog::clone(&region.catalog.get());
    install(&mut trial, manifest, stage.id, old)?;
    let layout = trial.view(name)?.layout;

    let store = open_store(region, manifest, &layout)?;
    let mut report =
        RestoreReport { unix_microseconds: manifest.unix_microseconds, ..Default::default() };
    let (from, until_lsn) = roll(region, &backup, &*store, (uncommitted, until), &mut report)?;
    report.records = seal(region, &*store).map_err(|error| error.at(name))?;
    drop(store);

    announce(region, manifest, &layout, Event::Restored { from, until_lsn, replaces: old })?;
    region.catalog.update(&region.log, |catalog| install(catalog, manifest, stage.id, old))?;
    // Backouts that failed in the old sphere now have nothing left to do.
    old.into_iter().for_each(|old| region.units.retry(region, old));
    Ok(report)
}

/// Unpacks a new backup of this sphere and examines it, so that rot in the data set is found while
/// an older backup can still mend it.
pub(super) fn rehearse(region: &Region, mut backup: Input, layout: &Layout) -> Result<()> {
    let stage = Stage::new(region, &backup.manifest)?;
    backup.unpack(&*region.storage, &stem(stage.id))?;
    let layout = Layout { id: stage.id, ..layout.clone() };
    let store = open_store(region, &backup.manifest, &layout)?;
    examine(&*store).map(drop)
}

fn open_store(region: &Region, manifest: &Manifest, layout: &Layout) -> Result<Box<dyn DataSet>> {
    let spec = open_spec(layout, &manifest.access, &manifest.options, false);
    region.plugins.method(&manifest.access)?.build.instance.open(&spec)
}

fn check_request(manifest: &Manifest, name: &str, until: Until) -> Result<()> {
    let message = match until {
        _ if manifest.dsname() != name => {
            format!("it belongs to another data set: it is a backup of {}", manifest.dsname())
        }
        Until::Time(_) | Until::Position(_) if manifest.stream.is_none() => {
            format!("{name} had no forward recovery log, so it cannot be rolled forward")
        }
        Until::Time(time) if time < manifest.unix_microseconds => {
            let early = (manifest.unix_microseconds - time) as f64 / 1e6;
            format!("it was taken {early:.3} seconds after that time; restore an earlier backup")
        }
        _ => return Ok(()),
    };
    Err(Error::new(ErrorKind::Invalid, message))
}

/// Takes the cluster of the backup's name, if there is one, and makes sure that it may go.
fn claim_existing(
    region: &Arc<Region>,
    manifest: &Manifest,
    replace: bool,
) -> Result<Option<Claim>> {
    let name = manifest.dsname();
    if !matches!(region.catalog.get().item(name), Ok(Item { entry: Entry::Cluster(_), .. })) {
        return Ok(None);
    }
    // Not `Claim::exclusive`: a backout that failed for want of the data set must not bar this.
    let claim = Claim::take(region, name, Mode::Exclusive)?;
    let layout = &claim.view.layout;
    check_writable(name, layout.cluster.attributes.inhibit)?;
    claim.close_files(|_| true, false)?;
    if let Some(unit) = region.units.in_doubt_in(layout.id) {
        return Err(claim.in_use(&format!("has changes of unit of work {unit}, which is in doubt")));
    }
    let same = region.journals.origin(region, layout.id) == manifest.origin;
    if !same && !replace && claim.count_saved() != Ok(0) {
        let message = format!(
            "the backup belongs to another data set: {name} has been defined anew or emptied since, \
             or is another region's; --replace overwrites it"
        );
        return Err(Error::new(ErrorKind::Invalid, message));
    }
    Ok(Some(claim))
}

/// Leaves committed work only. Returns the data set that the store now equals, and as of which LSN.
fn roll(
    region: &Region,
    backup: &Input,
    store: &dyn DataSet,
    (uncommitted, until): (Vec<Change>, Until),
    report: &mut RestoreReport,
) -> Result<(DataSetKey, u64)> {
    let manifest = &backup.manifest;
    let stream = manifest.stream.as_ref().filter(|_| until != Until::Backup);
    report.stream = stream.map(|(name, _)| name.clone());
    let (mut roller, mut reached) =
        (Roller::new(store, uncommitted, report), (manifest.key, manifest.lsn));
    if let Some((name, start)) = stream {
        let (directory, end) = region.journals.stream(region, name)?;
        let reader = || Reader::new(Arc::clone(&directory), name, Some(*start));
        let plan = plan(backup, (name, reader(), end), until)?;
        roller.follow(&plan, reader()).map_err(|error| error.at(format_args!("stream {name}")))?;
        reached = plan.legs.last().map_or(reached, |leg| (leg.key, leg.lsns.end));
    }
    roller.undo_unfinished().map(|()| reached)
}

/// Checkpoints the store as of this region's log, checks it, and returns how many records it has.
fn seal(region: &Region, store: &dyn DataSet) -> Result<u64> {
    let lsn = region.log.end();
    region.log.flush(lsn)?;
    store.begin_checkpoint()?;
    store.finish_checkpoint(lsn.0)?;
    examine(store)
}

fn examine(store: &dyn DataSet) -> Result<u64> {
    let report = store.examine()?;
    let damaged = |fault| {
        Error::new(ErrorKind::Damaged, format!("the backup is of a damaged data set: {fault}"))
    };
    report.faults.first().map_or(Ok(report.records), |fault| Err(damaged(fault)))
}

/// Tells the streams, before the new sphere can be changed, how it came to be.
fn announce(region: &Region, manifest: &Manifest, layout: &Layout, restored: Event) -> Result<()> {
    region.journals.set_origin(region, layout.id, manifest.origin)?;
    if let Some((stream, _)) = &manifest.stream {
        region.journals.tie_forward(region, layout, stream)?;
    }
    journals::note(
        region,
        filectl_journal::Entry::new("", manifest.dsname(), layout.id, restored),
        true,
    )
}

/// Puts the backup's entries in place of the old cluster's. Later paths stay, if their entry does.
fn install(
    catalog: &mut Catalog,
    manifest: &Manifest,
    id: SphereId,
    old: Option<SphereId>,
) -> Result<()> {
    let name = manifest.dsname();
    let mut removed = Vec::new();
    if old.is_some() {
        catalog.store(name, id, None);
        removed = catalog.remove(name);
    }
    catalog.discarded.remove(&id);
    for mut item in manifest.items.iter().rev().cloned() {
        rules::check_names(catalog, &item.entry, None)?;
        if matches!(item.entry, Entry::Cluster(_)) {
            (item.id, item.state) = (id, removed.last().map(|old| old.state).unwrap_or_default());
        }
        catalog.items.insert(item.entry.name().into(), item);
    }
    for item in removed {
        if matches!(&item.entry, Entry::Path(path) if catalog.items.contains_key(&path.entry)) {
            catalog.items.entry(item.entry.name().into()).or_insert(item);
        }
    }
    Ok(())
}
