//! A stream as a consumer takes it: whole or only its committed work, with places to resume from.

use crate::{Event, Reader, Role, Stored, Unit};
use filectl_plugin::io::Storage;
use filectl_plugin::{Error, ErrorKind, Result};
use std::collections::{BTreeMap, VecDeque};
use std::{fmt, str::FromStr, sync::Arc};
use uuid::Uuid;

/// Where to go on from: `N`, or in committed work `FROM-END-N`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Resume {
    /// No unit of work that has yet to be delivered starts before this.
    from: Option<u64>,
    /// The entry that let the last one delivered go out, and then that one.
    delivered: (u64, u64),
}

impl fmt::Display for Resume {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (end, position) = self.delivered;
        match self.from {
            Some(from) => write!(f, "{from}-{end}-{position}"),
            None => write!(f, "{position}"),
        }
    }
}

impl FromStr for Resume {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let number = |part: &str| part.parse().ok().filter(|&number| number < u64::MAX);
        match text.trim().split('-').map(number).collect::<Option<Vec<u64>>>().as_deref() {
            Some(&[position]) => Ok(Self { from: None, delivered: (position, position) }),
            Some(&[from, end, position]) => {
                Ok(Self { from: Some(from), delivered: (end, position) })
            }
            _ => Err("a position is as `journal print` shows it, such as 17 or 12-17-14"),
        }
    }
}

/// The entries of a stream after some place.
pub struct Feed {
    reader: Reader,
    committed: bool,
    after: Option<Resume>,
    /// The first position that was read, and the present history.
    seen: Option<(u64, Uuid)>,
    /// Each open unit of work's first position, and its changes that have not been undone.
    open: BTreeMap<Unit, (u64, Vec<Stored>)>,
    ready: VecDeque<(Resume, Stored)>,
}

impl Feed {
    /// With `committed`, a change goes out when its unit of work ends, and only if it stands.
    pub fn new(
        storage: Arc<dyn Storage>,
        name: &str,
        committed: bool,
        after: Option<Resume>,
    ) -> Self {
        let next = after.map(|after| after.delivered.1 + 1).filter(|&next| next > 1);
        let from = if committed { after.and_then(|after| after.from) } else { next };
        let (seen, open, ready) = Default::default();
        Self { reader: Reader::new(storage, name, from), committed, after, seen, open, ready }
    }

    /// The next entry and the place after it, or `None` if there is none yet.
    pub fn next_entry(&mut self) -> Result<Option<(Resume, Stored)>> {
        while self.ready.is_empty() {
            let Some(stored) = self.reader.next_entry()? else { return Ok(None) };
            if !self.committed {
                let delivered = (stored.position, stored.position);
                return Ok(Some((Resume { from: None, delivered }, stored)));
            }
            self.take(stored)?;
        }
        Ok(self.ready.pop_front())
    }

    fn take(&mut self, stored: Stored) -> Result<()> {
        let (position, data_set) = (stored.position, stored.entry.data_set);
        let (start, history) = self.seen.get_or_insert((position, stored.history));
        if std::mem::replace(history, stored.history) != stored.history {
            self.open.clear();
        }
        let (start, mut out) = (*start, Vec::new());
        self.check_kept(start - 1, position)?;
        match &stored.entry.event {
            Event::Read { .. } | Event::Adding { .. } => return Ok(()),
            Event::Change(change) if change.role != Role::Unrecoverable => {
                let (_, changes) = self.open.entry(change.unit).or_insert((position, Vec::new()));
                let same = |earlier: &Stored| {
                    earlier.entry.data_set == data_set
                        && matches!(&earlier.entry.event, Event::Change(made) if made.id == change.id)
                };
                if change.role != Role::Undo {
                    changes.push(stored);
                } else if let Some(at) = changes.iter().rposition(same) {
                    changes.remove(at);
                }
                return Ok(());
            }
            Event::End { unit, first, .. } => {
                out = self.open.remove(unit).unwrap_or_default().1;
                if *first < start {
                    return self.check_kept(position, position);
                } else if out.is_empty() {
                    return Ok(());
                }
            }
            // Their backout failed, and they have gone with their data set.
            Event::Restored { replaces: Some(old), .. } => {
                let open = self.open.values_mut();
                open.for_each(|(_, changes)| changes.retain(|made| made.entry.data_set != *old));
            }
            _ => {}
        }
        let others = self.open.values().map(|(first, _)| *first).min().unwrap_or(position + 1);
        let own = if let Event::End { first, .. } = stored.entry.event { first } else { position };
        for stored in out.into_iter().chain([stored]) {
            let from = Some(if stored.position == position { others } else { others.min(own) });
            let delivered = (position, stored.position);
            if self.after.is_none_or(|after| delivered > after.delivered) {
                self.ready.push_back((Resume { from, delivered }, stored));
            }
        }
        Ok(())
    }

    /// Fails if a plain position asks for work up to `lost`, which the stream no longer has.
    fn check_kept(&self, lost: u64, position: u64) -> Result<()> {
        let plain = self.after.filter(|after| after.from.is_none()).map(|after| after.delivered.1);
        if plain.is_some_and(|after| (1..lost).contains(&after)) {
            let message =
                format!("work that ended by entry {position} has expired, at least in part");
            return Err(Error::new(ErrorKind::Damaged, message));
        }
        Ok(())
    }
}
