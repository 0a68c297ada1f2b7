//! What the log's records say, in postcard's encoding. Append variants; change nothing else.

use super::decisions::Participant;
use crate::catalog::SphereId;
use filectl_log::Lsn;
use filectl_plugin::{Change, Index, Phase};
use filectl_types::service::GlobalId;
use filectl_types::{Error, ErrorKind, Result};
use serde::{Deserialize, Serialize};
use serde_bytes::Bytes;

pub use filectl_journal::Unit as UnitId;

#[derive(Serialize, Deserialize)]
pub enum Record<'a> {
    Change(#[serde(borrow)] Logged<'a>),
    Committed {
        unit: UnitId,
        unix_microseconds: u64,
        /// The regions that are owed the outcome.
        participants: Vec<Participant>,
    },
    BackedOut {
        unit: UnitId,
    },
    /// The unit of work's chain now starts at `last`.
    Rechained {
        unit: UnitId,
        last: u64,
    },
    /// The unit of work is in doubt until `global`'s outcome is known.
    Prepared {
        unit: UnitId,
        global: GlobalId,
        participants: Vec<Participant>,
    },
    /// The unit of work has committed, and these are now the regions that are owed the outcome.
    Owed {
        unit: UnitId,
        participants: Vec<Participant>,
    },
    /// Says which streams later changes are copied to.
    Tied(crate::journals::Tie),
    /// An entry for the streams of its file or data set.
    Noted(filectl_journal::Entry),
}

/// What a logged change means to recovery.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    /// Redo it, and undo it unless its unit of work commits.
    Recoverable,
    /// Only redo it.
    Unrecoverable,
    /// It reverses a change. Redo it as an undo.
    Compensation,
    /// It stands in for a reversal: XFCLDEL marked a record. Redo it.
    Marking,
    /// A copy of a recoverable change. Do not redo it; undo it once a `Rechained` leads to it.
    Carried,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Logged<'a> {
    pub role: Role,
    pub unit: UnitId,
    /// The next change to undo after this one, or 0.
    pub previous: u64,
    pub sphere: SphereId,
    pub file: &'a str,
    via: u32,
    upgrade: bool,
    #[serde(borrow)]
    pub id: &'a Bytes,
    before: Option<&'a Bytes>,
    /// How many bytes it shares with the start and with the end of `before`, and those between.
    after: Option<(usize, usize, &'a Bytes)>,
    pub token: &'a Bytes,
    /// The locks that the plugin named, which are taken again if they must be retained.
    pub keys: Vec<(u32, &'a Bytes)>,
}

/// Above what a record takes beside its images, id, token and keys.
pub const OVERHEAD_BYTES: usize = 112;

fn shared_start(a: &[u8], b: &[u8]) -> usize {
    let words = a.as_chunks::<16>().0.iter().zip(b.as_chunks::<16>().0);
    let whole = words.take_while(|(a, b)| a == b).count() * 16;
    whole + a[whole..].iter().zip(&b[whole..]).take_while(|(a, b)| a == b).count()
}

fn shared_end(a: &[u8], b: &[u8]) -> usize {
    let words = a.as_rchunks::<16>().1.iter().rev().zip(b.as_rchunks::<16>().1.iter().rev());
    let whole = words.take_while(|(a, b)| a == b).count() * 16;
    let bytes = a.iter().rev().skip(whole).zip(b.iter().rev().skip(whole));
    whole + bytes.take_while(|(a, b)| a == b).count()
}

impl<'a> Logged<'a> {
    /// The record of a change, to be given its unit of work and its place in the chain.
    pub fn new(role: Role, sphere: SphereId, file: &'a str, change: &Change<'a>) -> Self {
        let before = change.before.unwrap_or_default();
        let after = change.after.map(|after| {
            let start = shared_start(before, after);
            let end = shared_end(&before[start..], &after[start..]);
            (start, end, Bytes::new(&after[start..after.len() - end]))
        });
        Self {
            role,
            unit: UnitId::default(),
            previous: 0,
            sphere,
            file,
            via: change.via.0,
            upgrade: change.upgrade,
            id: Bytes::new(change.id),
            before: change.before.map(Bytes::new),
            after,
            token: Bytes::new(change.token),
            keys: Vec::new(),
        }
    }

    /// The change as redo repeats it. Its after-image is put together in `buffer`.
    pub fn change<'b>(&'b self, buffer: &'b mut Vec<u8>) -> Result<Change<'b>> {
        let before: Option<&[u8]> = self.before.map(|before| &**before);
        buffer.clear();
        if let Some((start, end, middle)) = self.after {
            let before = before.unwrap_or_default();
            if start.saturating_add(end) > before.len() {
                return Err(Error::new(ErrorKind::Damaged, "a logged change has a wrong length"));
            }
            buffer.extend_from_slice(&before[..start]);
            buffer.extend_from_slice(middle);
            buffer.extend_from_slice(&before[before.len() - end..]);
        }
        let mut change = Change::new(self.id, before, self.after.map(|_| buffer.as_slice()));
        (change.via, change.upgrade, change.token) = (Index(self.via), self.upgrade, self.token);
        change.phase = if self.role == Role::Compensation { Phase::Undo } else { Phase::Redo };
        Ok(change)
    }
}

impl<'a> Record<'a> {
    pub fn encode(&self, payload: &mut Vec<u8>) -> Result<()> {
        payload.clear();
        let written = postcard::to_io(self, payload);
        written.map(drop).map_err(|error| Error::new(ErrorKind::Other, error.to_string()))
    }

    pub fn decode(lsn: Lsn, payload: &'a [u8]) -> Result<Self> {
        postcard::from_bytes(payload).map_err(|error| unreadable(lsn, &error.to_string()))
    }
}

/// The change at `lsn`, which a chain has led to.
pub fn chained(lsn: Lsn, payload: &[u8]) -> Result<Logged<'_>> {
    match Record::decode(lsn, payload)? {
        Record::Change(logged) if logged.previous < lsn.0 => Ok(logged),
        _ => Err(unreadable(lsn, "a chain of changes leads to it")),
    }
}

