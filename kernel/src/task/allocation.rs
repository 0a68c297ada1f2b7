//! Data sets that one task has by name, through files that only it knows.
//!
//! An allocation holds a utility's claim on the sphere, which outlasts syncpoints. With an
//! exclusive one no other task can reach a record, so none is locked. If its backout fails, the
//! locks to retain are taken from the log, as they are at restart.

use super::{FileUse, State, Task};
use crate::catalog::View;
use crate::files::File;
use crate::region::Region;
use crate::sharing::is_outside;
use crate::utilities::Claim;
use filectl_config::{DEFAULT_ACCESS, FileConfig};
use filectl_plugin::Stores;
use filectl_types::catalog::{KeyField, Organization};
use filectl_types::service::{Allocated, Allocation, Disposition, Right};
use filectl_types::{Error, ErrorKind, Operations, Recovery, Result};
use std::sync::Arc;

/// Bounds what one task can hold.
const MOST_FILES: usize = 4096;

pub struct Held {
    /// The names of its files.
    names: Vec<String>,
    /// Shared by all of the task's allocations of one sphere, or it would wait for itself.
    /// A facility's sphere has none: its records are locked as any task's are.
    claim: Option<Arc<Claim>>,
    exclusive: bool,
}

fn refuse<T>(kind: ErrorKind, message: String) -> Result<T> {
    Err(Error::new(kind, message))
}

impl Task {
    fn right_to(&self, file: &str) -> Right {
        self.cell.principal.rights.as_ref().map_or(Right::Update, |rights| rights(file))
    }

    /// The region's file that lends its settings, and the caller's rights.
    fn model(&self, allocation: &Allocation) -> Result<Option<(Arc<File>, FileConfig)>> {
        let region = &*self.region;
        if let Some(name) = &allocation.file {
            let file = self
                .file(name, 1)
                .or_else(|fault| refuse(ErrorKind::NotFound, fault.message().into()))?;
            let Some(config) = settings(region, &file) else {
                let why = format!("{name} is not a file on a cluster here; DD_{name} can name one");
                return refuse(ErrorKind::Unsupported, why);
            };
            return Ok(Some((file, config)));
        }
        let id = region.view(&allocation.dsname)?.layout.id;
        let outside = is_outside(id);
        let on_sphere = |name: &String| {
            region.facilities.home_of(name).is_some() == outside
                && region.view(name).is_ok_and(|view| view.layout.id == id)
        };
        let files = region.files.all().into_iter();
        let files = files.filter_map(|file| Some((settings(region, &file)?, file)));
        let files = files.filter(|(config, _)| config.dsname.as_ref().is_some_and(on_sphere));
        let best = files
            .max_by_key(|(config, file)| (self.right_to(&file.name), config.operations.bits()));
        Ok(best.map(|(config, file)| (file, config)))
    }

    pub(super) fn allocate_in(
        &self,
        state: &mut State,
        allocation: &Allocation,
    ) -> Result<Allocated> {
        let region = &self.region;
        let (model, mut config) = self
            .model(allocation)?
            .map_or((None, FileConfig::default()), |(file, config)| (Some(file), config));
        let dsname = config
            .dsname
            .clone()
            .filter(|_| allocation.file.is_some())
            .unwrap_or(allocation.dsname.clone());
        // Only those whose rights cover every name may do more than some file lets them.
        let right = self.right_to(model.as_ref().map_or("", |file| &file.name));
        if right == Right::None {
            let user = &self.cell.principal.user;
            return refuse(
                ErrorKind::NotAllowed,
                format!("user {user} has no right to a file on {dsname}"),
            );
        }
        let in_hand: usize = state.allocations.iter().map(|held| held.names.len()).sum();
        if in_hand + allocation.keys.len() >= MOST_FILES {
            return refuse(ErrorKind::Other, format!("a task may have {MOST_FILES} keys open"));
        }
        let view = region.view(&dsname)?;
        if model.is_none() && is_outside(view.layout.id) {
            config.access = region.plugins.sharing_method().unwrap_or(config.access);
        } else if view.layout.state.quiesced
            && !is_outside(view.layout.id)
            && region.plugins.sharing_method().as_ref() == Some(&config.access)
        {
            (config.access, config.options) = (DEFAULT_ACCESS.into(), <_>::default());
        }
        // A wrong request disturbs nobody.
        names_for(&view, &allocation.keys)?;
        let wants_all = match allocation.disposition {
            Disposition::ExclusiveUnlessRls => {
                !region.plugins.method(&config.access)?.capabilities.record_level_sharing
            }
            disposition => disposition == Disposition::Exclusive,
        };
        let (claim, exclusive) =
            state.claim(region, &dsname, &view, wants_all && right == Right::Update)?;
        let view = claim.as_ref().map_or(&view, |claim| &claim.view);
        if allocation.file.is_none() && self.right_to("") == Right::Update {
            config.operations = Operations::all();
            config.recovery = if exclusive && config.recovery == Recovery::None {
                Recovery::Backout
            } else {
                config.recovery
            };
        }
        if right < Right::Update || view.layout.cluster.attributes.inhibit {
            config.operations &= Operations::READ | Operations::BROWSE;
        }
        (config.strings, config.fixed) = (None, false);

        let mut files = Vec::new();
        for name in names_for(view, &allocation.keys)? {
            let mut config = config.clone();
            config.dsname = Some(name);
            match File::allocated(region, model.as_deref(), &dsname, config, exclusive) {
                Ok(file) => files.push(file),
                Err(error) => {
                    files.iter().for_each(|(_, file, _)| file.free(region));
                    return Err(error);
                }
            }
        }
        let first = &files[0].2;
        let allocated = Allocated {
            files: files.iter().map(|(name, ..)| name.clone()).collect(),
            cluster: first.view.layout.cluster.clone(),
            operations: config.operations,
            first_key_is_unique: !first.view.duplicates,
            recoverable: first.recoverable,
            exclusive,
        };
        files.into_iter().for_each(|(_, file, _)| state.adopt(file));
        state.allocations.push(Held { names: allocated.files.clone(), claim, exclusive });
        Ok(allocated)
    }
}

