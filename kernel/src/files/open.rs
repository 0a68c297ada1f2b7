//! Opening and closing a file.

use super::{File, State};
use crate::catalog::{DataSetState, Layout, SphereId, View};
use crate::plugins::Method;
use crate::recovery::remove_discarded;
use crate::region::Region;
use crate::sharing::{self, Shared};
use crate::sphere::Sphere;
use crate::spheres::{self, Opener, Usage};
use crate::tables::{self, Opened, Table};
use crate::task::{self, Locker};
use crate::utilities;
use filectl_config::{FileConfig, FileJournal, PluginOptions};
use filectl_locks::{Mode, Refusal};
use filectl_plugin::{AccessMethod, FilePlan, ReadIntegrity, Stores};
use filectl_types::{
    Condition, EnableStatus, Error, ErrorKind, Fault, Operations, Recovery, Result,
};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// What opens a file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Opening {
    /// A request, or the region's start.
    Implicit,
    /// SET FILE OPEN.
    Asked,
    /// SET FILE OPEN NOWAIT.
    NoWait,
}

/// A file from one open to its close. Tasks keep it, so a request needs no table.
pub struct OpenFile {
    /// Whether it takes new users: it is open and enabled, and nothing is pending.
    pub(super) serving: AtomicBool,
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
    /// Its data table: `sphere` itself, or a cache of that.
    pub table: Option<Arc<Table>>,
    /// How it names the blocks of a direct data set.
    pub addressing: Vec<u8>,
    /// Its sphere, if that is in a facility. Then `sphere` has no store.
    pub shared: Option<Shared>,
    /// `None` if it is the table that keeps `sphere` open.
    pub(super) usage: Option<Usage>,
}

impl OpenFile {
    /// A file on a sphere that is in memory, with no recovery.
    pub fn in_memory(sphere: &Arc<Sphere>, config: &FileConfig, can: &AccessMethod) -> Self {
        Self {
            serving: AtomicBool::new(false),
            sphere: Arc::clone(sphere),
            view: View::of_base(sphere.layout.clone()),
            config: config.clone(),
            can: can.clone(),
            recoverable: false,
            read_integrity: ReadIntegrity::Uncommitted,
            allocated: false,
            exclusive: false,
            ci_lock: false,
            table: None,
            addressing: Vec::new(),
            shared: None,
            usage: None,
        }
    }

    fn release(&self, region: &Region) {
        if self.shared.is_some() {
            return;
        }
        self.table.iter().for_each(|table| region.tables.leave(region, table, &self.sphere));
        self.usage
            .iter()
            .for_each(|usage| region.spheres.release(region, &self.sphere, Some(usage)));
    }

    /// Its cache, if that is in step with its sphere.
    #[inline]
    pub fn valid_cache(&self) -> Option<&Table> {
        self.table.as_deref().filter(|table| table.kind == tables::Kind::Cache && table.is_valid())
    }

    /// Tables that are detached from a data set have no journal.
    pub fn journal(&self) -> Option<&FileJournal> {
        self.config.journal.as_ref().filter(|_| !self.sphere.in_memory)
    }

    /// Whether it may have made changes that no forward recovery log has.
    pub fn updates_unforwarded(&self) -> bool {
        self.usage.as_ref().is_some_and(|usage| usage.recovery.is_some())
            && !self.sphere.forwarded.load(Ordering::Relaxed)
    }

    #[inline]
    pub fn is_serving(&self) -> bool {
        self.serving.load(Ordering::SeqCst)
    }
}

