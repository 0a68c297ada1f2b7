//! Opening and closing a file.

use super::{File, State};
use crate::catalog::{DataSetState, SphereId, View};
use crate::recovery::remove_discarded;
use crate::region::Region;
use crate::sphere::Sphere;
use crate::spheres::{self, Opener, Usage};
use crate::task::{self, Locker};
use crate::utilities;
use filectl_config::FileConfig;
use filectl_locks::{Mode, Refusal};
use filectl_plugin::{AccessMethod, ReadIntegrity};
use filectl_types::{
    Condition, EnableStatus, Error, ErrorKind, Fault, Operations, Recovery, Result,
};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// A file from one open to its close. Tasks keep it, so a request needs no table.
pub struct OpenFile {
    /// Whether it takes new users: it is open and enabled, and nothing is pending.
    serving: AtomicBool,
    pub sphere: Arc<Sphere>,
    pub view: View,
    pub config: FileConfig,
    pub can: AccessMethod,
    pub recoverable: bool,
    pub read_integrity: ReadIntegrity,
    /// Whether requests take exclusive control of control intervals.
    pub ci_lock: bool,
    /// It is one task's allocation, and perhaps one that keeps all others from the sphere.
    pub allocated: bool,
    pub exclusive: bool,
    usage: Usage,
}

impl OpenFile {
    #[inline]
    pub fn is_serving(&self) -> bool {
        self.serving.load(Ordering::SeqCst)
    }
}

impl State {
    /// Tells tasks whether the file takes new users.
    pub(super) fn publish(&self) {
        let serving = self.enable == EnableStatus::Enabled && !self.closing;
        self.open.iter().for_each(|open| open.serving.store(serving, Ordering::SeqCst));
    }

    /// Closes the file, which must have no users.
    pub(super) fn close(&mut self, region: &Region) {
        self.closing = false;
        if let Some(open) = self.open.take() {
            open.serving.store(false, Ordering::SeqCst);
            region.spheres.release(region, &open.sphere, Some(&open.usage));
        }
    }
}

impl File {
    /// The open file for a new user, after an implicit open if need be.
    pub fn admit(&self, locker: &mut Locker<'_>) -> Result<Arc<OpenFile>, Fault> {
        let name = &self.name;
        let not_open = |message| Fault::new(Condition::NotOpen, 60, message);
        loop {
            let state = self.state.lock();
            match (state.enable, &state.open) {
                _ if state.removed => return Err(task::file_not_found(locker.region, name, 1)),
                (EnableStatus::Disabled | EnableStatus::Disabling, _) => {
                    let message =
                        format!("{name} is disabled; SET FILE({name}) ENABLED enables it");
                    return Err(Fault::new(Condition::Disabled, 50, message));
                }
                (EnableStatus::Enabled, Some(open)) => return Ok(Arc::clone(open)),
                (EnableStatus::Enabled, None) => {}
                _ => {
                    return Err(not_open(format!(
                        "{name} was closed; SET FILE({name}) OPEN opens it"
                    )));
                }
            }
            drop(state);
            let opened = self.open(locker, true);
            opened.map_err(|error| not_open(format!("{name} cannot be opened: {error}")))?;
        }
    }

    /// Opens the file unless it is open, or the open is `implicit` and it is no longer enabled.
    pub(super) fn open(&self, locker: &mut Locker<'_>, implicit: bool) -> Result<()> {
        let region = locker.region;
        loop {
            let state = self.state.lock();
            let id = view_of(region, &state.config)?.layout.id;
            let mode = if state.empty_on_open { Mode::Exclusive } else { Mode::Shared };
            drop(state);
            let lock = spheres::lock_name(id);
            locker.wait(&lock, mode, &self.name).map_err(held_by_utility)?;
            let settled = self.open_held(region, id, mode, implicit);
            region.locks.release(locker.owner, &lock, mode);
            if mode == Mode::Exclusive {
                remove_discarded(region);
            }
            if settled? {
                return Ok(());
            }
        }
    }

