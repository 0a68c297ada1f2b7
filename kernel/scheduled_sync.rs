//! `parking_lot`'s interface on shuttle's scheduler, for the unit tests of `locks` and `log`.
//!
//! Those crates take their mutexes and atomics from a module `sync`, which in their own tests is
//! this file. Shuttle then picks the thread that runs at each operation, and reports a schedule in
//! which all are blocked. Atomics are sequentially consistent here.

// Neither crate uses all of it.
#![allow(dead_code, unused_imports)]

pub use shuttle::sync::atomic;

use shuttle::scheduler::{PctScheduler, RandomScheduler};
use shuttle::sync::{RwLockReadGuard, RwLockWriteGuard};
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A wait with a shorter limit may time out at any moment. One with this limit never does, so a
/// lost wake-up shows as a deadlock.
pub const FOR_EVER: Duration = Duration::from_secs(3600);

/// Runs `test` under this many schedules, times `FILECTL_SEEDS`. Half are uniformly random, and
/// half switch threads at only a few points (PCT), which finds other faults.
pub fn explore(schedules: usize, test: impl Fn() + Send + Sync + 'static) {
    let each = schedules / 2 * filectl_testkit::seeded::seeds() as usize;
    let mut config = shuttle::Config::new();
    config.stack_size = 256 << 10;
    config.silence_warnings = true;
    config.failure_persistence = shuttle::FailurePersistence::Print;
    let test = Arc::new(test);
    let again = Arc::clone(&test);
    shuttle::Runner::new(RandomScheduler::new_from_seed(1, each), config.clone())
        .run(move || test());
    shuttle::Runner::new(PctScheduler::new_from_seed(1, 3, each), config).run(move || again());
}

#[derive(Default)]
pub struct Mutex<T>(shuttle::sync::Mutex<T>);

pub struct MutexGuard<'a, T> {
    mutex: &'a Mutex<T>,
    /// `None` only while it waits or is unlocked.
    held: Option<shuttle::sync::MutexGuard<'a, T>>,
}

impl<T> Mutex<T> {
    pub fn new(value: T) -> Self {
        Self(shuttle::sync::Mutex::new(value))
    }

    pub fn lock(&self) -> MutexGuard<'_, T> {
        MutexGuard { mutex: self, held: Some(self.0.lock().unwrap()) }
    }
}

impl<T> MutexGuard<'_, T> {
    pub fn unlocked<R>(guard: &mut Self, work: impl FnOnce() -> R) -> R {
        guard.held = None;
        let result = work();
        *guard = guard.mutex.lock();
        result
    }
}

impl<T> Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.held.as_ref().unwrap()
    }
}

impl<T> DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        self.held.as_mut().unwrap()
    }
}

#[derive(Default)]
pub struct Condvar(shuttle::sync::Condvar);

pub struct WaitTimeoutResult(bool);

impl WaitTimeoutResult {
    pub fn timed_out(&self) -> bool {
        self.0
    }
}

impl Condvar {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn wait<T>(&self, guard: &mut MutexGuard<'_, T>) {
        guard.held = Some(self.0.wait(guard.held.take().unwrap()).unwrap());
    }

    pub fn wait_for<T>(&self, guard: &mut MutexGuard<'_, T>, limit: Duration) -> WaitTimeoutResult {
        // The caller has taken off the time that has passed.
        let times_out = limit < FOR_EVER / 2;
        if times_out {
            MutexGuard::unlocked(guard, shuttle::thread::yield_now);
        } else {
            self.wait(guard);
        }
        WaitTimeoutResult(times_out)
    }

    pub fn wait_until<T>(&self, guard: &mut MutexGuard<'_, T>, end: Instant) -> WaitTimeoutResult {
        self.wait_for(guard, end.saturating_duration_since(Instant::now()))
    }

    pub fn notify_one(&self) {
        self.0.notify_one();
    }

    pub fn notify_all(&self) {
        self.0.notify_all();
    }
}

#[derive(Default)]
pub struct RwLock<T>(shuttle::sync::RwLock<T>);

impl<T> RwLock<T> {
    pub fn read(&self) -> RwLockReadGuard<'_, T> {
        self.0.read().unwrap()
    }

    pub fn write(&self) -> RwLockWriteGuard<'_, T> {
        self.0.write().unwrap()
    }
}

/// The standard library's, which would block the one real thread that shuttle has.
#[derive(Default)]
pub struct OnceLock<T> {
    value: std::sync::OnceLock<T>,
    gate: Mutex<()>,
    filled: Condvar,
}

impl<T> OnceLock<T> {
    pub fn new() -> Self {
        Self { value: std::sync::OnceLock::new(), gate: Mutex::new(()), filled: Condvar::new() }
    }

    pub fn get(&self) -> Option<&T> {
        let _gate = self.gate.lock();
        self.value.get()
    }

    pub fn get_or_init(&self, make: impl FnOnce() -> T) -> &T {
        let _gate = self.gate.lock();
        self.filled.notify_all();
        self.value.get_or_init(make)
    }

    pub fn wait(&self) -> &T {
        let mut gate = self.gate.lock();
        loop {
            match self.value.get() {
                Some(value) => return value,
                None => self.filled.wait(&mut gate),
            }
        }
    }
}
