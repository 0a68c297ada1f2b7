//! Files whose data sets are in a facility, and in a facility the files that stand in for them.

use super::open::Opening;
use super::{File, FileName, Files, OpenFile};
use crate::catalog::SphereId;
use crate::region::Region;
use crate::sharing::{Home, Shared, TABLES};
use crate::spheres;
use crate::tables::{self, Opened};
use filectl_config::FileConfig;
use filectl_locks::Mode;
use filectl_plugin::Stores;
use filectl_types::{Error, ErrorKind, Recovery, Result};
use std::sync::Arc;
use std::sync::atomic::Ordering;

/// What the name of a stand-in starts with, and that of no other file can.
const STAND_IN: char = '+';

impl File {
    pub(super) fn is_stand_in(&self) -> bool {
        self.name.starts_with(STAND_IN)
    }

    /// Opens the file if its data set or its table is in a facility, and returns whether it is.
    pub(super) fn open_if_shared(&self, region: &Region, how: Opening) -> Result<bool> {
        while region.facilities.any() {
            let config = self.config();
            let Some(open) = self.open_shared(region, &config)? else { break };
            let others = region.files.all().into_iter().filter_map(|file| file.opened());
            let others: Vec<_> =
                others.filter(|other| other.view.layout.id == open.view.layout.id).collect();
            let agreed = open.usage.iter().try_for_each(|usage| {
                spheres::check_usages(
                    &open.view.layout,
                    usage,
                    others.iter().flat_map(|other| &other.usage),
                )
            });

            let mut state = self.state.lock();
            if !state.wants_opening(how) {
                return Ok(true);
            } else if state.config != config {
                continue;
            } else if state.empty_on_open {
                let message = "EMPTYREQ is not for a data set that other regions share";
                return Err(Error::new(ErrorKind::Invalid, message));
            }
            let change = self.state_change(&state, "open", false);
            state.open =
                Some(region.exits.around_state_change(change, || agreed.map(|()| Arc::new(open)))?);
            state.publish();
            return Ok(true);
        }
        Ok(false)
    }

    /// The file as it would be open on a facility's sphere. This holds nothing there, or here.
    pub(super) fn open_shared(
        &self,
        region: &Region,
        config: &FileConfig,
    ) -> Result<Option<OpenFile>> {
        let method = &region.plugins.method(&config.access)?;
        let plan = method.plan(&self.name, config)?;
        if let Stores::NamedTable(named) = &plan.stores {
            let by = Opened { file: &self.name, config, method, no_wait: false };
            return Ok(tables::open_shared(region, &by, named)?.map(|(table, shared)| {
                let open = OpenFile::in_memory(&table.sphere, config, &method.capabilities);
                OpenFile {
                    recoverable: table.is_recoverable(),
                    table: Some(table),
                    shared: Some(shared),
                    ..open
                }
            }));
        }
        let dsname = config.dsname.as_ref().filter(|_| plan.stores != Stores::PrivateTable);
        let Some((dsname, home)) =
            dsname.and_then(|name| Some((name, region.facilities.home_of(name)?)))
        else {
            return Ok(None);
        };
        if !method.capabilities.record_level_sharing {
            let message = format!(
                "{dsname} is in {}, so its files need access = \"rls\"",
                home.connection.sysid
            );
            return Err(Error::new(ErrorKind::Config, message));
        } else if dsname.starts_with(TABLES) {
            let message = format!("{dsname} holds a CF table, so its files need access = \"cfdt\"");
            return Err(Error::new(ErrorKind::Config, message));
        }
        let (view, shared) = home.open(dsname)?;
        view.check_usable()?;
        if home.is_plugged() && view.layout.cluster.log.unwrap_or(config.recovery) == Recovery::All
        {
            let remedy = "the database's own archiving does that";
            tracing::warn!("file {}: {dsname} has no forward recovery log; {remedy}", self.name);
        }
        home.keep_forward(config)?;
        let open = self.open_sphere(region, config, (method, &config.options), plan, view)?;
        Ok(Some(OpenFile { shared: Some(shared), ..open }))
    }

    /// Lets go of an open that the facility has called stale, so that the next request opens the file
    /// afresh. Returns whether it was stale.
    pub fn forget_if_stale(&self, open: &OpenFile) -> bool {
        if open.allocated
            || !open.shared.as_ref().is_some_and(|shared| shared.stale.load(Ordering::SeqCst))
        {
            return false;
        }
        let mut state = self.state.lock();
        if let Some(open) = state.open.take_if(|current| std::ptr::eq(&**current, open)) {
            open.serving.store(false, Ordering::SeqCst);
        }
        true
    }
}

impl Files {
    /// Closes the idle files on a facility's quiesced data sets. Other regions' files close at their
    /// next request.
    pub fn close_quiesced(&self, region: &Region, home: &Arc<Home>) {
        let Ok(snapshot) = home.catalog() else { return };
        let is_quiesced = |shared: &Shared| {
            let layout = snapshot.catalog.layout(shared.target.sphere);
            Arc::ptr_eq(&shared.home, home) && layout.is_some_and(|layout| layout.state.quiesced)
        };
        let owner = region.new_owner();
        for file in self.all() {
            if file.opened().is_some_and(|open| open.shared.as_ref().is_some_and(is_quiesced))
                && region.locks.try_acquire(owner, &file.lock_name(), Mode::Exclusive).is_ok()
            {
                file.yield_to_utility(region);
                region.locks.release_all(owner);
            }
        }
    }

    /// The file through which other regions' sessions use a sphere of this one. Each of their changes
    /// says whether it is recoverable, so its `recovery` has no say in that.
    pub fn stand_in(&self, region: &Region, sphere: SphereId) -> Option<Arc<File>> {
        let catalog = region.catalog.get();
        let (dsname, _) = catalog.items.iter().find(|(_, item)| item.id == sphere)?;
        let mut stand_ins = self.stand_ins.lock();
        if let Some(file) = stand_ins.get(dsname) {
            return Some(Arc::clone(file));
        }
        let mut config = FileConfig::default();
        (config.dsname, config.access) = (Some(dsname.clone()), region.plugins.sharing_method()?);
        let name = format!("{STAND_IN}{}", stand_ins.len() + 1);
        let file = Arc::new(File::new(FileName::new(&name)?, &name, &config));
        self.table.write().insert(file.id, Arc::clone(&file));
        stand_ins.insert(dsname.clone(), Arc::clone(&file));
        Some(file)
    }
}
