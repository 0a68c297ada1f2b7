//! Worker threads for calls that wait on a device.
//!
//! Only plugin calls run here, never a lock wait, so a full pool always drains. The caller sleeps
//! until its job is done; the pool bounds how many calls are at the device at once.

#![allow(unsafe_code)]

use crossbeam_channel::{Sender, bounded, unbounded};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

struct Job {
    work: &'static mut (dyn FnMut() + Send),
    /// Dropped when `work` will never be touched again.
    _done: Sender<()>,
}

pub struct Pool {
    pub name: &'static str,
    size: usize,
    /// Workers start with the first job, and end when this is dropped. Each task has at most one
    /// job here, which bounds the queue.
    queue: OnceLock<Sender<Job>>,
    jobs: AtomicU64,
}

impl Pool {
    pub fn new(name: &'static str, size: usize) -> Self {
        Self { name, size, queue: OnceLock::new(), jobs: AtomicU64::new(0) }
    }

    fn start(&self) -> Sender<Job> {
        let (sender, receiver) = unbounded::<Job>();
        for _ in 0..self.size {
            let receiver = receiver.clone();
            let worker = move || receiver.iter().for_each(|job| (job.work)());
            if let Err(error) = std::thread::Builder::new().name(self.name.into()).spawn(worker) {
                tracing::warn!("cannot start a worker of the {} pool: {error}", self.name);
            }
        }
        sender
    }

    /// Runs `work` on a worker, or on this thread if none could be started.
    pub fn run<R: Send>(&self, mut work: impl FnMut() -> R + Send) -> R {
        self.jobs.fetch_add(1, Ordering::Relaxed);
        let mut outcome = None;
        let mut guarded = || outcome = Some(catch_unwind(AssertUnwindSafe(&mut work)));
        let borrowed: &mut (dyn FnMut() + Send) = &mut guarded;
        // SAFETY: only the lifetime changes. This function cannot return or unwind before `recv`
        // sees the job dropped, and nothing uses the borrow after that.
        let erased: &'static mut (dyn FnMut() + Send) = unsafe { std::mem::transmute(borrowed) };
        let (done, finished) = bounded(0);
        let queue = self.queue.get_or_init(|| self.start());
        drop(queue.send(Job { work: erased, _done: done }));
        let _ = finished.recv();
        match outcome {
            Some(outcome) => outcome.unwrap_or_else(|panic| resume_unwind(panic)),
            None => work(),
        }
    }

    pub fn queued(&self) -> usize {
        self.queue.get().map_or(0, Sender::len)
    }

    pub fn jobs(&self) -> u64 {
        self.jobs.load(Ordering::Relaxed)
    }
}
