//! Commands that are freed together go on one after another, if they ask for that.
//!
//! One release can grant several locks. The commands that waited for them may then meet again, at a
//! unique alternate key or a control interval, and a script must have the same winner every time.
//! A command is held back only by earlier ones that are running, so this adds no deadlock.

use crate::{operator::waits, region::Region};
use filectl_locks::Owner;
use foldhash::HashSet;
use parking_lot::{Condvar, Mutex};
use std::time::Duration;

/// How often to look whether an earlier command has begun another wait, which nothing signals.
const POLL: Duration = Duration::from_millis(2);

#[derive(Default)]
pub struct Turns {
    /// The owners of commands that have had to wait and have not ended, earliest first.
    line: Mutex<Vec<Owner>>,
    shortened: Condvar,
}

/// A command's place in the line, until it ends.
pub struct Turn<'a> {
    turns: &'a Turns,
    owner: Owner,
}

impl Turns {
    pub fn join(&self, owner: Owner) -> Turn<'_> {
        self.line.lock().push(owner);
        Turn { turns: self, owner }
    }
}

impl Turn<'_> {
    /// Returns once every earlier command has ended or is waiting for a lock.
    pub fn wait(&self, region: &Region) {
        loop {
            let mut earlier = self.turns.line.lock().clone();
            earlier.truncate(earlier.iter().position(|&owner| owner == self.owner).unwrap_or(0));
            let Some(&first) = earlier.first() else { return };
            // This may ask a facility, so the line is not locked meanwhile.
            let waiting: HashSet<_> = waits(region).iter().map(|wait| wait.task.0).collect();
            if earlier.iter().all(|owner| waiting.contains(&owner.0)) {
                return;
            }
            let mut line = self.turns.line.lock();
            if line[0] == first {
                self.turns.shortened.wait_for(&mut line, POLL);
            }
        }
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.turns.line.lock().retain(|&owner| owner != self.owner);
        self.turns.shortened.notify_all();
    }
}
