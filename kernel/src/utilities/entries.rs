//! DEFINE, ALTER, DELETE and BLDINDEX. Each takes effect with one write of the catalog.

use super::{Claim, check_writable};
use crate::catalog::{Item, Layout, rules};
use crate::region::Region;
use filectl_types::catalog::{BuildReport, Cluster, Entry};
use filectl_types::{Error, ErrorKind, Result};
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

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
    region.catalog.update(&region.log, |catalog| {
        let entry = rules::settle(catalog, entry, None, region.config.region.default_ci_size)?;
        let item = Item {
            id: catalog.new_id(),
            format: None,
            state: Default::default(),
            entry: entry.clone(),
        };
        catalog.items.insert(entry.name().into(), item);
        Ok(entry)
    })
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

pub fn alter(region: &Arc<Region>, name: &str, mut entry: Entry) -> Result<()> {
    let has_sphere = !matches!(entry, Entry::GenerationGroup(_));
    let claim = has_sphere.then(|| Claim::exclusive(region, name)).transpose()?;
    let base_is_empty = claim.as_ref().map(Claim::count_saved).transpose()? == Some(0);
    if base_is_empty || matches!(entry, Entry::AlternateIndex(_)) {
        claim.iter().try_for_each(|claim| claim.gap("its definition was altered"))?;
    }
    region.catalog.update(&region.log, |catalog| {
        let old = catalog.item(name)?.entry.clone();
        let mut empty = base_is_empty;
        if let (Entry::AlternateIndex(old), Entry::AlternateIndex(new)) = (&old, &mut entry) {
            empty |= !old.built;
            new.built = old.built || (base_is_empty && new.upgrade);
        }
        let entry =
            rules::settle(catalog, entry, Some(name), region.config.region.default_ci_size)?;
        let reshaped = rules::check_alteration(catalog, &old, &entry, empty)?;
        let name = entry.name().to_owned();
        catalog.replace(old.name(), entry)?;
        if reshaped {
            // What is stored has the old shape, and nothing in it.
            let id = catalog.new_id();
            match old {
                Entry::Cluster(_) => catalog.store(&name, id, None),
                _ => catalog.items.get_mut(&name).into_iter().for_each(|item| item.id = id),
            }
        }
        Ok(())
    })
}

pub fn delete(
    region: &Arc<Region>,
    name: &str,
    purge: bool,
    erase: Option<bool>,
) -> Result<Vec<Entry>> {
    if region.catalog.get().is_group(name) {
        // It has no sphere to claim, so the name may have changed hands since.
        return region.catalog.update(&region.log, |catalog| {
            let group = catalog.is_group(name).then(|| catalog.items.remove(name)).flatten();
            Ok(group.into_iter().map(|item| item.entry).collect())
        });
    }
    let claim = Claim::exclusive(region, name)?;
    if matches!(region.catalog.get().item(name)?.entry, Entry::AlternateIndex(_)) {
        claim.count_saved()?;
        claim.gap("an alternate index was deleted")?;
    }
    let today = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs() / 86400;
    let removed = region.catalog.update(&region.log, |catalog| {
        let removed = catalog.remove(name);
        for Item { id, entry, .. } in &removed {
            let retained_until = match entry {
                Entry::Path(path) => path.retain_until_day,
                other => other.attributes().and_then(|attributes| attributes.retain_until_day),
            };
            if !purge && retained_until.is_some_and(|day| u64::from(day) >= today) {
                let message =
                    format!("the retention period of {} has not ended; add PURGE", entry.name());
                return Err(Error::new(ErrorKind::NotAllowed, message));
            }
            if let Entry::Cluster(cluster) = entry {
                catalog.discarded.insert(*id, erase.unwrap_or(cluster.attributes.erase));
            }
        }
        Ok(removed)
    })?;
    Ok(removed.into_iter().map(|item| item.entry).collect())
}

pub fn build_index(region: &Arc<Region>, name: &str) -> Result<BuildReport> {
    let claim = Claim::exclusive(region, name)?;
    let invalid = |message| Error::new(ErrorKind::Invalid, message);
    let (number, base) = (claim.view.index, &claim.view.layout.cluster.name);
    let index = claim.view.alternate_index();
    let mut index =
        index.ok_or_else(|| invalid(format!("{name} is not an alternate index")))?.clone();
    check_writable(&index.name, index.attributes.inhibit)?;
    let lease = claim.lease_saved()?;
    if !lease.call(region, |store| store.statistics(filectl_plugin::Index::BASE))?.ever_loaded {
        return Err(invalid(format!("{base} has never been loaded, so there is nothing to index")));
    }
    claim.gap("an alternate index was built")?;
    let report = lease.call(region, |store| store.build_index(number))?;
    lease.checkpoint(region, false, |_| Ok(()))?;
    drop(lease);
    index.built = true;
    let name = index.name.clone();
    region
        .catalog
        .update(&region.log, |catalog| catalog.replace(&name, Entry::AlternateIndex(index)))?;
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
