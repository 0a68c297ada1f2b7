//! The files that hold the log's bytes.
//!
//! A segment's name holds the LSN of its first byte, and its header does not, so recycling is a
//! rename. A segment joins the chain only when its name is durable, one at a time, so a crash
//! leaves no gap. Sizes double up to the full size, which keeps a small region small.

use crate::sync::atomic::{AtomicU64, Ordering};
use crate::sync::{Mutex, RwLock};
use crate::{Lsn, Options};
use filectl_plugin::io::{File, Storage};
use filectl_plugin::{Error, ErrorKind, Result};
use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

const MAGIC: &[u8; 8] = b"FCTLLOG\0";
const VERSION: u32 = 1;
const HEADER_BYTES: u64 = 512;
const HEADER_USED_BYTES: usize = 40;
/// Where a header holds the start of the next segment, once there is one. A recycled segment's old
/// value is not its new end, so it means nothing.
const SUCCESSOR_AT: u64 = 64;
const FIRST_SIZE_BYTES: u64 = 128 << 10;
const PREFIX: &str = "log-";
const UNFINISHED: &str = "log.new";

#[derive(Clone)]
struct Segment {
    start: u64,
    size: u64,
    file: Arc<dyn File>,
}

impl Segment {
    fn end(&self) -> u64 {
        self.start + self.size
    }
}

pub(crate) struct Segments {
    storage: Arc<dyn Storage>,
    identity: [u8; 16],
    full_size: u64,
    /// In order, with no gaps.
    chain: RwLock<VecDeque<Segment>>,
    end: AtomicU64,
    /// Held while the chain changes.
    changing: Mutex<()>,
}

fn name(start: u64) -> String {
    format!("{PREFIX}{start:016x}")
}

fn starts(storage: &dyn Storage) -> Result<Vec<u64>> {
    let start = |name: &String| u64::from_str_radix(name.strip_prefix(PREFIX)?, 16).ok();
    let mut starts: Vec<_> = storage.list()?.iter().filter_map(start).collect();
    starts.sort_unstable();
    Ok(starts)
}

fn damaged(message: String) -> Error {
    Error::new(ErrorKind::Damaged, format!("the system log is damaged: {message}"))
}

impl Segments {
    fn new(options: &Options, start: u64) -> Self {
        Self {
            storage: Arc::clone(&options.storage),
            identity: options.identity,
            full_size: options.segment_bytes.max(512).next_multiple_of(512),
            chain: RwLock::default(),
            end: AtomicU64::new(start),
            changing: Mutex::new(()),
        }
    }

    pub fn create(options: &Options) -> Result<()> {
        for start in starts(&*options.storage)? {
            options.storage.remove(&name(start))?;
        }
        Self::new(options, 0).grow_to(Lsn::FIRST.0 + 1)
    }

    /// Opens the chain that holds `needed`, and removes the segments before it.
    pub fn open(options: &Options, needed: Lsn) -> Result<Self> {
        let starts = starts(&*options.storage)?;
        let missing = |lsn| damaged(format!("the segment that holds LSN {lsn} is missing"));
        let first = starts.iter().rposition(|&start| start <= needed.0).ok_or(missing(needed.0))?;
        let segments = Self::new(options, starts[first]);
        for &start in &starts[first..] {
            if start != segments.end() {
                return Err(missing(segments.end()));
            }
            segments.push(segments.open_one(start)?);
        }
        let mut successor = [0; 8];
        segments.last().map_or(Ok(()), |last| last.file.read_at(&mut successor, SUCCESSOR_AT))?;
        if segments.end() < needed.0 || u64::from_le_bytes(successor) == segments.end() {
            return Err(missing(needed.0.max(segments.end())));
        }
        starts[..first].iter().try_for_each(|&start| options.storage.remove(&name(start)))?;
        Ok(segments)
    }

    fn header(&self, size: u64) -> Vec<u8> {
        let mut header =
            [MAGIC, &VERSION.to_le_bytes()[..], &size.to_le_bytes(), &self.identity].concat();
        header.extend(crc32fast::hash(&header).to_le_bytes());
        header
    }

