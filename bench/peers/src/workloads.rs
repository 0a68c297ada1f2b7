//! The work that is timed, and the checks of its results.

use crate::data::{self, KEY_BYTES};
use crate::engines::{Engine, Session};
use anyhow::{Result, ensure};
use filectl_driver::{Outcome, Pace, Run};
use std::os::unix::fs::FileExt;
use std::{array, io::Write, path::Path, time::Duration};

/// How many reads go between two looks at the clock.
const GROUP: usize = 256;

/// Runs steps of `operations` each. Processor time, which it prints, shows a change in the code
/// even on a busy machine.
fn run<Step: FnMut() -> Result<()>>(
    (threads, operations): (usize, u64),
    prepare: impl Fn(usize) -> Result<Step> + Sync,
    conduct: impl FnOnce(&Run) -> Result<()>,
) -> Result<Outcome> {
    // SAFETY: this is the C library's signature on Linux, where it counts microseconds.
    unsafe extern "C" {
        safe fn clock() -> std::ffi::c_long;
    }
    let before = clock();
    let outcome = Pace { threads, rate: None }.run(prepare, conduct)?;
    let each = (clock() - before) as f64 * 1e3 / (outcome.steps * operations) as f64;
    eprintln!("{:>12} ({each:.0} ns of this process's CPU time each)", "");
    Ok(outcome)
}

fn lasting(time: Duration) -> impl FnOnce(&Run) -> Result<()> {
    move |run| {
        run.wait(time);
        Ok(())
    }
}

/// Random reads a second.
pub fn read(engine: &impl Engine, records: u64, threads: usize, time: Duration) -> Result<f64> {
    let prepare = |_| {
        let (mut session, mut random) = (engine.session()?, fastrand::Rng::new());
        Ok(move || {
            let numbers: [_; GROUP] = array::from_fn(|_| random.u64(..records));
            let (mut wanted, mut right) = (numbers.iter(), 0);
            session.read(&numbers.map(data::key), |record| {
                let number = wanted.next().copied().unwrap_or_default();
                right += usize::from(data::looks_right(number, &record[KEY_BYTES..]));
            })?;
            ensure!(right == GROUP, "a read gave the wrong record");
            Ok(())
        })
    };
    Ok(run((threads, GROUP as u64), prepare, lasting(time))?.rate() * GROUP as f64)
}

/// Records a second, in whole passes.
pub fn scan(engine: &impl Engine, records: u64, singly: bool, time: Duration) -> Result<f64> {
    let prepare = |_| {
        let mut session = engine.session()?;
        Ok(move || {
            let (mut seen, mut right) = (0, 0);
            let each = |record: &[u8]| {
                right += u64::from(data::looks_right(seen, &record[KEY_BYTES..]));
                seen += 1;
            };
            if singly { session.scan_singly(each) } else { session.scan(each) }?;
            ensure!((seen, right) == (records, records), "a scan gave the wrong records");
            Ok(())
        })
    };
    Ok(run((1, records), prepare, lasting(time))?.rate() * records as f64)
}

/// Runs transactions until `conduct` returns.
pub fn transact_while(
    engine: &impl Engine,
    records: u64,
    threads: usize,
    conduct: impl FnOnce(&Run) -> Result<()>,
) -> Result<Outcome> {
    let prepare = |_| {
        let (mut session, mut random) = (engine.session()?, fastrand::Rng::new());
        Ok(move || {
            let numbers = loop {
                let mut numbers: [_; 3] = array::from_fn(|_| random.u64(..records));
                numbers.sort_unstable();
                if numbers.is_sorted_by(|a, b| a < b) {
                    break numbers;
                }
            };
            session.transact(&numbers.map(data::key), &data::record(numbers[0]))
        })
    };
    run((threads, 1), prepare, conduct)
}

/// Runs transactions around a checkpoint, which begins halfway and ends within the run.
pub fn transact(
    engine: &impl Engine,
    records: u64,
    threads: usize,
    time: Duration,
) -> Result<Outcome> {
    // No run pays for the changes of the one before.
    engine.checkpoint()?;
    transact_while(engine, records, threads, |run| {
        run.wait(time / 2);
        engine.checkpoint().and_then(|()| lasting(time)(run))
    })
}

/// Checks every byte of every account, and that just so many transactions have had their effect.
/// It also fills the cache.
pub fn verify(engine: &impl Engine, records: u64, transactions: u64) -> Result<()> {
    let (mut session, mut seen, mut credits, mut sound) = (engine.session()?, 0, 0, Ok(()));
    session.scan(|record| {
        let (key, body) = record.split_at(KEY_BYTES);
        if sound.is_ok() {
            sound = data::check(seen, key, body);
        }
        credits += data::balance(body);
        seen += 1;
    })?;
    let (found, wanted) =
        ((seen, credits, session.count_history()?), (records, 3 * transactions, transactions));
    ensure!(found == wanted, "accounts, credits and history are {found:?}, not {wanted:?}");
    sound
}

/// How often a second the disk can overwrite 4 KiB of a zeroed file and `fdatasync` it.
pub fn bare_syncs(dir: &Path, time: Duration) -> Result<f64> {
    const PAGES: u64 = 4096;
    let mut file = tempfile::tempfile_in(dir)?;
    (0..PAGES).try_for_each(|_| file.write_all(&[0; 4096]))?;
    file.sync_all()?;
    let prepare = |_| {
        let (file, mut page) = (&file, 0);
        Ok(move || {
            page = (page + 1) % PAGES;
            file.write_all_at(&[1; 4096], page * 4096)?;
            Ok(file.sync_data()?)
        })
    };
    Ok(Pace { threads: 1, rate: None }.run(prepare, lasting(time))?.rate())
}
