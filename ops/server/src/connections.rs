//! The open connections, and how other threads end them.

use filectl_kernel::Kernel;
use filectl_types::TaskId;
use filectl_types::service::{Admin, RegionService};
use parking_lot::{Condvar, Mutex};
use socket2::Socket;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::{collections::HashMap, net::Shutdown, sync::Arc, time::Instant};

/// Connections beyond `max_tasks`: callers that wait for a task, operators, and idle ones.
pub const SPARE: usize = 2 * crate::admission::WAITERS;

#[derive(Default)]
pub struct Connections {
    open: Mutex<HashMap<u64, Arc<Connection>>>,
    emptied: Condvar,
    draining: AtomicBool,
}

pub struct Connection {
    pub id: u64,
    pub socket: Arc<Socket>,
    state: Mutex<State>,
}

struct State {
    activity: Activity,
    /// No further request may run. It is never cleared.
    ended: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Activity {
    /// It has had no task, scan or load since then. Closing it costs its caller nothing.
    Vacant(Instant),
    /// Its task is between units of work.
    Resting,
    /// It is in a unit of work, a scan, a load, or a request that cannot be cancelled.
    Working,
    /// Its task is running a command, which may be waiting for a lock.
    Running(TaskId),
}

impl Connections {
    /// Adds a connection. At the limit, the one that has been vacant longest makes way; if there is
    /// none, the new one is not added.
    pub fn add(&self, id: u64, socket: &Arc<Socket>, limit: usize) -> Option<Arc<Connection>> {
        let mut open = self.open.lock();
        if self.is_draining() || (open.len() >= limit && !evict(&open)) {
            return None;
        }
        let state = Mutex::new(State { activity: Activity::Vacant(Instant::now()), ended: false });
        let connection = Arc::new(Connection { id, socket: Arc::clone(socket), state });
        open.insert(id, Arc::clone(&connection));
        Some(connection)
    }

    pub fn remove(&self, id: u64) {
        let mut open = self.open.lock();
        open.remove(&id);
        if open.is_empty() {
            self.emptied.notify_all();
        }
    }

    pub fn get(&self, id: u64) -> Option<Arc<Connection>> {
        self.open.lock().get(&id).cloned()
    }

    pub fn len(&self) -> usize {
        self.open.lock().len()
    }

    pub fn is_draining(&self) -> bool {
        self.draining.load(SeqCst)
    }

    /// Ends the connections that are not at work. The others end themselves when they are done.
    pub fn drain(&self) {
        self.draining.store(true, SeqCst);
        for connection in self.open.lock().values() {
            connection.end_if(Activity::is_at_rest);
        }
    }

    /// Waits for every connection to close, and gives the number that have not.
    pub fn wait_until(&self, deadline: Instant) -> usize {
        let mut open = self.open.lock();
        self.emptied.wait_while_until(&mut open, |open| !open.is_empty(), deadline);
        open.len()
    }

    /// Ends every connection, and waits until their tasks have been backed out.
    pub fn end_all(&self, kernel: &Kernel) {
        let open: Vec<_> = self.open.lock().values().cloned().collect();
        let running: Vec<_> = open.iter().filter_map(|connection| connection.end()).collect();
        running.into_iter().for_each(|task| purge(kernel, task));
        self.emptied.wait_while(&mut self.open.lock(), |open| !open.is_empty());
    }
}

fn evict(open: &HashMap<u64, Arc<Connection>>) -> bool {
    let mut vacant: Vec<_> = (open.values())
        .filter_map(|connection| match *connection.state.lock() {
            State { activity: Activity::Vacant(since), ended: false } => Some((since, connection)),
            _ => None,
        })
        .collect();
    vacant.sort_unstable_by_key(|&(since, _)| since);
    vacant.iter().any(|(_, connection)| connection.end_if(|now| matches!(now, Activity::Vacant(_))))
}

/// Cancels the command of a connection that has ended.
pub fn purge(kernel: &Kernel, task: TaskId) {
    // This fails only if the task has ended by itself.
    let _ = kernel.admin(Admin::Purge(task));
}

impl Activity {
    pub fn is_at_rest(self) -> bool {
        matches!(self, Self::Vacant(_) | Self::Resting)
    }
}

impl Connection {
    /// Notes what its thread does next, unless it has been ended.
    #[inline]
    #[must_use]
    pub fn proceed(&self, activity: Activity) -> bool {
        let mut state = self.state.lock();
        state.activity = activity;
        !state.ended
    }

    fn end_if(&self, condition: impl FnOnce(Activity) -> bool) -> bool {
        let mut state = self.state.lock();
        let ends = condition(state.activity) && !state.ended;
        if ends {
            state.ended = true;
            // This wakes its thread, which can still send what it owes.
            let _ = self.socket.shutdown(Shutdown::Read);
        }
        ends
    }

    /// Ends it, and gives its task if that must be purged. As no later request runs, the purge's
    /// abend cannot be followed by a SYNCPOINT that the caller had sent ahead.
    pub fn end(&self) -> Option<TaskId> {
        let mut running = None;
        let ended = self.end_if(|activity| {
            if let Activity::Running(task) = activity {
                running = Some(task);
            }
            true
        });
        running.filter(|_| ended)
    }
}
