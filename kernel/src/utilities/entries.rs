//! DEFINE, ALTER, DELETE and BLDINDEX. Each takes effect with one write of the catalog.

use super::{Claim, check_writable};
use crate::catalog::{Layout, View, rules};
use crate::region::Region;
use filectl_types::catalog::{BuildReport, Cluster, Entry};
use filectl_types::{Error, ErrorKind, Result};
use std::sync::Arc;

pub fn define(region: &Arc<Region>, mut entry: Entry) -> Result<Entry> {
    let default_ci_size = region.config.region.default_ci_size;
    // A wrong definition disturbs nobody.
    rules::settle(&region.catalog.get(), entry.clone(), None, default_ci_size)?;
    let mut _claim = None;
    if let Entry::AlternateIndex(index) = &mut entry {
        let claim = _claim.insert(Claim::exclusive(region, &index.base)?);
        index.built = claim.count_saved()? == 0 && index.upgrade;
        claim.gap("an alternate index was defined")?;
    }
    add(region, entry)
}

fn add(region: &Region, entry: Entry) -> Result<Entry> {
    let ci_size = region.config.region.default_ci_size;
    region.catalog.update(&region.log, |catalog| catalog.define(entry, ci_size))
}

/// Catalogs a data set that an access method has described, unless the name is in the catalog.
pub fn create(region: &Region, name: &str, cluster: &Cluster) -> Result<()> {
    if region.catalog.get().items.contains_key(name) {
        return Ok(());
    }
    let mut cluster = cluster.clone();
    cluster.name = name.into();
    match add(region, Entry::Cluster(cluster)) {
        Err(_) if region.catalog.get().items.contains_key(name) => Ok(()),
        added => added.map(drop),
    }
}

pub fn alter(region: &Arc<Region>, name: &str, entry: Entry) -> Result<()> {
    let has_sphere = !matches!(entry, Entry::GenerationGroup(_));
    let claim = has_sphere.then(|| Claim::exclusive(region, name)).transpose()?;
    let base_is_empty = claim.as_ref().map(Claim::count_saved).transpose()? == Some(0);
    if base_is_empty || matches!(entry, Entry::AlternateIndex(_)) {
        claim.iter().try_for_each(|claim| claim.gap("its definition was altered"))?;
    }
    let ci_size = region.config.region.default_ci_size;
    region.catalog.update(&region.log, |catalog| catalog.alter(name, entry, base_is_empty, ci_size))
}

pub fn delete(
    region: &Arc<Region>,
    name: &str,
    purge: bool,
    erase: Option<bool>,
) -> Result<Vec<Entry>> {
    if region.catalog.get().is_group(name) {
        return region.catalog.update(&region.log, |catalog| Ok(catalog.delete_group(name)));
    }
    let claim = Claim::exclusive(region, name)?;
    if matches!(region.catalog.get().item(name)?.entry, Entry::AlternateIndex(_)) {
        claim.count_saved()?;
        claim.gap("an alternate index was deleted")?;
    }
    region.catalog.update(&region.log, |catalog| catalog.delete(name, purge, erase))
}

/// Checks that BLDINDEX may run, and returns the entry as it will be afterwards.
pub fn check_buildable(
    view: &View,
    name: &str,
    is_loaded: impl FnOnce() -> Result<bool>,
) -> Result<Entry> {
    let invalid = |message| Error::new(ErrorKind::Invalid, message);
    let index = view.alternate_index();
    let mut index =
        index.ok_or_else(|| invalid(format!("{name} is not an alternate index")))?.clone();
    check_writable(&index.name, index.attributes.inhibit)?;
    if !is_loaded()? {
        let base = &view.layout.cluster.name;
        return Err(invalid(format!("{base} has never been loaded, so there is nothing to index")));
    }
    index.built = true;
    Ok(Entry::AlternateIndex(index))
}

pub fn build_index(region: &Arc<Region>, name: &str) -> Result<BuildReport> {
    let claim = Claim::exclusive(region, name)?;
    let counts =
        || claim.lease_saved()?.call(region, |store| store.statistics(filectl_plugin::Index::BASE));
    let built = check_buildable(&claim.view, name, || Ok(counts()?.ever_loaded))?;
    let lease = claim.lease_saved()?;
    claim.gap("an alternate index was built")?;
    let report = lease.call(region, |store| store.build_index(claim.view.index))?;
    lease.checkpoint(region, false, |_| Ok(()))?;
    drop(lease);
    region.catalog.update(&region.log, |catalog| catalog.replace(built.name(), built.clone()))?;
    Ok(report)
}

/// Empties a reusable cluster, whose sphere the caller has locked exclusively.
pub fn empty(region: &Region, layout: &Layout) -> Result<()> {
    let cluster = &layout.cluster;
    let name = &cluster.name;
    check_writable(name, cluster.attributes.inhibit)?;
    if !cluster.attributes.reuse {
        return Err(Error::new(ErrorKind::Invalid, format!("EMPTYREQ needs {name} to be REUSE")));
    }
    if region.spheres.is_open(layout.id) || region.units.retained_in(layout.id).is_some() {
        return Err(Error::new(
            ErrorKind::InUse,
            format!("EMPTYREQ cannot empty {name} while it is in use"),
        ));
    }
    region.journals.gap(region, layout, "it was emptied")?;
    region.catalog.update(&region.log, |catalog| {
        let id = catalog.new_id();
        catalog.store(name, id, None);
        Ok(())
    })
}
