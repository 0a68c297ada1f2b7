//! The table of open spheres. A sphere is open while anybody has a lease on it.

use crate::catalog::{Layout, SphereId};
use crate::plugins::Method;
use crate::recovery;
use crate::region::Region;
use crate::sphere::Sphere;
use filectl_config::{DEFAULT_ACCESS, PluginOptions};
use filectl_locks::{Kind, Name};
use filectl_log::Lsn;
use filectl_types::catalog::Organization;
use filectl_types::{Error, ErrorKind, Recovery, Result};
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::ops::Deref;
use std::sync::Arc;

#[derive(Default)]
pub struct Spheres {
    /// Held while a sphere opens or closes.
    table: Mutex<Table>,
}

#[derive(Default)]
struct Table {
    open: BTreeMap<SphereId, Slot>,
    /// Closed spheres whose checkpoints lack the log from here on.
    behind: BTreeMap<SphereId, Lsn>,
}

struct Slot {
    sphere: Arc<Sphere>,
    /// One for each lease; a file's says how it uses the sphere.
    leases: Vec<Option<Usage>>,
}

/// How a file uses its sphere. All files that are open on one must agree.
#[derive(Clone, PartialEq)]
pub struct Usage {
    pub file: String,
    pub rls: bool,
    /// `None` if it cannot make changes.
    pub recovery: Option<Recovery>,
}

/// What opens a sphere for a file.
pub struct Opener<'a> {
    pub method: &'a Method,
    pub options: &'a PluginOptions,
    pub usage: Usage,
}

/// The lock that a utility takes exclusively to keep a sphere closed to everybody else. Files
/// share it while they open, and utilities that only read share it throughout.
pub fn lock_name(id: SphereId) -> Name {
    Name { index: 1, ..Name::new(Kind::File, id, &[]) }
}

/// Keeps a sphere open until it is dropped.
pub struct Lease {
    region: Arc<Region>,
    pub sphere: Arc<Sphere>,
}

impl Lease {
    pub fn new(region: &Arc<Region>, layout: &Layout) -> Result<Self> {
        let sphere = region.spheres.lease(region, layout, None)?;
        Ok(Self { region: Arc::clone(region), sphere })
    }
}

impl Deref for Lease {
    type Target = Sphere;

    fn deref(&self) -> &Sphere {
        &self.sphere
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.region.spheres.release(&self.region, &self.sphere, None);
    }
}

impl Spheres {
    /// Opens a sphere if it is not open, recovering it if need be. `release` must follow.
    pub fn lease(
        &self,
        region: &Region,
        layout: &Layout,
        by: Option<Opener<'_>>,
    ) -> Result<Arc<Sphere>> {
        let mut table = self.table.lock();
        // Only a first open changes the format, and it does so under this mutex.
        let format = region.catalog.get().layout(layout.id).and_then(|current| current.format);
        let layout = Layout { format, ..layout.clone() };
        if let Some(by) = &by {
            let others = table.open.get(&layout.id).into_iter().flat_map(|slot| &slot.leases);
            check_agreement(&layout, by, others.flatten())?;
        }
        let usage = by.as_ref().map(|by| by.usage.clone());
        if let Some(slot) = table.open.get_mut(&layout.id) {
            slot.leases.push(usage);
            return Ok(Arc::clone(&slot.sphere));
        }
        let id = layout.id;
        let sphere = Arc::new(open(region, layout, by, table.behind.get(&id).copied())?);
        table.behind.remove(&id);
        table.open.insert(id, Slot { sphere: Arc::clone(&sphere), leases: vec![usage] });
        Ok(sphere)
    }

    /// Creates a data table's sphere. `release` must follow.
    pub fn create_in_memory(
        &self,
        region: &Region,
        layout: Layout,
        method: &Method,
        options: &PluginOptions,
    ) -> Result<Arc<Sphere>> {
        let mut table = self.table.lock();
        // A swap may have come since the caller looked.
        let method = region.plugins.method(&method.capabilities.name)?;
        let sphere = Arc::new(Sphere::open(region, layout, method, options)?);
        table
            .open
            .insert(sphere.layout.id, Slot { sphere: Arc::clone(&sphere), leases: vec![None] });
        Ok(sphere)
    }

    /// A data table's sphere, if it still exists. `release` must follow.
    pub fn lease_in_memory(&self, id: SphereId) -> Option<Arc<Sphere>> {
        let mut table = self.table.lock();
        let slot = table.open.get_mut(&id).filter(|slot| slot.sphere.in_memory)?;
        slot.leases.push(None);
        Some(Arc::clone(&slot.sphere))
    }

    /// Ends a lease. The last one checkpoints the sphere and closes it.
    pub fn release(&self, region: &Region, sphere: &Sphere, usage: Option<&Usage>) {
        let mut table = self.table.lock();
        let id = sphere.layout.id;
        let Some(Slot { leases, .. }) = table.open.get_mut(&id) else { return };
        if let Some(at) = leases.iter().position(|lease| lease.as_ref() == usage) {
            leases.swap_remove(at);
        }
        if leases.is_empty() {
            table.close(region, id);
        }
    }

    /// Closes every sphere, whoever has a lease.
    pub fn close_all(&self, region: &Region) {
        let mut table = self.table.lock();
        while let Some(&id) = table.open.keys().next() {
            table.close(region, id);
        }
    }

