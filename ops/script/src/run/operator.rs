//! Operator commands. They need no task, so they work in a region that is at `max_tasks`.

use crate::statement::{Operation, is_generic};
use filectl_client::{Condition, Error, ErrorKind, Fault, Region, Result, TaskId};
use filectl_text::matches_pattern;
use filectl_types::service::{Admin, DataSetChange, DataSetStatus, Decision, ExitStatus};
use filectl_types::service::{LockStatus, Reply, UnitStatus};

/// The most locks that are looked at. Those with waiters and retained ones come first.
pub(crate) const MAX_LOCKS: usize = 10_000;

/// The tasks of the script, by name.
pub(crate) type Peers = Vec<(String, TaskId)>;

/// One command's view of the region.
pub(super) struct Operator<'a> {
    pub region: &'a Region,
    pub peers: &'a Peers,
    /// The name that the command gave, in upper case. It may be generic.
    pub name: &'a str,
}

/// The condition for an operator's request that failed.
pub(super) fn fault(error: Error) -> Fault {
    let (condition, resp2) = match error.kind() {
        ErrorKind::NotAllowed => (Condition::NotAuthorized, 100),
        ErrorKind::NotFound => (Condition::NotFound, 1),
        ErrorKind::Unavailable => (Condition::SysIdError, 130),
        ErrorKind::Io | ErrorKind::Damaged | ErrorKind::NoSpace => (Condition::IoError, 120),
        _ => (Condition::InvalidRequest, 0),
    };
    Fault::new(condition, resp2, error.to_string())
}

/// The list in a reply of the named kind.
macro_rules! list {
    ($operator:expr, $request:expr, $kind:ident) => {
        match $operator.region.admin($request)? {
            Reply::$kind(items) => items,
            _ => return Err(Error::new(ErrorKind::Other, "the reply does not fit the request")),
        }
    };
}

impl Operator<'_> {
    /// What there is to show: the resources asked about, or those that were changed.
    pub(super) fn run(&self, operation: &Operation) -> Result<Reply> {
        Ok(match *operation {
            Operation::ListDataSets => Reply::DataSets(self.data_sets()?),
            Operation::ListTasks => {
                let (tasks, one) = (list!(self, Admin::ListTasks, Tasks), self.task().ok());
                let fits = |id: TaskId| Some(id) == one || self.fits(&id.to_string());
                Reply::Tasks(self.select(tasks, "task", |task| fits(task.task))?)
            }
            Operation::ListUnits { shunted } => {
                let wanted = |unit: &UnitStatus| !shunted || is_shunted(unit);
                Reply::Units(self.units()?.into_iter().filter(wanted).collect())
            }
            Operation::ListLocks { waiting, retained } => {
                let mut locks: Vec<LockStatus> = list!(self, Admin::ListLocks(MAX_LOCKS), Locks);
                locks.retain(|lock| self.fits(&lock.resource) && (!retained || lock.retained));
                locks.retain(|lock| !waiting || !lock.waiters.is_empty());
                Reply::Locks(locks)
            }
            Operation::ListExits => Reply::Exits(self.exits()?),
            Operation::SetDataSet(ref change) => Reply::DataSets(self.set_data_sets(change)?),
            Operation::Purge => self.region.admin(Admin::Purge(self.task()?))?,
            Operation::Decide(decision) => self.decide(decision).map(|()| Reply::Done)?,
            Operation::SetExit { enabled } => Reply::Exits(self.set_exits(enabled)?),
        })
    }

    fn fits(&self, name: &str) -> bool {
        matches_pattern(self.name, &name.to_ascii_uppercase())
    }

    fn missing(&self, what: &str) -> Error {
        Error::new(ErrorKind::NotFound, format!("there is no {what} {}", self.name))
    }

    /// A generic name may fit nothing, but any other must be found.
    fn select<T>(&self, mut all: Vec<T>, what: &str, fits: impl Fn(&T) -> bool) -> Result<Vec<T>> {
        all.retain(fits);
        if all.is_empty() && !is_generic(self.name) { Err(self.missing(what)) } else { Ok(all) }
    }

    /// Makes every request even if some fail, and gives the first failure.
    fn set(&self, what: &str, requests: impl Iterator<Item = Admin>) -> Result<()> {
        let outcomes = requests.map(|request| self.region.admin(request).map(drop));
        outcomes.reduce(Result::and).unwrap_or_else(|| Err(self.missing(what)))
    }

    /// A number is the region's, even if a task of the script has it for a name.
    fn task(&self) -> Result<TaskId> {
        let peer = self.peers.iter().find(|(name, _)| name == self.name).map(|&(_, id)| id);
        self.name.parse().ok().map(TaskId).or(peer).ok_or_else(|| self.missing("task"))
    }

    fn data_sets(&self) -> Result<Vec<DataSetStatus>> {
        let all = list!(self, Admin::ListDataSets, DataSets);
        self.select(all, "cluster or path", |data_set| self.fits(&data_set.dsname))
    }

    fn set_data_sets(&self, change: &DataSetChange) -> Result<Vec<DataSetStatus>> {
        let mut bases: Vec<_> = self.data_sets()?.into_iter().map(|d| d.base_dsname).collect();
        bases.sort();
        bases.dedup();
        let request = |name| Admin::SetDataSet { name, change: change.clone() };
        self.set("cluster or path", bases.into_iter().map(request))?;
        self.data_sets()
    }

    fn units(&self) -> Result<Vec<UnitStatus>> {
        self.select(list!(self, Admin::ListUnits, Units), "unit of work", |u| self.fits(&u.id))
    }

    fn decide(&self, decision: Decision) -> Result<()> {
        let units = self.units()?.into_iter().filter(|u| is_shunted(u) || !is_generic(self.name));
        self.set(
            "shunted unit of work",
            units.map(|unit| Admin::Decide { unit: unit.id, decision }),
        )
    }

    fn exits(&self) -> Result<Vec<ExitStatus>> {
        self.select(list!(self, Admin::ListExits, Exits), "exit", |exit| self.fits(&exit.plugin))
    }

    /// Only its own name adds a plugin to the chain.
    fn set_exits(&self, enabled: bool) -> Result<Vec<ExitStatus>> {
        let mut plugins: Vec<_> = if is_generic(self.name) {
            self.exits()?.into_iter().map(|exit| exit.plugin).collect()
        } else {
            list!(self, Admin::ListPlugins, Plugins).into_iter().map(|p| p.name).collect()
        };
        plugins.retain(|plugin| self.fits(plugin));
        self.set("exit", plugins.into_iter().map(|plugin| Admin::SetExit { plugin, enabled }))?;
        self.exits()
    }
}

fn is_shunted(unit: &UnitStatus) -> bool {
    matches!(unit.state.as_str(), "indoubt" | "backoutfailed")
}
