//! The tasks of a script, and knowing when they have all come to rest.

use super::perform::{Job, Outcome, perform, perform_alone};
use super::worker::{self, Reply};
use crossbeam_channel::{Receiver, Sender};
use filectl_client::{Error, ErrorKind, Region, Result, Task, TaskId};
use std::collections::VecDeque;
use std::{thread::JoinHandle, time::Duration};

const MAX_TASKS: usize = 1000;

/// How often to ask whether a command that has not ended is waiting. Only speed depends on these.
const FIRST_POLL: Duration = Duration::from_micros(250);
const LAST_POLL: Duration = Duration::from_millis(20);

/// An outcome, with the index of its task.
pub(super) type Ended = (usize, Outcome);

pub(super) struct Tasks {
    region: Region,
    slots: Vec<Slot>,
    replies: Sender<Reply<Ended>>,
    pub outcomes: Receiver<Reply<Ended>>,
}

#[derive(Default)]
pub(super) struct Slot {
    pub name: String,
    /// `None` until a line needs the region to start the task.
    pub id: Option<TaskId>,
    /// The task, for as long as it is the only one and so cannot wait for another.
    inline: Option<Task>,
    thread: Option<(Sender<Job>, JoinHandle<()>)>,
    pub queue: VecDeque<Job>,
    running: bool,
    /// The task of this script that its command was first seen to wait for.
    pub blocker: Option<usize>,
}

impl Tasks {
    pub(super) fn new(region: Region) -> Self {
        let (replies, outcomes) = crossbeam_channel::unbounded();
        Self { region, slots: Vec::new(), replies, outcomes }
    }

    pub(super) fn slots(&mut self) -> &mut [Slot] {
        &mut self.slots
    }

    pub(super) fn name(&self, index: usize) -> &str {
        &self.slots[index].name
    }

    pub(super) fn any_running(&self) -> bool {
        self.slots.iter().any(|slot| slot.running)
    }

    pub(super) fn queued(&self) -> usize {
        self.slots.iter().map(|slot| slot.queue.len()).sum()
    }

    /// Queues a job for the task of this name, which starts if it is new.
    pub(super) fn push(&mut self, name: String, job: Job) -> Result<()> {
        let index = match self.slots.iter().position(|slot| slot.name == name) {
            Some(index) => index,
            None => self.add(name)?,
        };
        if job.statement.needs_task() && self.slots[index].id.is_none() {
            self.begin(index)?;
        }
        self.slots[index].queue.push_back(job);
        Ok(())
    }

    fn add(&mut self, name: String) -> Result<usize> {
        if self.slots.len() == MAX_TASKS {
            let cause = format!("a script has at most {MAX_TASKS} tasks");
            return Err(Error::new(ErrorKind::Invalid, cause));
        }
        self.slots.push(Slot { name, ..Slot::default() });
        self.give_threads().map(|()| self.slots.len() - 1)
    }

    fn begin(&mut self, index: usize) -> Result<()> {
        let (task, slot) = (self.region.task()?, &mut self.slots[index]);
        (slot.id, slot.inline) = (Some(task.id()), Some(task));
        self.give_threads()
    }

    fn give_threads(&mut self) -> Result<()> {
        if self.slots.len() > 1 {
            for (index, slot) in self.slots.iter_mut().enumerate() {
                let Some(mut task) = slot.inline.take() else { continue };
                let work = move |job| (index, perform(&mut task, job));
                let name = format!("task {}", slot.name);
                slot.thread = Some(worker::spawn(name, self.replies.clone(), work)?);
            }
        }
        Ok(())
    }

    /// Takes the earliest job whose task is free. Closing jobs come after all lines.
    pub(super) fn take_ready(&mut self) -> Option<(usize, Job)> {
        let free = self.slots.iter().enumerate().filter(|(_, slot)| !slot.running);
        let heads =
            free.filter_map(|(i, slot)| Some((slot.queue.front()?.line.unwrap_or(u64::MAX), i)));
        let (_, index) = heads.min()?;
        Some((index, self.slots[index].queue.pop_front()?))
    }

    /// Starts a job. An operator's, or a lone task's, runs here and now.
    pub(super) fn start(&mut self, index: usize, mut job: Job) -> Option<Ended> {
        if !job.statement.needs_task() {
            job.peers.extend(self.slots.iter().filter_map(|s| Some((s.name.clone(), s.id?))));
            return Some((index, perform_alone(&self.region, job)));
        }
        let slot = &mut self.slots[index];
        if let Some((jobs, _)) = &slot.thread {
            slot.running = jobs.send(job).is_ok();
            return None;
        }
        Some((index, perform(slot.inline.as_mut()?, job)))
    }

    /// Waits until every task is idle or waiting for another of them, and adds what ends meanwhile.
    ///
    /// One snapshot shows all the running tasks waiting at once. The others have reported and do
    /// nothing, so nothing but a time-out can move any of them until the next job starts.
    pub(super) fn settle(&mut self, ended: &mut Vec<Ended>) -> Result<()> {
        let mut patience = FIRST_POLL;
        while self.any_running() {
            let all_waited = self.slots.iter().all(|slot| !slot.running || slot.blocker.is_some());
            if all_waited && self.all_waiting()? {
                break;
            }
            match self.outcomes.recv_timeout(patience) {
                Ok(reply) => ended.push(self.accept(reply)),
                Err(_) if self.all_waiting()? => break,
                Err(_) => patience = LAST_POLL.min(2 * patience),
            }
        }
        Ok(())
    }

    /// Waits for any running command to end.
    pub(super) fn next_outcome(&mut self) -> Option<Ended> {
        let reply = self.any_running().then(|| self.outcomes.recv().ok())??;
        Some(self.accept(reply))
    }

    fn accept(&mut self, reply: Reply<Ended>) -> Ended {
        let (index, mut outcome) = worker::unwrap(reply);
        let slot = &mut self.slots[index];
        slot.running = false;
        outcome.response.waited |= slot.blocker.take().is_some();
        (index, outcome)
    }

    fn all_waiting(&mut self) -> Result<bool> {
        let waits = self.region.waits()?;
        let blocker = |slot: &Slot| {
            let wait = waits.iter().find(|wait| Some(wait.task) == slot.id)?;
            wait.blockers
                .iter()
                .find_map(|id| self.slots.iter().position(|other| other.id == Some(*id)))
        };
        let running = self.slots.iter().filter(|slot| slot.running);
        let Some(blockers) = running.map(blocker).collect::<Option<Vec<_>>>() else {
            return Ok(false);
        };
        for (slot, blocker) in self.slots.iter_mut().filter(|slot| slot.running).zip(blockers) {
            slot.blocker.get_or_insert(blocker);
        }
        Ok(true)
    }
}

impl Drop for Tasks {
    /// Every thread is told to end before any is joined: one may be waiting for another's locks.
    fn drop(&mut self) {
        let threads = self.slots.drain(..).filter_map(|slot| Some(slot.thread?.1));
        for thread in threads.collect::<Vec<_>>() {
            let _ = thread.join();
        }
    }
}
