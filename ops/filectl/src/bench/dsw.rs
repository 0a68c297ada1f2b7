//! The mix of IBM's Data Systems Workload: six requests a task, of which 69% read, 10% read for
//! update, 9% update, 11% add and 1% delete.

use super::scratch::{ACCOUNTS, GAP, credit, loaded_key, record};
use super::{Args, Ledger};
use filectl_client::{FileResult, Task};
use filectl_driver::{Key, key};
use std::sync::atomic::Ordering::Relaxed;

const REQUESTS: usize = 6;

#[derive(Clone, Copy, PartialEq)]
enum Action {
    Read,
    /// READ UPDATE and REWRITE, which are two requests.
    Update,
    /// READ UPDATE, which an UNLOCK ends. That is not counted.
    Hold,
    Add,
    Delete,
}

impl Action {
    /// An update must leave room for its second request. It is drawn a little more often than 9
    /// times in 91, to make up for the last place, where it cannot be.
    fn draw(random: &mut fastrand::Rng, room: usize) -> Self {
        if room > 1 && random.f64() < 0.1183 {
            return Self::Update;
        }
        match random.u8(..82) {
            0..69 => Self::Read,
            69..80 => Self::Add,
            80 => Self::Hold,
            _ => Self::Delete,
        }
    }
}

/// Makes keys that no other task adds, all over the file, and deletes only those.
pub(super) struct OwnRecords {
    /// The next of the numbers that are this task's.
    next: u64,
    last_added: Vec<Key>,
}

impl OwnRecords {
    pub fn new(task: usize) -> Self {
        Self { next: task as u64, last_added: Vec::new() }
    }

    fn add(&mut self, args: &Args) -> Key {
        /// A prime above any count of records, so that each pass visits every gap once.
        const STRIDE: u64 = 2_654_435_761;
        let (pass, place) = (self.next / args.records, self.next % args.records);
        self.next += u64::from(args.tasks);
        // Once the gaps are full, keys go on past the last.
        let gap = place * STRIDE % args.records + pass / (GAP - 1) * args.records;
        let key = key(gap * GAP + 1 + pass % (GAP - 1));
        if self.last_added.len() < 1024 {
            self.last_added.push(key);
        }
        key
    }
}

pub(super) struct Mix(Vec<(Action, Key)>);

impl Mix {
    pub fn new(args: &Args, random: &mut fastrand::Rng, own: &mut OwnRecords) -> Self {
        let (mut actions, mut room) = (Vec::with_capacity(REQUESTS), REQUESTS);
        while room > 0 {
            let action = Action::draw(random, room);
            let key = match action {
                Action::Add => Some(own.add(args)),
                Action::Delete => own.last_added.pop(),
                _ => Some(loaded_key(args.choose(random))),
            };
            if let Some(key) = key {
                actions.push((action, key));
                room -= 1 + usize::from(action == Action::Update);
            }
        }
        Self(actions)
    }

    pub fn run(&self, task: &Task, args: &Args) -> FileResult<()> {
        let mut accounts = task.file(ACCOUNTS);
        self.0.iter().try_for_each(|(action, key)| match action {
            Action::Read => accounts.read(key).map(drop),
            Action::Update => {
                let mut record = accounts.read_for_update(key)?.to_vec();
                credit(&mut record, 1);
                accounts.rewrite(&record)
            }
            Action::Hold => {
                accounts.read_for_update(key).map(drop).and_then(|()| accounts.unlock())
            }
            Action::Add => accounts.write(key, &record(key, args)),
            Action::Delete => accounts.delete(key).map(drop),
        })
    }

    pub fn enter(&self, ledger: &Ledger) {
        for (action, _) in &self.0 {
            let count = match action {
                Action::Update => &ledger.credited,
                Action::Add => &ledger.added,
                Action::Delete => &ledger.deleted,
                Action::Read | Action::Hold => continue,
            };
            count.fetch_add(1, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use clap::{Args as _, FromArgMatches};

    #[test]
    fn the_requests_come_in_ibms_proportions() {
        let matches = Args::augment_args(clap::Command::new("bench")).get_matches_from(["bench"]);
        let args = Args::from_arg_matches(&matches).unwrap();
        let (mut random, mut own) = (fastrand::Rng::with_seed(1), OwnRecords::new(0));
        let mut counts = [0.0_f64; 5];
        for _ in 0..100_000 {
            let mix = Mix::new(&args, &mut random, &mut own);
            mix.0.iter().for_each(|&(action, _)| counts[action as usize] += 1.0 / 6000.0);
        }
        for (percent, wanted) in counts.into_iter().zip([69.0, 9.0, 1.0, 11.0, 1.0]) {
            assert!((percent - wanted).abs() < 0.15, "{counts:?}");
        }
    }
}