/// How to open a file's data set, if its records are in a cluster of this region.
fn settings(region: &Region, file: &File) -> Option<FileConfig> {
    let mut config = Some(file.config()).filter(|it| it.remote.is_none() && it.dsname.is_some())?;
    match region.plugins.method(&config.access).ok()?.plan(&file.name, &config).ok()?.stores {
        Stores::Cataloged => {}
        Stores::Cached => (config.access, config.options) = (DEFAULT_ACCESS.into(), <_>::default()),
        _ => return None,
    }
    Some(config)
}

/// The cluster or the index that has each key.
fn names_for(view: &View, keys: &[KeyField]) -> Result<Vec<String>> {
    let (cluster, indexes) = (&view.layout.cluster, &view.layout.indexes);
    let name = &cluster.name;
    if keys.is_empty() != (cluster.organization == Organization::Rrds) {
        let is = if keys.is_empty() { "is not" } else { "is" };
        return refuse(ErrorKind::Invalid, format!("{name} {is} a NUMBERED cluster"));
    }
    let name_for = |key: &KeyField| {
        let matching = indexes.iter().map(|(_, index)| index).filter(|index| index.key == *key);
        match matching.max_by_key(|index| (index.built, index.upgrade)) {
            _ if cluster.organization == Organization::Ksds && cluster.key == *key => {
                Ok(name.clone())
            }
            Some(index) => Ok(index.name.clone()),
            None => refuse(
                ErrorKind::Invalid,
                format!(
                    "neither {name} nor an alternate index of it has KEYS({} {})",
                    key.length, key.offset
                ),
            ),
        }
    };
    if keys.is_empty() { Ok(vec![name.clone()]) } else { keys.iter().map(name_for).collect() }
}

impl State {
    fn claim(
        &self,
        region: &Arc<Region>,
        name: &str,
        view: &View,
        exclusive: bool,
    ) -> Result<(Option<Arc<Claim>>, bool)> {
        let id = view.layout.id;
        let has_it =
            |held: &&Held| held.claim.as_ref().is_some_and(|claim| claim.view.layout.id == id);
        if is_outside(id) {
            return Ok((None, false));
        } else if let Some(held) = self.allocations.iter().find(has_it) {
            return Ok((held.claim.clone(), held.exclusive));
        }
        let on_sphere = |used: &FileUse| {
            used.counted && used.open.as_ref().is_some_and(|open| open.sphere.layout.id == id)
        };
        let exclusive = exclusive && !self.uses.iter().any(on_sphere);
        let claim =
            if exclusive { Claim::exclusive(region, name) } else { Claim::shared(region, name) };
        Ok((Some(Arc::new(claim?)), exclusive))
    }

    /// Takes the place of a file that was freed, so that a task can allocate for ever.
    fn adopt(&mut self, file: Arc<File>) {
        let used = FileUse::new(file);
        match self.uses.iter_mut().find(|used| used.file.is_freed()) {
            Some(freed) => *freed = used,
            None => self.uses.push(used),
        }
    }

    /// Ends the allocation that has this file.
    pub(super) fn free(&mut self, region: &Region, file: &str) -> Result<()> {
        let Some(at) =
            self.allocations.iter().position(|held| held.names.iter().any(|name| name == file))
        else {
            return refuse(
                ErrorKind::NotFound,
                format!("{} is not allocated", file.escape_debug()),
            );
        };
        let names = &self.allocations[at].names;
        let is_its = |used: &FileUse| names.iter().any(|name| used.file.is_named(name));
        if self.uses.iter().any(|used| is_its(used) && used.counted) {
            return refuse(
                ErrorKind::InUse,
                "the task is using the data set; issue SYNCPOINT first".into(),
            );
        }
        for used in self.uses.iter_mut().filter(|used| is_its(used)) {
            used.open = None;
            used.file.free(region);
        }
        self.allocations.remove(at);
        Ok(())
    }

    /// For a task that has ended its unit of work.
    pub(super) fn free_all(&mut self, region: &Region) {
        self.uses
            .iter()
            .filter(|used| used.file.is_allocated())
            .for_each(|used| used.file.free(region));
        self.allocations.clear();
    }
}
