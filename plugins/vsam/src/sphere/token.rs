//! The token: what a change did to alternate indexes, so that redo and undo do exactly that.

use crate::disk::{Reader, put_number};
use filectl_plugin::Index;
use smallvec::SmallVec;

const VERSION: u8 = 1;

/// The arrival numbers of the entries that a change took from one index and added to it.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub index: Index,
    pub removed: Option<u64>,
    pub added: Option<u64>,
}

pub(super) type Steps = SmallVec<[Step; 4]>;

/// A change that touched no index has an empty token.
pub(super) fn encode(steps: &[Step], out: &mut Vec<u8>) {
    if !steps.is_empty() {
        out.push(VERSION);
    }
    for step in steps {
        put_number(out, step.index.0.into());
        for arrival in [step.removed, step.added] {
            put_number(out, arrival.map_or(0, |arrival| arrival + 1));
        }
    }
}

/// `None` if the token is malformed or of a later version.
pub(super) fn decode(token: &[u8]) -> Option<Steps> {
    let mut steps = Steps::new();
    let mut reader = match token {
        [] => Reader(token),
        [VERSION, rest @ ..] => Reader(rest),
        _ => return None,
    };
    while !reader.0.is_empty() {
        let index = Index(reader.number()?);
        let mut arrival = || reader.number().map(|number: u64| number.checked_sub(1));
        steps.push(Step { index, removed: arrival()?, added: arrival()? });
    }
    Some(steps)
}