    pub fn all(&self) -> Vec<Arc<Sphere>> {
        self.hold_still(|open| open)
    }

    /// Runs `act` on the open spheres, while none opens or closes.
    pub fn hold_still<R>(&self, act: impl FnOnce(Vec<Arc<Sphere>>) -> R) -> R {
        let table = self.table.lock();
        act(table.open.values().map(|slot| Arc::clone(&slot.sphere)).collect())
    }

    pub fn is_open(&self, id: SphereId) -> bool {
        self.table.lock().open.contains_key(&id)
    }

    /// Notes that a closed sphere lacks the log from `first` on.
    pub fn note_behind(&self, id: SphereId, first: Lsn) {
        self.table.lock().behind.entry(id).or_insert(first);
    }

    /// Copies the records of closed spheres out of the log, and returns the first record that any
    /// sphere still needs from it.
    pub fn first_needed(&self, region: &Region) -> Option<Lsn> {
        let mut table = self.table.lock();
        let catalog = region.catalog.get();
        table.behind.retain(|&id, first| {
            catalog.layout(id).is_some()
                && recovery::set_aside(region, id, *first)
                    .inspect_err(|error| tracing::warn!("cannot set log records aside: {error}"))
                    .is_err()
        });
        let open = table.open.values().filter_map(|slot| slot.sphere.first_unsaved());
        open.chain(table.behind.values().copied()).min()
    }
}

impl Table {
    fn close(&mut self, region: &Region, id: SphereId) {
        let Some(Slot { sphere, .. }) = self.open.remove(&id) else { return };
        if let Err(error) = sphere.save(region) {
            tracing::warn!("no checkpoint at close; the log keeps the changes: {error}");
        }
        self.behind.extend(sphere.close().map(|first| (id, first)));
    }
}

fn check_agreement<'a>(
    layout: &Layout,
    by: &Opener<'_>,
    others: impl Iterator<Item = &'a Usage>,
) -> Result<()> {
    let name = &layout.cluster.name;
    if let Some(format) = layout.format.as_ref().filter(|format| *format != by.method.format()) {
        let access = &by.method.capabilities.name;
        return refuse(format!(
            "{name} is stored by access `{format}`, which `{access}` cannot read"
        ));
    }
    check_usages(layout, &by.usage, others)
}

fn refuse(message: String) -> Result<()> {
    Err(Error::new(ErrorKind::InUse, message))
}

/// Fails unless a file may use a sphere as it wants to, beside those that are open on it.
pub fn check_usages<'a>(
    layout: &Layout,
    mine: &Usage,
    mut others: impl Iterator<Item = &'a Usage>,
) -> Result<()> {
    let name = &layout.cluster.name;
    others.try_for_each(|other| match (other.recovery, mine.recovery) {
        _ if other.rls != mine.rls => {
            let mode = if other.rls { "RLS" } else { "non-RLS" };
            refuse(format!(
                "{name} is open in {mode} mode through file {}; close that first",
                other.file
            ))
        }
        (Some(theirs), Some(ours)) if theirs != ours => refuse(format!(
            "{name} is open through file {} with recovery = \"{}\", and this file has \"{}\"",
            other.file,
            theirs.name(),
            ours.name()
        )),
        _ => Ok(()),
    })
}

/// How a utility or recovery opens a sphere: as a file that names it would.
pub fn default_opening(region: &Region, layout: &Layout) -> Result<(Method, PluginOptions)> {
    let catalog = region.catalog.get();
    let definitions = region.files.definitions.load_full();
    let names_it = |dsname: &String| {
        catalog.view(dsname).is_ok_and(|view| view.layout.cluster.name == layout.cluster.name)
    };
    let files = definitions.values().filter(|file| file.dsname.as_ref().is_some_and(names_it));
    let mut openings =
        files.filter_map(|file| Some((region.plugins.method(&file.access).ok()?, file)));
    let direct = layout.cluster.organization == Organization::Direct;
    let stores_it = |method: &Method| match &layout.format {
        Some(format) => format == method.format(),
        None => !method.capabilities.in_memory && method.capabilities.direct == direct,
    };
    match openings.find(|(method, _)| stores_it(method)) {
        Some((method, file)) => Ok((method, file.options.clone())),
        None => {
            let method = region.plugins.method(layout.format.as_deref().unwrap_or(DEFAULT_ACCESS));
            Ok((method.map_err(|error| error.at(&layout.cluster.name))?, PluginOptions::new()))
        }
    }
}

fn open(
    region: &Region,
    layout: Layout,
    by: Option<Opener<'_>>,
    behind: Option<Lsn>,
) -> Result<Sphere> {
    let (method, options) = match by {
        // A swap may have replaced the build since the file looked it up.
        Some(by) => (region.plugins.method(&by.method.capabilities.name)?, by.options.clone()),
        None => default_opening(region, &layout)?,
    };
    let sphere = Sphere::open(region, layout, method.clone(), &options)?;
    let Layout { id, format, cluster, .. } = &sphere.layout;
    // A sphere that is to replace another is cataloged by whoever fills it.
    if format.is_none() && region.catalog.get().layout(*id).is_some() {
        region.catalog.update(&region.log, |catalog| {
            catalog.store(&cluster.name, *id, Some(method.format()));
            Ok(())
        })?;
    }
    recovery::catch_up(region, &sphere, behind)?;
    Ok(sphere)
}
