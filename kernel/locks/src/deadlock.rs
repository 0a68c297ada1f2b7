//! Deadlock detection, by reducing the wait-for graph.
//!
//! An owner that is not waiting can finish. A waiter for a plain lock can finish if all its
//! blockers can, and a waiter for one of several holds if any can, so a cycle alone proves nothing.
//! Those left when no more can finish are deadlocked.

use crate::{Mode, Owner, Refusal, State};
use foldhash::HashSet;

/// Whether the wait that `owner` has just begun can never end.
pub(crate) fn find(state: &State, owner: Owner) -> Option<Refusal> {
    let mut stuck = HashSet::default();
    let mut waits = Vec::new();
    let mut unvisited = vec![owner];
    while let Some(next) = unvisited.pop() {
        if !stuck.contains(&next)
            && let Some(blockers) = state.blockers(next)
        {
            stuck.insert(next);
            unvisited.extend(&blockers);
            waits.push((next, matches!(state.waiters[&next].mode, Mode::OneOf(_)), blockers));
        }
    }
    if waits.first().is_some_and(|(_, _, blockers)| blockers.is_empty()) {
        return Some(Refusal::SelfDeadlock);
    }
    loop {
        let before = stuck.len();
        for (waiter, any, blockers) in waits.iter().rev() {
            let free = |blocker| !stuck.contains(blocker);
            if if *any { blockers.iter().any(free) } else { blockers.iter().all(free) } {
                stuck.remove(waiter);
            }
        }
        if !stuck.contains(&owner) {
            return None;
        }
        if stuck.len() == before {
            return Some(Refusal::Deadlock);
        }
    }
}
