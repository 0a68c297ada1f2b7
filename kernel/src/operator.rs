//! Operator commands: what is running, who waits for whom, and the states of data sets.

use crate::catalog::{Catalog, Item, SphereId, View};
use crate::files::File;
use crate::region::Region;
use crate::utilities;
use filectl_locks::{Kind, Name, Owner};
use filectl_types::catalog::Entry;
use filectl_types::service::{
    DataSetChange, DataSetStatus, FileStatistics, LockStatus, UnitStatus, Wait,
};
use filectl_types::{Command, Condition, Error, ErrorKind, Fault, Result, TaskId};
use std::sync::Arc;

fn task_ids(owners: &[Owner]) -> Vec<TaskId> {
    owners.iter().map(|owner| TaskId(owner.0)).collect()
}

pub fn waits(region: &Region) -> Vec<Wait> {
    let here = region.locks.waits().into_iter();
    let here = here.map(|wait| Wait::new(TaskId(wait.owner.0), task_ids(&wait.blockers)));
    here.chain(region.connections.waits()).collect()
}

pub fn purge(region: &Region, task: TaskId) -> Result<()> {
    let cells = region.tasks.of(&[Owner(task.0)]);
    if cells.is_empty() {
        return Err(Error::new(ErrorKind::NotFound, format!("there is no task {task}")));
    }
    region.tasks.purge(region, &cells, &Fault::abend(b"AFCY", "the task was purged"), None);
    Ok(())
}

pub fn units(region: &Region) -> Vec<UnitStatus> {
    let mut units = region.units.statuses(region);
    let in_flight = region
        .units
        .in_flight()
        .into_iter()
        .filter(|(id, _)| units.iter().all(|unit| unit.id != *id));
    let in_flight: Vec<_> = in_flight
        .map(|(id, owner)| {
            let task = Some(TaskId(owner.0));
            UnitStatus { id, state: "inflight".into(), task, dsnames: Vec::new(), cause: None }
        })
        .collect();
    units.extend(in_flight);
    units
}

pub fn locks(region: &Region, limit: usize) -> Vec<LockStatus> {
    let (catalog, files) = (region.catalog.get(), region.files.all());
    let spheres = region.spheres.all();
    let resource = |name: &Name| {
        let id = if name.kind == Kind::Record && name.index != 0 {
            name.index.into()
        } else {
            name.space
        };
        let file =
            files.iter().find(|file| file.lock_name() == *name || file.strings_name() == *name);
        let item = catalog.items.values().find(|item| item.id == id);
        file.map(|file| file.name.as_str())
            .or(item.map(|item| item.entry.name()))
            .or(spheres
                .iter()
                .find(|sphere| sphere.layout.id == id)
                .map(|table| table.layout.cluster.name.as_str()))
            .unwrap_or("?")
            .to_owned()
    };
    let status = |lock: filectl_locks::Status| LockStatus {
        kind: lock.name.kind.name().into(),
        resource: resource(&lock.name),
        key: lock.name.key.to_vec(),
        exclusive: lock.exclusive,
        retained: lock.retained,
        holders: task_ids(&lock.holders),
        waiters: task_ids(&lock.waiters),
    };
    region.locks.statuses(limit).into_iter().map(status).collect()
}

pub fn data_sets(region: &Region) -> Vec<DataSetStatus> {
    let mut all = describe(&region.catalog.get(), |id| region.units.retained_in(id).is_some());
    count_files(region, &mut all);
    all
}

/// What a catalog alone says of its data sets.
pub fn describe(catalog: &Catalog, is_retained: impl Fn(SphereId) -> bool) -> Vec<DataSetStatus> {
    let status = |item: &Item| {
        let dsname = item.entry.name().to_owned();
        let View { layout, is_path, .. } = catalog
            .view(&dsname)
            .ok()
            .filter(|_| !matches!(item.entry, Entry::AlternateIndex(_)))?;
        Some(DataSetStatus {
            path: is_path,
            access: layout.format,
            file_count: 0,
            recovery: layout.cluster.log,
            available: !layout.state.unavailable,
            quiesced: layout.state.quiesced,
            retained_locks: is_retained(layout.id),
            base_dsname: layout.cluster.name,
            dsname,
        })
    };
    catalog.items.values().filter_map(status).collect()
}

/// Adds what the region's files say of them.
pub fn count_files(region: &Region, data_sets: &mut [DataSetStatus]) {
    let files: Vec<_> = region.files.all().iter().map(|file| file.config()).collect();
    for status in data_sets {
        let mut named = files.iter().filter(|file| file.dsname.as_ref() == Some(&status.dsname));
        status.file_count = named.clone().count() as u64;
        status.recovery = status.recovery.or(named.next().map(|file| file.recovery));
    }
}

/// SET DSNAME.
pub fn set_data_set(region: &Arc<Region>, name: &str, change: &DataSetChange) -> Result<()> {
    let layout = region.catalog.get().view(name)?.layout;
    let id: SphereId = layout.id;
    let set = |unavailable: Option<bool>, quiesced: Option<bool>| {
        if unavailable.is_none() && quiesced.is_none() {
            return Ok(());
        }
        region.catalog.update(&region.log, |catalog| catalog.set_state(name, unavailable, quiesced))
    };
    let unavailable = change.available.map(|available| !available);
    set(unavailable.filter(|on| !on), change.quiesced.filter(|on| !on))?;
    if change.retry {
        region.units.retry(region, id);
    }
    if let Some(decision) = change.decision {
        region.units.decide_in(region, id, decision)?;
    }
    if change.reset_locks {
        region.units.reset_locks(region, id)?;
    }
    set(unavailable.filter(|on| *on), change.quiesced.filter(|on| *on))?;
    if change.quiesced == Some(true) {
        utilities::close_rls_files(region, name, change.immediate)?;
    }
    Ok(())
}

pub fn statistics(file: &File) -> FileStatistics {
    let mut statistics = FileStatistics { file: file.name.clone(), ..FileStatistics::default() };
    for &command in Command::ALL {
        let counts = file.tally.total(command);
        for (condition, count) in
            Condition::ALL.iter().zip(counts.conditions).filter(|(_, count)| *count > 0)
        {
            *statistics.requests.entry(command.name().into()).or_default() += count;
            *statistics.conditions.entry(condition.name().into()).or_default() += count;
        }
        *if command == Command::Read {
            &mut statistics.read_updates
        } else {
            &mut statistics.browse_updates
        } += counts.for_update;
        statistics.seconds += counts.nanoseconds as f64 / 1e9;
    }
    statistics.waits =
        file.waits.lock().iter().map(|(kind, count)| (kind.to_string(), *count)).collect();
    statistics
}
