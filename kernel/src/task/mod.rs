//! Tasks, and the commands that they run.
//!
//! | Here | In CICS |
//! |---|---|
//! | `State` | FRAB: all that file control keeps for one task |
//! | `FileUse` | FLAB: that task's use of one file |
//! | `Update`, `Browse`, `MassInsert` | FRTE: one request sequence |

mod allocation;
mod browse;
mod chain;
mod cross_memory;
mod delete;
mod direct;
mod exit_points;
mod faults;
mod find;
mod identify;
mod journal;
mod locking;
mod plain_read;
mod position;
mod read;
mod read_ahead;
mod sequence;
mod serve;
mod sessions;
mod ship;
mod step;
mod syncpoint;
mod tables;
mod turns;
mod write;

pub use faults::file_not_found;
pub use locking::Locker;

use crate::files::{File, FileName, OpenFile};
use crate::recovery::Unit;
use crate::region::Region;
use filectl_locks::Owner;
use filectl_types::facility::{Answer, Call};
use filectl_types::service::{
    Allocated, Allocation, GlobalId, Principal, Right, TaskService, TaskStatus, Vote,
};
use filectl_types::{Condition, Fault, FileChange, FileStatus, Request, Response, Result, TaskId};
use filectl_types::{Error, ErrorKind};
use foldhash::HashMap;
use parking_lot::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};
use step::Work;

/// A task, as its caller holds it.
pub struct Task {
    region: Arc<Region>,
    cell: Arc<Cell>,
}

/// A task, as the region knows it.
pub struct Cell {
    owner: Owner,
    principal: Principal,
    began: Instant,
    /// Held by the task for each command, and by whoever purges it.
    state: Mutex<State>,
    /// Whether `abend` is set. It also cancels a lock wait.
    purged: AtomicBool,
    /// What its next command gets, so that it cannot commit the rest of a unit of work.
    abend: Mutex<Option<Fault>>,
    /// The UUID and the run of the region whose session it is.
    origin: OnceLock<(String, u32)>,
}

#[derive(Default)]
struct State {
    /// In order of first use. Sequences refer to them by place, so none is ever removed.
    uses: Vec<FileUse>,
    work: Work,
    remotes: ship::Remotes,
    allocations: Vec<allocation::Held>,
    /// By each exit's number.
    exit_tokens: Vec<u64>,
}

struct FileUse {
    file: Arc<File>,
    /// As it was last found. It may have been closed since, unless `counted`.
    open: Option<Arc<OpenFile>>,
    /// Whether the task shares the file's lock, which keeps it open.
    counted: bool,
    /// Whether the task holds locks through it that last until the syncpoint.
    until_syncpoint: bool,
    /// What the caller may do to it, once this unit of work has asked.
    right: Option<Right>,
    remote: cross_memory::RemoteUse,
}

impl FileUse {
    fn new(file: Arc<File>) -> Self {
        Self {
            file,
            open: None,
            counted: false,
            until_syncpoint: false,
            right: None,
            remote: Default::default(),
        }
    }
}

#[derive(Default)]
pub struct Tasks {
    cells: Mutex<HashMap<Owner, Arc<Cell>>>,
    turns: turns::Turns,
}

impl Tasks {
    pub fn all(&self) -> Vec<Arc<Cell>> {
        self.cells.lock().values().cloned().collect()
    }

    pub fn of(&self, owners: &[Owner]) -> Vec<Arc<Cell>> {
        let cells = self.cells.lock();
        owners.iter().filter_map(|owner| cells.get(owner).cloned()).collect()
    }

    pub fn statuses(&self, region: &Region) -> Vec<TaskStatus> {
        let (waits, mut cells) = (crate::operator::waits(region), self.all());
        cells.sort_by_key(|cell| cell.owner);
        let status = |cell: &Arc<Cell>| {
            let task = TaskId(cell.owner.0);
            let state = match cell.state.is_locked() {
                _ if waits.iter().any(|wait| wait.task == task) => "waiting",
                true => "running",
                false => "idle",
            };
            let (user, age_seconds) =
                (cell.principal.user.clone(), cell.began.elapsed().as_secs_f64());
            TaskStatus {
                task,
                user,
                state: state.into(),
                age_seconds,
                locks: region.locks.count(cell.owner) as u64,
            }
        };
        cells.iter().map(status).collect()
    }

    /// Abends tasks and backs them out, whether they are waiting, running or idle. It stops waiting
    /// for them if `cancelled` is set, as when two tasks purge each other.
    pub fn purge(
        &self,
        region: &Region,
        cells: &[Arc<Cell>],
        abend: &Fault,
        cancelled: Option<&AtomicBool>,
    ) {
        for cell in cells {
            let mut pending = cell.abend.lock();
            pending.get_or_insert_with(|| abend.clone());
            cell.purged.store(true, Ordering::SeqCst);
            region.locks.wake(cell.owner);
        }
        for cell in cells {
            while !cancelled.is_some_and(|cancelled| cancelled.load(Ordering::SeqCst)) {
                if let Some(mut state) = cell.state.try_lock_for(Duration::from_millis(20)) {
                    // Otherwise the task has taken the abend itself, and may have begun again.
                    if cell.purged.load(Ordering::SeqCst) {
                        state.abend(region, cell.owner);
                    }
                    break;
                }
                region.connections.interrupt(cell.owner);
            }
        }
    }
}

