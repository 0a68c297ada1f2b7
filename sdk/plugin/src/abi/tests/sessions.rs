//! One of each call and answer of a facility's sessions, for the snapshot. They cross by position.

use crate::facility::*;
use serde::Serialize;
use std::fmt::Debug;

/// Its variant's name, and its encoding in hexadecimal.
fn sample(kind: &str, value: &(impl Serialize + Debug)) -> (String, String) {
    let variant: String = format!("{value:?}").chars().take_while(|c| c.is_alphabetic()).collect();
    let bytes = postcard::to_stdvec(value).unwrap();
    (format!("{kind}.{variant}"), bytes.iter().map(|byte| format!("{byte:02x}")).collect())
}

pub fn samples() -> Vec<(String, String)> {
    let (target, id) = (Target { sphere: 2, stamp: 3 }, &b"i"[..]);
    let lock = KeyLock { target, index: 4, key: b"k", exclusive: true };
    let catalog = Published { generation: 5, text: "t".into(), stamps: vec![target] };
    let edit = RecordEdit {
        target,
        id,
        before: Some(b"b"),
        after: Some(b"a"),
        via: 6,
        upgrade: true,
        indexes: vec![IndexEdit { index: 7, unique: true, old: Some(b"o"), new: None }],
        recoverable: false,
        limit: Some(8),
    };
    let calls = [
        Call::Lock { lock, lasting: false, wait_ms: 9 },
        Call::Unlock(lock),
        Call::Attach { wait_ms: 9 },
        Call::Get { target, id, address: true },
        Call::Scan { target, index: 4, start: Some(id), included: true, backward: false, limit: 8 },
        Call::Reserve { target, ci_size: 10, length: 11 },
        Call::Change(edit),
        Call::Commit { patience_ms: 9 },
        Call::Prepare { unit: "u" },
        Call::Resolve { unit: "u", commit: true },
        Call::InDoubt { prefix: "p", settled: true },
        Call::Waits,
        Call::Cancel { session: 12 },
        Call::Catalog,
        Call::Claim { target, alone: true, purge: false, wait_ms: 9 },
        Call::Publish { catalog: catalog.clone(), indexes: vec![7] },
        Call::Empty(target),
        Call::Count { target, index: 4, ci_size: 10 },
        Call::Build { target, index: 4, key_offset: 13, key_length: 14, unique: true },
        Call::Introduce { region: "r", epoch: 15 },
        Call::Fence { region: "r", epoch: 15 },
    ];
    let found = Found { position: "p".into(), id: id.into(), record: "r".into() };
    let answers = [
        Answer::Done,
        Answer::Stale,
        Answer::Refused(Refusal::Retained),
        Answer::Crowded,
        Answer::Full,
        Answer::Entries { entries: vec![found], more: true },
        Answer::Number(16),
        Answer::Unknown("c".into()),
        Answer::Prepared { facility: "f".into(), unit: "u".into() },
        Answer::InDoubt { facility: "f".into(), units: vec!["u".into()] },
        Answer::Waits(vec![(12, vec![17])]),
        Answer::Catalog(catalog),
        Answer::Counted { records: 2, bytes: 3, high_used_rba: 4, ever_loaded: true },
        Answer::Built { indexed: 2, too_short: 3, repeated: 4, repeated_keys: vec![id.into()] },
    ];
    use Refusal::{Busy, Cancelled, Deadlock, Retained, TimedOut};
    let refusals = [Busy, Retained, Deadlock, TimedOut, Cancelled].map(|it| sample("Refusal", &it));
    let calls = calls.iter().map(|call| sample("Call", call));
    calls.chain(answers.iter().map(|answer| sample("Answer", answer))).chain(refusals).collect()
}