fn unreadable(lsn: Lsn, cause: &str) -> Error {
    let message = format!("the log record at LSN {lsn} makes no sense to this release: {cause}");
    Error::new(ErrorKind::Damaged, message)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_pair_of_images_comes_back_from_its_record() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut image = || {
            let length = random.usize(..70);
            let bytes = std::iter::repeat_with(|| u8::from(random.u8(..30) == 0)).take(length);
            Some(bytes.collect::<Vec<_>>()).filter(|_| length > 2)
        };
        for _ in 0..5000 {
            let (before, after) = (image(), image());
            let change = Change::new(b"id", before.as_deref(), after.as_deref());
            let mut logged = Logged::new(Role::Recoverable, u64::MAX, "ABCDEFGH", &change);
            (logged.previous, logged.via) = (u64::MAX - 1, u32::MAX);
            logged.unit = UnitId { epoch: u32::MAX, sequence: u64::MAX };
            let (mut payload, mut buffer) = (Vec::new(), Vec::new());
            Record::Change(logged).encode(&mut payload).unwrap();
            let images = [&before, &after].map(|image| image.as_ref().map_or(0, Vec::len));
            assert!(payload.len() <= OVERHEAD_BYTES + images[0] + images[1]);
            let logged = chained(Lsn(u64::MAX), &payload).unwrap();
            let again = logged.change(&mut buffer).unwrap();
            assert_eq!((again.before, again.after), (change.before, change.after));
        }
    }

    /// The checksum stops damage before it gets here, so no other test can.
    #[test]
    fn a_damaged_record_is_refused_or_yields_no_more_than_it_holds() {
        let change = Change::new(b"id", Some(b"id: 100 units"), Some(b"id: 95 units"));
        let mut logged = Logged::new(Role::Recoverable, 3, "FILE", &change);
        logged.keys.push((1, Bytes::new(b"key")));
        let global = GlobalId { coordinator: "region".into(), epoch: 1, sequence: 2 };
        let prepared = Record::Prepared { unit: logged.unit, global, participants: Vec::new() };
        let samples = [Record::Change(logged), prepared].map(|record| {
            let mut payload = Vec::new();
            record.encode(&mut payload).map(|()| payload).unwrap()
        });
        filectl_testkit::seeded::mutations(&samples, 10_000, |payload| {
            let fits = |change: Change<'_>| change.after.unwrap_or_default().len() < payload.len();
            let read = chained(Lsn(99), payload)
                .and_then(|logged| logged.change(&mut Vec::new()).map(fits));
            assert!(read.clone().unwrap_or_else(|error| error.kind() == ErrorKind::Damaged));
            read.is_ok()
        });
    }
}
