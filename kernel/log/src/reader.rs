//! Reading forward, and finding the end after a crash.
//!
//! A power cut leaves the last group in pieces: some of its records are whole, some torn and some
//! missing. The log ends at the first bad one. But a record that rots in the middle looks the same,
//! so every record says how far the log was durable when it was added. A bad record below any such
//! mark had been synced, and is damage.
//!
//! The whole records beyond the end stay where they are, and the next run's records may line up
//! with one of them. Its lower epoch gives it away.

use crate::record::{self, ALIGNMENT, HEADER_BYTES, Header, stored_length};
use crate::segments::Segments;
use crate::{Anchor, Lsn};
use filectl_plugin::Result;

const WINDOW_BYTES: usize = 256 << 10;

/// A forward read of part of the log.
pub struct Reader<'a> {
    segments: &'a Segments,
    next: u64,
    end: u64,
    /// The log's bytes from `window_start` on.
    window: Vec<u8>,
    window_start: u64,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(segments: &'a Segments, start: Lsn, end: Lsn) -> Self {
        Self { segments, next: start.0, end: end.0, window: Vec::new(), window_start: start.0 }
    }

    /// The next record's LSN and payload, or `None` at the end.
    pub fn next_record(&mut self) -> Result<Option<(Lsn, &[u8])>> {
        let lsn = self.next;
        if lsn >= self.end {
            return Ok(None);
        }
        let header = self.header_at(lsn)?.ok_or_else(|| self.segments.damage(lsn))?;
        self.next += stored_length(header.length as usize);
        let payload = (lsn - self.window_start) as usize + HEADER_BYTES;
        Ok(Some((Lsn(lsn), &self.window[payload..payload + header.length as usize])))
    }

    /// At least `length` bytes from `lsn`, or all that there are.
    fn bytes_at(&mut self, lsn: u64, length: usize) -> Result<&[u8]> {
        let left = (self.end - lsn) as usize;
        if lsn + length.min(left) as u64 > self.window_start + self.window.len() as u64 {
            self.window.resize(length.max(WINDOW_BYTES).min(left), 0);
            self.window_start = lsn;
            self.segments.read(lsn, &mut self.window)?;
        }
        Ok(&self.window[(lsn - self.window_start) as usize..])
    }

    /// The header of the record at `lsn`, if there is a sound one. The window then holds it.
    fn header_at(&mut self, lsn: u64) -> Result<Option<Header>> {
        let Some(length) = record::claimed_length(lsn, self.bytes_at(lsn, HEADER_BYTES)?) else {
            return Ok(None);
        };
        Ok(record::parse(lsn, self.bytes_at(lsn, length)?).map(|(header, _)| header))
    }
}

pub(crate) fn find_end(segments: &Segments, anchor: Anchor) -> Result<Lsn> {
    let mut reader = Reader::new(segments, anchor.start, Lsn(segments.end()));
    let (mut end, mut epoch) = (anchor.start.0, anchor.start_epoch);
    while let Some(header) = reader.header_at(end)?.filter(|header| header.epoch >= epoch) {
        end += stored_length(header.length as usize);
        epoch = header.epoch;
    }
    let (mut mark, mut probe) = (anchor.durable.0, end);
    while probe < reader.end && mark <= end {
        mark = mark.max(reader.header_at(probe)?.map_or(0, |header| header.durable));
        probe += ALIGNMENT;
    }
    if mark > end { Err(segments.damage(end)) } else { Ok(Lsn(end)) }
}
