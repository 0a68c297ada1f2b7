//! Drives work from many threads, and measures its rate and latency.
//!
//! `filectl bench` and `bench/compare` share this. It is no promised interface.

mod keys;

pub use keys::{KEY_BYTES, Key, Popularity, key};

use anyhow::{Result, anyhow};
use hdrhistogram::Histogram;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{OnceLock, mpsc};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

/// What a run did.
pub struct Outcome {
    /// How many steps ended.
    pub steps: u64,
    /// At a fixed rate, how many fell due and had not begun when the run ended.
    pub missed: u64,
    /// From the start to the end of the last step.
    pub elapsed: Duration,
    nanoseconds: Histogram<u64>,
}

impl Outcome {
    fn new() -> Self {
        let nanoseconds = Histogram::new(3).expect("three digits are within its range");
        Self { steps: 0, missed: 0, elapsed: Duration::ZERO, nanoseconds }
    }

    /// Steps a second.
    pub fn rate(&self) -> f64 {
        self.steps as f64 / self.elapsed.as_secs_f64()
    }

    /// The latency that this fraction of the steps did not exceed.
    pub fn latency(&self, quantile: f64) -> Duration {
        Duration::from_nanos(self.nanoseconds.value_at_quantile(quantile))
    }

    fn record(&mut self, latency: Duration) -> Result<()> {
        Ok(self.nanoseconds.record(latency.as_nanos() as u64)?)
    }
}

/// How hard to drive.
#[derive(Clone, Copy)]
pub struct Pace {
    /// How many threads.
    pub threads: usize,
    /// Steps a second over all threads. Without it, each step begins when the last has ended.
    ///
    /// At a fixed rate, latency counts from when a step was due, so that a stall shows in every
    /// step that it delays. A step that never began counts with the time that it had waited.
    pub rate: Option<f64>,
}

/// Tells whoever ends a run whether it has already failed.
pub struct Run {
    start: OnceLock<Instant>,
    over: AtomicBool,
    conductor: Thread,
}

impl Run {
    /// Waits until the run is this old, or has failed. Returns whether it is still going.
    pub fn wait(&self, age: Duration) -> bool {
        self.sleep_until(*self.start.wait() + age);
        !self.is_over()
    }

    fn sleep_until(&self, time: Instant) {
        while let Some(left) = time.checked_duration_since(Instant::now())
            && !self.is_over()
        {
            thread::park_timeout(left);
        }
    }

    fn is_over(&self) -> bool {
        self.over.load(Ordering::Acquire)
    }

    fn fail(&self) {
        self.over.store(true, Ordering::Release);
        self.conductor.unpark();
    }

    fn drive(
        &self,
        pace: Pace,
        number: usize,
        mut step: impl FnMut() -> Result<()>,
    ) -> Result<Outcome> {
        let (start, mut outcome) = (*self.start.wait(), Outcome::new());
        let due = |steps: u64| {
            let place = steps * pace.threads as u64 + number as u64;
            pace.rate.map(|rate| start + Duration::from_secs_f64(place as f64 / rate))
        };
        let mut now = start;
        loop {
            let began = due(outcome.steps).inspect(|&due| self.sleep_until(due)).unwrap_or(now);
            if self.is_over() {
                break;
            }
            step()?;
            now = Instant::now();
            outcome.steps += 1;
            outcome.record(now - began)?;
        }
        while let Some(due) = due(outcome.steps + outcome.missed).filter(|&due| due < now) {
            outcome.missed += 1;
            outcome.record(now - due)?;
        }
        Ok(outcome)
    }
}

impl Pace {
    /// Each thread gets its step from `prepare`. Once all have, they repeat it until `conduct`
    /// returns.
    ///
    /// # Errors
    /// The first from any of the three, which ends the run.
    pub fn run<Step: FnMut() -> Result<()>>(
        self,
        prepare: impl Fn(usize) -> Result<Step> + Sync,
        conduct: impl FnOnce(&Run) -> Result<()>,
    ) -> Result<Outcome> {
        let (start, over) = Default::default();
        let (run, prepare) = (&Run { start, over, conductor: thread::current() }, &prepare);
        thread::scope(|scope| {
            // Nothing is sent: the channel closes when the last thread is ready.
            let (preparing, all_ready) = mpsc::channel::<()>();
            let spawn = |number| {
                let preparing = preparing.clone();
                let work = move || {
                    let step = prepare(number).inspect_err(|_| run.fail());
                    drop(preparing);
                    run.drive(self, number, step?).inspect_err(|_| run.fail())
                };
                thread::Builder::new().spawn_scoped(scope, work).inspect_err(|_| run.fail())
            };
            let threads: Vec<_> = (0..self.threads).map(spawn).collect();
            drop(preparing);
            let _ = all_ready.recv();
            let start = *run.start.get_or_init(Instant::now);
            let conducted = conduct(run);
            run.over.store(true, Ordering::Release);
            threads.iter().flatten().for_each(|thread| thread.thread().unpark());
            let mut total = Outcome::new();
            for thread in threads {
                let part = thread?.join().map_err(|_| anyhow!("a thread panicked"))??;
                total.steps += part.steps;
                total.missed += part.missed;
                total.nanoseconds.add(part.nanoseconds)?;
            }
            total.elapsed = start.elapsed();
            conducted.map(|()| total)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_step_ends_the_run() {
        let prepare =
            |number| Ok(move || if number == 1 { Err(anyhow!("broken")) } else { Ok(()) });
        let outcome = Pace { threads: 3, rate: None }.run(prepare, |run| {
            run.wait(Duration::from_secs(3600));
            Ok(())
        });
        assert_eq!(outcome.err().unwrap().to_string(), "broken");
    }

    #[test]
    fn steps_that_a_stall_kept_from_beginning_count_in_the_latency() {
        let start = Instant::now() - Duration::from_secs(10);
        let run = Run { start: start.into(), over: false.into(), conductor: thread::current() };
        let step = || {
            run.fail();
            Ok(())
        };
        let outcome = run.drive(Pace { threads: 2, rate: Some(200.0) }, 0, step).unwrap();
        assert!(outcome.steps == 1 && outcome.missed >= 999);
        assert!(outcome.latency(0.5) >= Duration::from_millis(4900));
    }
}