impl State {
    pub(super) fn wants_opening(&self, how: Opening) -> bool {
        self.open.is_none()
            && !self.removed
            && (how != Opening::Implicit || self.enable == EnableStatus::Enabled)
    }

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
            open.release(region);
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
            let opened = self.open(locker, Opening::Implicit);
            opened.map_err(|error| {
                let message = format!("{name} cannot be opened: {error}");
                match error.kind() {
                    ErrorKind::NoSpace => Fault::new(Condition::NoSpace, 100, message),
                    _ => not_open(message),
                }
            })?;
        }
    }

    /// Opens the file unless it is open, or the open is implicit and it is no longer enabled.
    pub(super) fn open(&self, locker: &mut Locker<'_>, how: Opening) -> Result<()> {
        let region = locker.region;
        if self.open_if_shared(region, how)? {
            return Ok(());
        }
        loop {
            let state = self.state.lock();
            let id = self.prepare(region, &state.config)?;
            let mode = if state.empty_on_open { Mode::Exclusive } else { Mode::Shared };
            drop(state);
            let lock = spheres::lock_name(id);
            locker.wait(&lock, mode, &self.name).map_err(held_by_utility)?;
            let settled = self.open_held(region, id, mode, how);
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
    fn open_held(&self, region: &Region, id: SphereId, held: Mode, how: Opening) -> Result<bool> {
        region.check_running()?;
        let mut state = self.state.lock();
        if !state.wants_opening(how) {
            return Ok(true);
        }
        if self.prepare(region, &state.config)? != id
            || state.empty_on_open != (held == Mode::Exclusive)
        {
            return Ok(false);
        }
        let change = self.state_change(&state, "open", false);
        let open =
            region.exits.around_state_change(change, || self.open_store(region, &state, how))?;
        state.open = Some(Arc::new(open));
        state.publish();
        drop(state);
        region.units.retry(region, id);
        Ok(true)
    }

    /// Catalogs the file's data set if its first open is to, and returns the sphere whose lock the
    /// open takes. A table may do without one.
    fn prepare(&self, region: &Region, config: &FileConfig) -> Result<SphereId> {
        let plan = region.plugins.method(&config.access)?.plan(&self.name, config)?;
        if let Stores::Created(cluster) = &plan.stores {
            utilities::create(region, dsname(config)?, cluster)?;
        }
        let is_outside = |name: &String| region.facilities.home_of(name).is_some();
        if plan.stores == Stores::PrivateTable && config.dsname.as_ref().is_some_and(is_outside) {
            return Ok(0);
        }
        let id = view_of(region, config).map(|view| view.layout.id);
        if matches!(plan.stores, Stores::NamedTable(_)) { id.or(Ok(0)) } else { id }
    }

    /// Catalogs the data set of this name now, if this file's first open would.
    pub fn create_if_named(&self, region: &Region, name: &str) -> Result<()> {
        let config = self.state.lock().config.clone();
        let named = config.remote.is_none() && config.dsname.as_deref() == Some(name);
        if named { self.prepare(region, &config).map(drop) } else { Ok(()) }
    }

    pub(super) fn open_store(
        &self,
        region: &Region,
        state: &State,
        how: Opening,
    ) -> Result<OpenFile> {
        let (config, method) = (&state.config, &region.plugins.method(&state.config.access)?);
        let plan = method.plan(&self.name, config)?;
        let by = Opened { file: &self.name, config, method, no_wait: how == Opening::NoWait };
        if matches!(plan.stores, Stores::PrivateTable | Stores::NamedTable(_)) {
            if state.empty_on_open {
                return Err(Error::new(
                    ErrorKind::Invalid,
                    "EMPTYREQ is not for a table that leaves its source alone",
                ));
            }
            let table = tables::open(region, &by, &plan.stores)?;
            let open = OpenFile::in_memory(&table.sphere, config, &method.capabilities);
            return Ok(OpenFile {
                recoverable: table.is_recoverable(),
                table: Some(table),
                ..open
            });
        }
        let view = view_of(region, config)?;
        view.check_usable()?;
        if state.empty_on_open {
            utilities::empty(region, &view.layout)?;
        }
        let view = view_of(region, config)?;
        if plan.stores != Stores::Cached {
            return self.open_sphere(region, config, (method, &config.options), plan, view);
        }
        Table::check_source(&view)?;
        let source =
            region.plugins.method(spheres::default_opening(region, &view.layout)?.0.format())?;
        let open =
            self.open_sphere(region, config, (&source, &PluginOptions::new()), plan, view)?;
        let table =
            Table::cache_of(region, &by, &open.sphere).inspect_err(|_| open.release(region))?;
        Ok(OpenFile { table: Some(table), ..open })
    }

    pub(super) fn open_sphere(
        &self,
        region: &Region,
        config: &FileConfig,
        (method, options): (&Method, &PluginOptions),
        plan: FilePlan,
        view: View,
    ) -> Result<OpenFile> {
        let (cluster, can) = (&view.layout.cluster, method.capabilities.clone());
        let recovery = cluster.log.unwrap_or(config.recovery);
        if recovery != config.recovery && config.recovery != Recovery::default() {
            let (file, name, logged) = (&self.name, &cluster.name, recovery.name());
            tracing::warn!(
                "file {file}: the catalog's LOG for {name} wins, so recovery is \"{logged}\""
            );
        }
        if let Stores::Created(planned) = &plan.stores
            && cluster.organization == planned.organization
            && cluster.parameters != planned.parameters
        {
            let (file, name, form) = (&self.name, &cluster.name, &cluster.parameters);
            tracing::warn!(
                "file {file}: the catalog's form of {name} wins over the options: {form:?}"
            );
        }
        let updatable =
            config.operations.intersects(Operations::ADD | Operations::UPDATE | Operations::DELETE);
        let rls = can.record_level_sharing;
        // A quiesce makes way for batch jobs. A facility leaves it to each region to let only those in.
        let is_batch =
            self.is_stand_in() || (self.is_allocated() && sharing::is_outside(view.layout.id));
        check_available(&view.layout, rls && !is_batch)?;
        let usage = Usage { file: self.name.clone(), rls, recovery: updatable.then_some(recovery) };
        let read_integrity = if rls { plan.read_integrity } else { ReadIntegrity::Uncommitted };
        let opener = Opener { method, options, usage: usage.clone() };
        let sphere = if sharing::is_outside(view.layout.id) {
            region.journals.file_opens(region, (&self.name, config), &view, None)?;
            Arc::new(Sphere::unstored(view.layout.clone(), method, options))
        } else {
            let sphere = region.spheres.lease(region, &view.layout, Some(opener))?;
            let tied = self.tie(region, config, (&view, &sphere), usage.recovery);
            tied.inspect_err(|_| region.spheres.release(region, &sphere, Some(&usage)))?;
            sphere
        };
        Ok(OpenFile {
            sphere,
            serving: AtomicBool::new(false),
            ci_lock: region.config.region.ci_lock && can.control_intervals && !rls,
            recoverable: recovery != Recovery::None,
            config: config.clone(),
            allocated: false,
            exclusive: false,
            read_integrity,
            view,
            can,
            table: None,
            addressing: plan.addressing,
            shared: None,
            usage: Some(usage),
        })
    }

    /// Ties the file and its sphere to their streams. `recovery` is `None` if it makes no changes.
    fn tie(
        &self,
        region: &Region,
        config: &FileConfig,
        (view, sphere): (&View, &Sphere),
        recovery: Option<Recovery>,
    ) -> Result<()> {
        // Without a LOG attribute, it is other regions' files that ask for forward recovery.
        let asked = self.is_stand_in() && view.layout.cluster.log.is_none();
        region.journals.file_opens(
            region,
            (&self.name, config),
            view,
            recovery.filter(|_| !asked),
        )?;
        let forwarded = match recovery {
            None => return Ok(()),
            Some(_) if asked => region.journals.forward_of(region, &view.layout)?.is_some(),
            Some(recovery) => recovery == Recovery::All,
        };
        sphere.forwarded.store(forwarded, Ordering::Relaxed);
        Ok(())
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

pub fn dsname(config: &FileConfig) -> Result<&str> {
    config.dsname.as_deref().ok_or_else(|| Error::new(ErrorKind::Config, "it has no `dsname`"))
}

fn view_of(region: &Region, config: &FileConfig) -> Result<View> {
    region.catalog.get().view(dsname(config)?)
}

/// Fails if SET DSNAME has barred files from the data set.
pub fn check_available(layout: &Layout, rls: bool) -> Result<()> {
    let (state, remedy) = match layout.state {
        DataSetState { unavailable: true, .. } => ("unavailable", "AVAILABLE"),
        DataSetState { quiesced: true, .. } if rls => ("quiesced", "UNQUIESCED"),
        _ => return Ok(()),
    };
    let message =
        format!("{0} is {state}; SET DSNAME({0}) {remedy} changes that", layout.cluster.name);
    Err(Error::new(ErrorKind::InUse, message))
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
        if wanted && let Err(error) = file.open(&mut locker, Opening::Implicit) {
            tracing::warn!("file {} cannot be opened: {error}", file.name);
        }
    }
}