    /// Returns false if the definition changed while the sphere's lock was being taken.
    fn open_held(&self, region: &Region, id: SphereId, held: Mode, implicit: bool) -> Result<bool> {
        region.check_running()?;
        let mut state = self.state.lock();
        if state.open.is_some()
            || state.removed
            || (implicit && state.enable != EnableStatus::Enabled)
        {
            return Ok(true);
        }
        let view = view_of(region, &state.config)?;
        if view.layout.id != id || state.empty_on_open != (held == Mode::Exclusive) {
            return Ok(false);
        }
        let change = self.state_change(&state, "open", false);
        let open = region.exits.around_state_change(change, || {
            view.check_usable()?;
            if state.empty_on_open {
                utilities::empty(region, &view.layout)?;
            }
            self.open_sphere(region, &state.config, view_of(region, &state.config)?)
        })?;
        state.open = Some(Arc::new(open));
        state.publish();
        drop(state);
        region.units.retry(region, id);
        Ok(true)
    }

    pub(super) fn open_sphere(
        &self,
        region: &Region,
        config: &FileConfig,
        view: View,
    ) -> Result<OpenFile> {
        let method = region.plugins.method(&config.access)?;
        let plan = method.plan(&self.name, config)?;
        let (cluster, can) = (&view.layout.cluster, method.capabilities.clone());
        let recovery = cluster.log.unwrap_or(config.recovery);
        if recovery != config.recovery && config.recovery != Recovery::default() {
            let (file, name, logged) = (&self.name, &cluster.name, recovery.name());
            tracing::warn!(
                "file {file}: the catalog's LOG for {name} wins, so recovery is \"{logged}\""
            );
        }
        let updatable =
            config.operations.intersects(Operations::ADD | Operations::UPDATE | Operations::DELETE);
        let rls = can.record_level_sharing;
        let barred = match view.layout.state {
            DataSetState { unavailable: true, .. } => Some(("unavailable", "AVAILABLE")),
            DataSetState { quiesced: true, .. } if rls => Some(("quiesced", "UNQUIESCED")),
            _ => None,
        };
        if let Some((state, remedy)) = barred {
            let message =
                format!("{0} is {state}; SET DSNAME({0}) {remedy} changes that", cluster.name);
            return Err(Error::new(ErrorKind::InUse, message));
        }
        let usage = Usage { file: self.name.clone(), rls, recovery: updatable.then_some(recovery) };
        let read_integrity = if rls { plan.read_integrity } else { ReadIntegrity::Uncommitted };
        let opener = Opener { method: &method, options: &config.options, usage: usage.clone() };
        Ok(OpenFile {
            sphere: region.spheres.lease(region, &view.layout, Some(opener))?,
            serving: AtomicBool::new(false),
            ci_lock: region.config.region.ci_lock && can.control_intervals && !rls,
            recoverable: recovery != Recovery::None,
            config: config.clone(),
            allocated: false,
            exclusive: false,
            read_integrity,
            view,
            can,
            usage,
        })
    }

    pub fn opened(&self) -> Option<Arc<OpenFile>> {
        self.state.lock().open.clone()
    }

    /// Closes it for a utility that holds its lock. If it is enabled, its next request opens it.
    pub fn yield_to_utility(&self, region: &Region) {
        self.close_by_force(region, &mut self.state.lock());
    }

    pub(super) fn close_by_force(&self, region: &Region, state: &mut State) {
        if state.open.is_some() {
            // A forced change cannot be refused, and this one cannot fail.
            let _ =
                region.exits.around_state_change(self.state_change(state, "close", true), || {
                    state.close(region);
                    Ok(())
                });
        }
        state.complete(region);
    }
}

pub(super) fn view_of(region: &Region, config: &FileConfig) -> Result<View> {
    let unnamed = || Error::new(ErrorKind::Config, "it has no `dsname`");
    region.catalog.get().view(config.dsname.as_ref().ok_or_else(unnamed)?)
}

fn held_by_utility(_: Refusal) -> Error {
    Error::new(ErrorKind::InUse, "a load, an IDCAMS command or a batch program has its data set")
}

/// Opens the files that ask for it. One that fails stays closed, and tries again at its first use.
pub fn open_at_startup(region: &Region) {
    let never = AtomicBool::new(false);
    for file in region.files.all() {
        let wanted = file.remote().is_none() && file.state.lock().config.open_at_startup;
        let mut locker = Locker::new(region, region.new_owner(), &never);
        if wanted && let Err(error) = file.open(&mut locker, true) {
            tracing::warn!("file {} cannot be opened: {error}", file.name);
        }
    }
}
