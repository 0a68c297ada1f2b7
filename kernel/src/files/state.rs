//! SET FILE: the changes of state, and of attributes.

use super::open::Opening;
use super::{File, State};
use crate::region::Region;
use crate::tables::Table;
use crate::task::Locker;
use filectl_locks::{Mode, Owner};
use filectl_types::catalog::check_name;
use filectl_types::{Busy, Condition, EnableStatus, Error, ErrorKind, Fault, FileChange};
use std::sync::Arc;

fn invalid(resp2: u32, message: String) -> Fault {
    Fault::new(Condition::InvalidRequest, resp2, message)
}

fn failed(error: Error) -> Fault {
    match error.kind() {
        ErrorKind::NotAllowed => invalid(28, error.to_string()),
        _ => Fault::new(Condition::IoError, 120, error.to_string()),
    }
}

impl State {
    fn is_pending(&self) -> bool {
        self.closing || matches!(self.enable, EnableStatus::Disabling | EnableStatus::Unenabling)
    }

    /// Completes what was waiting for the file's users, of whom there must be none.
    pub(super) fn complete(&mut self, region: &Region) {
        if self.closing {
            self.close(region);
        }
        self.enable = match self.enable {
            EnableStatus::Disabling => EnableStatus::Disabled,
            EnableStatus::Unenabling => EnableStatus::Unenabled,
            settled => settled,
        };
    }
}

impl File {
    /// Completes a pending close or disable if the file has no users left. Each user that leaves a
    /// file that is not serving calls this.
    pub fn complete_if_idle(&self, region: &Region, owner: Owner) {
        let lock = self.lock_name();
        if region.locks.try_acquire(owner, &lock, Mode::Exclusive).is_ok() {
            self.state.lock().complete(region);
            region.locks.release(owner, &lock, Mode::Exclusive);
        }
    }

    /// Runs SET FILE for a task that is not using the file, or that neither closes nor disables it.
    pub fn set(&self, locker: &mut Locker<'_>, change: &FileChange) -> Result<(), Fault> {
        let region = locker.region;
        if let Some(remote) = self.remote() {
            return Err(invalid(
                1,
                format!("{} is remote; set {} in {}", self.name, remote.name, remote.sysid),
            ));
        }
        if change.open == Some(false) || change.enabled == Some(false) {
            self.begin_stopping(region, change)?;
            self.await_users(locker, change.busy)?;
        }
        self.set_attributes(change)?;
        if change.open == Some(true) || change.enabled == Some(true) {
            self.start(locker, change)?;
        }
        let table = self.opened().and_then(|open| open.table.clone());
        if let Some(table) =
            table.filter(|_| change.open == Some(true) && change.busy != Busy::NoWait)
        {
            table.await_load(locker.cancelled);
        }
        Ok(())
    }

    /// Closes it if it has this table, at the end of whose load no exit can refuse that.
    pub fn close_table(&self, region: &Region, table: &Arc<Table>) {
        if self
            .opened()
            .is_some_and(|open| open.table.as_ref().is_some_and(|t| Arc::ptr_eq(t, table)))
        {
            let mut change = FileChange::default();
            (change.open, change.busy) = (Some(false), Busy::Force);
            // A forced change cannot fail.
            let _ = self.begin_stopping(region, &change);
            self.complete_if_idle(region, region.new_owner());
        }
    }

