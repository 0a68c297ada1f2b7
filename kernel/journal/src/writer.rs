//! Appending to a stream.
//!
//! The caller gives each entry its position. After a crash it starts again from a [`Place`] that it
//! saved, and offers the same entries under the same positions: those that the stream has are
//! skipped. So none is lost or repeated.

use crate::segment::{self, Header, Segment};
use crate::{Entry, now};
use filectl_plugin::io::Storage;
use filectl_plugin::{ErrorKind, Result};
use serde::{Deserialize, Serialize};
use std::{sync::Arc, time::Duration};
use uuid::Uuid;

/// Where a stream's writer stands. Save one only after a sync.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Place {
    history: Uuid,
    /// The position of its next entry.
    pub next: u64,
}

/// How much of a stream is kept. Whole segments go, and never the last.
#[derive(Clone, Copy, Debug)]
pub struct Retention {
    /// The size at which a new segment is begun.
    pub segment_bytes: u64,
    /// The most that its files may take.
    pub bytes: Option<u64>,
    /// How long an entry is kept.
    pub time: Option<Duration>,
}

/// A stream's one writer. After an error, drop it and open another.
pub struct Writer {
    storage: Arc<dyn Storage>,
    name: String,
    region: Uuid,
    retention: Retention,
    /// Where the stream ends. An entry beyond that leaves a hole, which readers report.
    end: Place,
    lsn: u64,
    /// The last segment, if more can be added to it.
    segment: Option<Segment>,
    unsynced: bool,
}

impl Writer {
    /// Opens a stream where `saved` left it, and returns the place to go on from. That is a new one
    /// if another has written the stream since, and must then be saved before anything is added.
    /// This region has copied nothing from `horizon` on, so such an entry is another's too.
    pub fn open(
        storage: Arc<dyn Storage>,
        (region, name): (Uuid, &str),
        retention: Retention,
        saved: Option<Place>,
        horizon: u64,
    ) -> Result<(Self, Place)> {
        // The last run may have been killed with a segment's name not yet durable.
        storage.sync()?;
        let (name, end) = (name.to_owned(), Place { history: Uuid::new_v4(), next: 1 });
        let mut this =
            Self { storage, name, region, retention, end, lsn: 0, segment: None, unsynced: false };
        let mut diverged = false;
        if let Some(&first) = segment::firsts(&*this.storage, &this.name)?.last() {
            match Segment::open(&*this.storage, &this.name, first) {
                Err(error) if error.kind() == ErrorKind::Damaged => {
                    // Each entry takes more than a byte, so no position from here on was used.
                    let file = this.storage.open(&segment::file_name(&this.name, first))?;
                    this.end.next = first + 1 + file.size()?;
                }
                opened => diverged = this.resume(opened?, saved, horizon)?,
            }
        }
        let follows =
            |saved: &Place| this.end.history == saved.history || this.end.next <= saved.next;
        let place = saved.filter(|saved| !diverged && follows(saved));
        let place = place.unwrap_or(Place { history: Uuid::new_v4(), next: this.end.next });
        this.end.history = place.history;
        this.segment = this.segment.filter(|segment| segment.header.history == place.history);
        Ok((this, place))
    }

    /// Finds the end of the last segment. Returns whether it is ahead of this region's log.
    fn resume(&mut self, mut last: Segment, saved: Option<Place>, horizon: u64) -> Result<bool> {
        let (mark, history) = (last.mark()?, last.header.history);
        let own = saved.filter(|saved| saved.history == history);
        (last.frames.offset, last.frames.number, self.lsn) = (mark.offset, mark.next, mark.lsn);
        // Beyond both the mark and the saved place, a sync may have failed: that is written anew.
        while own.is_none_or(|saved| last.frames.number < saved.next)
            && let Some(entry) = last.frames.pull::<Entry>()?
        {
            self.lsn = entry.lsn;
        }
        last.frames.forget();
        let (next, size) = (last.frames.number, last.frames.file.size()?);
        let diverged = own.is_some() && self.lsn >= horizon;
        self.end = Place { history, next };
        if own.is_none() || diverged {
            last.frames.file.sync()?;
            // If its successors have been lost, a hole must say so.
            self.end.next += u64::from(mark.continued);
        } else if size >= mark.offset && own.is_some_and(|saved| saved.next <= next) {
            if size > last.frames.offset {
                last.frames.file.set_size(last.frames.offset)?;
            }
            self.segment = Some(last);
        }
        Ok(diverged)
    }