    fn open_one(&self, start: u64) -> Result<Segment> {
        let name = name(start);
        let file = self.storage.open(&name)?;
        let mut header = [0; HEADER_USED_BYTES];
        file.read_at(&mut header, 0)?;
        let version = u32::from_le_bytes([header[8], header[9], header[10], header[11]]);
        if header.starts_with(MAGIC) && version > VERSION {
            let message =
                format!("{name} has format version {version}; this release reads {VERSION}");
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        let size = file.size()?.saturating_sub(HEADER_BYTES);
        if header[..] != self.header(size) {
            return Err(damaged(format!("{name} is cut short, altered, or another region's")));
        }
        Ok(Segment { start, size, file: file.into() })
    }

    fn push(&self, segment: Segment) {
        let end = segment.end();
        self.chain.write().push_back(segment);
        self.end.store(end, Ordering::Release);
    }

    fn last(&self) -> Option<Segment> {
        self.chain.read().back().cloned()
    }

    /// Where the room ends.
    pub fn end(&self) -> u64 {
        self.end.load(Ordering::Acquire)
    }

    pub fn full_size(&self) -> u64 {
        self.full_size
    }

    /// Calls `act` on each segment's share of a range: its file, the offset there, and which of
    /// the range's bytes.
    fn each(
        &self,
        lsns: Range<u64>,
        mut act: impl FnMut(&dyn File, u64, Range<usize>) -> Result<()>,
    ) -> Result<()> {
        let mut at = lsns.start;
        while at < lsns.end {
            let segment = self.holding(at).ok_or_else(|| self.damage(at))?;
            let end = segment.end().min(lsns.end);
            let share = (at - lsns.start) as usize..(end - lsns.start) as usize;
            act(&*segment.file, HEADER_BYTES + at - segment.start, share)?;
            at = end;
        }
        Ok(())
    }

    fn holding(&self, lsn: u64) -> Option<Segment> {
        let chain = self.chain.read();
        let found = chain.get(chain.partition_point(|segment| segment.end() <= lsn));
        found.filter(|segment| segment.start <= lsn).cloned()
    }

    pub fn read(&self, lsn: u64, into: &mut [u8]) -> Result<()> {
        self.each(lsn..lsn + into.len() as u64, |file, at, share| {
            file.read_at(&mut into[share], at)
        })
    }

    pub fn write(&self, lsn: u64, bytes: &[u8]) -> Result<()> {
        self.each(lsn..lsn + bytes.len() as u64, |file, at, share| file.write_at(&bytes[share], at))
    }

    pub fn sync(&self, start: u64, end: u64) -> Result<()> {
        self.each(start..end, |file, _, _| file.sync())
    }

    /// The error for a bad record at `lsn`.
    pub fn damage(&self, lsn: u64) -> Error {
        damaged(match self.holding(lsn) {
            Some(segment) => {
                let (name, offset) = (name(segment.start), HEADER_BYTES + lsn - segment.start);
                format!("the record at byte {offset} of {name} (LSN {lsn}) fails its checksum")
            }
            None => format!("the segment that holds LSN {lsn} is missing"),
        })
    }

    pub fn grow_to(&self, end: u64) -> Result<()> {
        if self.end() >= end {
            return Ok(());
        }
        let _changing = self.changing.lock();
        while self.end() < end {
            let last = self.last().map(|segment| segment.size);
            let size = last.map_or(FIRST_SIZE_BYTES, |size| size * 2).min(self.full_size);
            let smallest = FIRST_SIZE_BYTES.min(size);
            // On a disk that is nearly full, a little room is better than none.
            let size = match self.write_unfinished(size) {
                Err(error) if error.kind() == ErrorKind::NoSpace && smallest < size => {
                    self.write_unfinished(smallest).map(|()| smallest)
                }
                written => written.map(|()| size),
            }?;
            self.join(UNFINISHED, size)?;
        }
        Ok(())
    }

    fn write_unfinished(&self, size: u64) -> Result<()> {
        let file = self.storage.create(UNFINISHED)?;
        let (total, zeros) = (HEADER_BYTES + size, vec![0; 64 << 10]);
        let written = (0..total)
            .step_by(zeros.len())
            .try_for_each(|at| file.write_at(&zeros[..zeros.len().min((total - at) as usize)], at))
            .and_then(|()| file.write_at(&self.header(size), 0))
            .and_then(|()| file.sync());
        if written.is_err() {
            // Best effort: the next attempt overwrites it.
            let _ = self.storage.remove(UNFINISHED);
        }
        written
    }

    /// Makes a file the last segment.
    fn join(&self, from: &str, size: u64) -> Result<()> {
        let start = self.end();
        self.storage.rename(from, &name(start))?;
        self.storage.sync().map_err(|error| Error::new(ErrorKind::Io, error.to_string()))?;
        if let Some(last) = self.last() {
            // It only helps to notice a lost file, so it can fail, and wait for a flush to sync it.
            let _ = last.file.write_at(&start.to_le_bytes(), SUCCESSOR_AT);
        }
        self.push(Segment { start, size, file: self.storage.open(&name(start))?.into() });
        Ok(())
    }

    /// Drops the segments before `start`, reusing them while the room ends before `wanted_end`.
    pub fn trim(&self, start: u64, wanted_end: u64) -> Result<()> {
        let _changing = self.changing.lock();
        loop {
            let mut chain = self.chain.write();
            // The last one stays, so that the chain always says where it ends.
            let spent = chain.len() > 1 && chain[0].end() <= start;
            let Some(segment) = chain.pop_front_if(|_| spent) else { return Ok(()) };
            drop(chain);
            if segment.size == self.full_size && self.end() < wanted_end {
                self.join(&name(segment.start), segment.size)?;
            } else {
                self.storage.remove(&name(segment.start))?;
            }
        }
    }
}