    fn begin_stopping(&self, region: &Region, change: &FileChange) -> Result<(), Fault> {
        let mut state = self.state.lock();
        let forced = change.busy == Busy::Force;
        let revoke = |state: &State| {
            if state.open.as_ref().is_some_and(|open| open.table.is_some()) {
                region.tables.revoke();
            }
        };
        if change.open == Some(false) {
            let closing = region.exits.around_state_change(
                self.state_change(&state, "close", forced),
                || {
                    state.closing = state.open.is_some();
                    if state.enable == EnableStatus::Enabled {
                        state.enable = EnableStatus::Unenabling;
                    }
                    state.publish();
                    Ok(())
                },
            );
            closing.map_err(failed)?;
            revoke(&state);
        }
        if change.enabled == Some(false) && state.enable != EnableStatus::Disabled {
            let disabling = region.exits.around_state_change(
                self.state_change(&state, "disable", forced),
                || {
                    state.enable = EnableStatus::Disabling;
                    state.publish();
                    Ok(())
                },
            );
            disabling.map_err(failed)?;
            revoke(&state);
        }
        Ok(())
    }

    fn await_users(&self, locker: &mut Locker<'_>, busy: Busy) -> Result<(), Fault> {
        let (region, lock) = (locker.region, self.lock_name());
        if busy == Busy::NoWait {
            self.complete_if_idle(region, locker.owner);
            return Ok(());
        }
        if busy == Busy::Force {
            let abend =
                Fault::abend(b"AFCY", format!("SET FILE({}) FORCE purged the task", self.name));
            let users = region.tasks.of(&region.locks.holders(&lock));
            region.tasks.purge(region, &users, &abend, Some(locker.cancelled));
        }
        locker.acquire(&lock, Mode::Exclusive, &self.name, false)?;
        self.state.lock().complete(region);
        region.locks.release(locker.owner, &lock, Mode::Exclusive);
        Ok(())
    }

    fn set_attributes(&self, change: &FileChange) -> Result<(), Fault> {
        let FileChange { dsname, permit, forbid, strings, empty_on_open, .. } = change;
        if dsname.is_none()
            && (*permit | *forbid).is_empty()
            && strings.is_none()
            && empty_on_open.is_none()
        {
            return Ok(());
        }
        let (name, mut state) = (&self.name, self.state.lock());
        if state.open.is_some() {
            return Err(invalid(2, format!("{name} must be closed before its attributes change")));
        }
        if state.enable == EnableStatus::Enabled {
            return Err(invalid(
                3,
                format!("{name} must be disabled or unenabled before its attributes change"),
            ));
        }
        if let Some(strings) = strings.filter(|strings| !(1..=255).contains(strings)) {
            return Err(invalid(13, format!("STRINGS({strings}) is not from 1 to 255")));
        }
        if let Some(dsname) = dsname {
            let dsname = dsname.trim_end().to_ascii_uppercase();
            check_name(&dsname).map_err(|cause| invalid(0, format!("DSNAME: {cause}")))?;
            state.config.dsname = Some(dsname);
        }
        state.config.operations = (state.config.operations | *permit) - *forbid;
        state.config.strings = strings.or(state.config.strings);
        state.empty_on_open = empty_on_open.unwrap_or(state.empty_on_open);
        Ok(())
    }

    fn start(&self, locker: &mut Locker<'_>, change: &FileChange) -> Result<(), Fault> {
        let pending =
            || invalid(22, format!("{} is still waiting for its users to finish", self.name));
        if self.state.lock().is_pending() {
            return Err(pending());
        }
        if change.open == Some(true) {
            let how = if change.busy == Busy::NoWait { Opening::NoWait } else { Opening::Asked };
            let opened = self.open(locker, how);
            opened.map_err(|error| {
                failed(error.at(format_args!("{} cannot be opened", self.name)))
            })?;
        }
        let mut state = self.state.lock();
        let reopened = change.open == Some(true) && state.enable == EnableStatus::Unenabled;
        if state.is_pending() {
            return Err(pending());
        } else if !reopened
            && (change.enabled != Some(true) || state.enable == EnableStatus::Enabled)
        {
            return Ok(());
        }
        let enabling = locker.region.exits.around_state_change(
            self.state_change(&state, "enable", false),
            || {
                state.enable = EnableStatus::Enabled;
                state.publish();
                Ok(())
            },
        );
        enabling.map_err(failed)
    }
}