    /// The position after the last entry that the stream has.
    pub fn end(&self) -> u64 {
        self.end.next
    }

    /// Adds an entry, unless the stream has it.
    pub fn append(&mut self, position: u64, entry: &Entry) -> Result<()> {
        if position < self.end.next {
            return Ok(());
        }
        let limit = self.retention.segment_bytes.min(self.retention.bytes.unwrap_or(u64::MAX) / 4);
        let fits = |last: &Segment| last.frames.number == position && last.frames.offset < limit;
        if !self.segment.as_ref().is_some_and(fits) {
            self.roll(position)?;
        }
        (self.end.next, self.lsn, self.unsynced) = (position + 1, entry.lsn, true);
        self.segment.iter_mut().try_for_each(|last| last.frames.push(entry))
    }

    /// Makes all that was added durable.
    pub fn sync(&mut self) -> Result<()> {
        if let Some(last) = &self.segment {
            // If it has been deleted, writing would go on into a file that nobody can read.
            self.storage.open(&segment::file_name(&self.name, last.header.first))?;
        }
        if let Some(last) = self.segment.as_mut().filter(|_| self.unsynced) {
            last.frames.flush()?;
            last.set_mark(self.lsn, false)?;
            self.unsynced = false;
        }
        Ok(())
    }

    fn roll(&mut self, first: u64) -> Result<()> {
        self.sync()?;
        let (region, history) = (self.region, self.end.history);
        let header = Header { region, history, first, created_microseconds: now() };
        let new = Segment::create(&*self.storage, &self.name, header, self.lsn)?;
        if let Some(old) = self.segment.replace(new) {
            old.set_mark(self.lsn, true)?;
        }
        self.prune()
    }

    /// Applies the retention, also to a stream that has fallen idle.
    pub fn expire(&mut self) -> Result<()> {
        let stale = |last: &Segment| {
            let age = age(&last.header);
            last.frames.number > last.header.first
                && self.retention.time.is_some_and(|t| age > t / 4)
        };
        if self.segment.as_ref().is_some_and(stale) {
            self.roll(self.end.next)
        } else {
            self.prune()
        }
    }

    fn prune(&self) -> Result<()> {
        let Retention { segment_bytes, bytes, time } = self.retention;
        if bytes.is_none() && time.is_none() {
            return Ok(());
        }
        let (storage, firsts) = (&*self.storage, segment::firsts(&*self.storage, &self.name)?);
        let file = |first| segment::file_name(&self.name, first);
        let sizes = firsts.iter().map(|&first| storage.open(&file(first))?.size());
        let sizes = sizes.collect::<Result<Vec<_>>>()?;
        let (bytes, mut total) =
            (bytes.unwrap_or(u64::MAX), sizes.iter().rev().skip(1).sum::<u64>());
        for (pair, size) in firsts.windows(2).zip(sizes) {
            // A segment's entries are all older than its successor.
            let successor = || Segment::open(storage, &self.name, pair[1]);
            let expired = time.is_some_and(|t| successor().is_ok_and(|next| age(&next.header) > t));
            if !expired && total + segment_bytes.min(bytes / 4) <= bytes {
                break;
            }
            // One at a time, so that a power cut leaves no hole.
            storage.remove(&file(pair[0]))?;
            storage.sync()?;
            total -= size;
        }
        Ok(())
    }
}

fn age(header: &Header) -> Duration {
    Duration::from_micros(now().saturating_sub(header.created_microseconds))
}