impl Cell {
    /// The abend that a purge left, once; or for ever, that of a region that has stopped.
    #[inline]
    fn take_abend(&self, region: &Region) -> Option<Fault> {
        if !self.purged.load(Ordering::Acquire) {
            return None;
        }
        let mut abend = self.abend.lock();
        if region.is_stopped() {
            return Some(crate::region::stopped_abend());
        }
        self.purged.store(false, Ordering::SeqCst);
        abend.take()
    }
}

impl Task {
    pub fn begin(region: &Arc<Region>, principal: Principal) -> Result<Self> {
        let (owner, mut state) = (region.new_owner(), State::default());
        state.work.unit = Unit::new(owner);
        // Each unit of work of a remote task has a new mirror, which must not repeat its tokens.
        state.work.last_token =
            if principal.shipped { (owner.0 << 12) as u32 & i32::MAX as u32 } else { 0 };
        let cell = Arc::new(Cell {
            owner,
            principal,
            began: Instant::now(),
            state: Mutex::new(state),
            purged: AtomicBool::new(false),
            abend: Mutex::new(None),
            origin: OnceLock::new(),
        });
        region.tasks.cells.lock().insert(cell.owner, Arc::clone(&cell));
        let task = Self { region: Arc::clone(region), cell };
        region.check_running().map(|()| task)
    }

    /// Runs one command of the program's, and backs the task out if it abends.
    #[inline]
    fn command(&self, response: &mut Response, run: impl FnOnce(&mut State, &mut Response)) {
        let (region, cell) = (&*self.region, &*self.cell);
        let mut state = cell.state.lock();
        response.clear();
        response.fault = cell.take_abend(region);
        if response.fault.is_none() {
            run(&mut state, response);
        }
        if response.condition() == Condition::Abend {
            let (fault, waited) = (response.fault.take(), response.waited);
            response.clear();
            (response.fault, response.waited) = (cell.take_abend(region).or(fault), waited);
            state.abend(region, cell.owner);
        }
    }

    fn file(&self, name: &str, resp2: u32) -> Result<Arc<File>, Fault> {
        let file = FileName::new(name).and_then(|name| self.region.files.get(name));
        file.ok_or_else(|| faults::file_not_found(&self.region, name, resp2))
    }
}

impl TaskService for Task {
    fn id(&self) -> TaskId {
        TaskId(self.cell.owner.0)
    }

    fn execute(&mut self, request: &Request<'_>, response: &mut Response) {
        self.command(response, |state, response| {
            let chain = self.region.exits.chain().filter(|_| !self.cell.principal.shipped);
            let exits = chain.as_deref().map_or(&[][..], Vec::as_slice);
            let caller =
                sequence::Caller { region: &self.region, cell: &self.cell, exits, depth: 0 };
            sequence::run(caller, state, request, response);
        });
    }

    fn execute_chain(&mut self, requests: &[Request<'_>], responses: &mut [Response]) -> usize {
        self.run_chain(requests, responses)
    }

    fn share(&mut self, call: &Call<'_>) -> Result<Answer> {
        let (mut response, mut answer) = (Response::default(), None);
        self.command(&mut response, |state, _| {
            answer = Some(state.serve(&self.region, &self.cell, call))
        });
        let cause = || response.fault.map(|fault| fault.message().to_owned()).unwrap_or_default();
        answer.unwrap_or_else(|| Err(Error::new(ErrorKind::Unavailable, cause())))
    }

    fn set_file(&mut self, name: &str, change: &FileChange, response: &mut Response) {
        self.command(response, |state, response| {
            let mut locker = Locker::new(&self.region, self.cell.owner, &self.cell.purged);
            let set = self.file(name, 18).and_then(|file| {
                let stops = change.open == Some(false) || change.enabled == Some(false);
                if stops && state.uses.iter().any(|used| used.counted && used.file.id == file.id) {
                    let message =
                        format!("this task is using {}; issue SYNCPOINT first", file.name);
                    return Err(Fault::new(Condition::InvalidRequest, 21, message));
                }
                file.set(&mut locker, change)
            });
            (response.fault, response.waited) = (set.err(), locker.waited);
        });
    }

    fn inquire_file(&mut self, name: &str) -> Result<FileStatus, Fault> {
        let mut status = self.file(name, 1)?.status(&self.region);
        self.region.connections.describe(&mut status);
        Ok(status)
    }

    fn allocate(&mut self, allocation: &Allocation) -> Result<Allocated> {
        self.region.check_running()?;
        self.allocate_in(&mut self.cell.state.lock(), allocation)
    }

    fn free(&mut self, file: &str) -> Result<()> {
        self.cell.state.lock().free(&self.region, file)
    }

    fn prepare(&mut self, unit: &GlobalId) -> Result<Vote> {
        let (region, owner, mut vote) = (&self.region, self.cell.owner, None);
        let mut response = Response::default();
        self.command(&mut response, |state, _| {
            vote = (!state.work.unit.is_prepared()).then(|| state.prepare(region, owner, unit));
        });
        let cause =
            response.fault.map_or("it has already prepared".into(), |fault| fault.to_string());
        vote.unwrap_or(Err(Error::new(ErrorKind::Other, cause)))
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        let mut state = self.cell.state.lock();
        state.abend(&self.region, self.cell.owner);
        state.free_all(&self.region);
        drop(state);
        self.region.tasks.cells.lock().remove(&self.cell.owner);
    }
}
