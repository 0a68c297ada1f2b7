//! One lock: its holders and its queue.

use crate::{Mode, Name, Owner, Refusal, Status};
use smallvec::SmallVec;
use std::collections::VecDeque;

#[derive(Default)]
pub(crate) struct Lock {
    holders: SmallVec<[Holder; 1]>,
    queue: VecDeque<(Owner, Mode)>,
    retained: bool,
}

struct Holder {
    owner: Owner,
    /// Holds in `Shared` or `OneOf` mode.
    shared: u64,
    exclusive: u64,
}

impl Holder {
    fn count(&mut self, mode: Mode) -> &mut u64 {
        if mode == Mode::Exclusive { &mut self.exclusive } else { &mut self.shared }
    }
}

impl Lock {
    fn holder(&self, owner: Owner) -> Option<usize> {
        self.holders.iter().position(|holder| holder.owner == owner)
    }

    /// The other holders whose holds conflict with this request.
    fn conflicts(&self, owner: Owner, mode: Mode) -> impl Iterator<Item = Owner> {
        let conflicting = move |holder: &&Holder| mode != Mode::Shared || holder.exclusive > 0;
        self.holders.iter().filter(conflicting).map(|h| h.owner).filter(move |&o| o != owner)
    }

    fn admits(&self, owner: Owner, mode: Mode) -> bool {
        match mode {
            Mode::OneOf(limit) => {
                self.holders.iter().map(|holder| holder.shared).sum::<u64>() < limit.max(1).into()
            }
            _ => self.conflicts(owner, mode).next().is_none(),
        }
    }

    /// Adds a hold, and returns whether it is the owner's first.
    fn grant(&mut self, owner: Owner, mode: Mode) -> bool {
        let held = self.holder(owner);
        let at = held.unwrap_or_else(|| {
            self.holders.push(Holder { owner, shared: 0, exclusive: 0 });
            self.holders.len() - 1
        });
        *self.holders[at].count(mode) += 1;
        held.is_none()
    }

    pub fn try_grant(&mut self, owner: Owner, mode: Mode) -> Result<bool, Refusal> {
        let holds = self.holder(owner).is_some();
        if self.admits(owner, mode) && (holds || self.queue.is_empty()) {
            Ok(self.grant(owner, mode))
        } else if self.retained {
            Err(Refusal::Retained)
        } else {
            Err(Refusal::Busy)
        }
    }

    /// Grants the first waiter if it is admitted, and says whether that is its first hold.
    pub fn grant_next(&mut self) -> Option<(Owner, bool)> {
        let &(owner, mode) = self.queue.front().filter(|&&(o, mode)| self.admits(o, mode))?;
        self.queue.pop_front();
        Some((owner, self.grant(owner, mode)))
    }

    pub fn enqueue(&mut self, owner: Owner, mode: Mode) {
        if self.holder(owner).is_some() {
            self.queue.push_front((owner, mode));
        } else {
            self.queue.push_back((owner, mode));
        }
    }

    pub fn dequeue(&mut self, owner: Owner) {
        self.queue.retain(|&(waiter, _)| waiter != owner);
    }

    /// Removes a hold, and returns whether it was the owner's last.
    pub fn release(&mut self, owner: Owner, mode: Mode) -> bool {
        let Some(at) = self.holder(owner) else { return false };
        let holder = &mut self.holders[at];
        *holder.count(mode) = holder.count(mode).saturating_sub(1);
        let last = holder.shared == 0 && holder.exclusive == 0;
        if last {
            self.forget(owner);
        }
        last
    }

    pub fn forget(&mut self, owner: Owner) {
        self.holders.retain(|holder| holder.owner != owner);
    }

    /// If the owner holds it exclusively, retains it for `heir` and returns its former waiters.
    pub fn retain(&mut self, owner: Owner, heir: Owner) -> Option<Vec<Owner>> {
        let at = self.holder(owner).filter(|_| self.is_exclusive(owner))?;
        self.holders[at].owner = heir;
        self.retained = true;
        Some(self.queue.drain(..).map(|(waiter, _)| waiter).collect())
    }

    /// The conflicting holders, and for a plain lock the waiter just ahead, which stands for all
    /// that are ahead of it.
    pub fn blockers(&self, owner: Owner, mode: Mode) -> Vec<Owner> {
        let mut blockers: Vec<_> = self.conflicts(owner, mode).collect();
        if !matches!(mode, Mode::OneOf(_)) {
            let ahead = self.queue.iter().map(|&(waiter, _)| waiter).take_while(|&w| w != owner);
            blockers.extend(ahead.last().filter(|ahead| !blockers.contains(ahead)));
        }
        blockers
    }

    pub fn holders(&self) -> impl Iterator<Item = Owner> {
        self.holders.iter().map(|holder| holder.owner)
    }

    pub fn is_exclusive(&self, owner: Owner) -> bool {
        self.holder(owner).is_some_and(|at| self.holders[at].exclusive > 0)
    }

    pub fn has_waiters(&self) -> bool {
        !self.queue.is_empty()
    }

    /// How far down an operator's list it belongs.
    pub fn rank(&self) -> u8 {
        if self.has_waiters() { 0 } else { 2 - u8::from(self.retained) }
    }

    pub fn status(&self, name: &Name) -> Status {
        Status {
            name: name.clone(),
            exclusive: self.holders.iter().any(|holder| holder.exclusive > 0),
            retained: self.retained,
            holders: self.holders().collect(),
            waiters: self.queue.iter().map(|&(waiter, _)| waiter).collect(),
        }
    }

    pub fn is_free(&self) -> bool {
        self.holders.is_empty() && self.queue.is_empty()
    }
}
