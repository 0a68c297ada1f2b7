//! The system log: checksummed records in recycled segments, with group commit.
//!
//! The log is one stream of bytes, and an [`Lsn`] is an offset in it. It is stored in segments
//! that are written with zeros, or recycled, before they are needed: syncing an overwrite costs
//! half of syncing an append, and the space cannot then run out. A writer [reserves](Log::reserve)
//! room before it does anything that it must log, so [`append`](Log::append) cannot fail.
//!
//! Appends go to a buffer. The first caller of [`flush`](Log::flush) writes and syncs all that has
//! gathered, while later callers gather the next group. A failed write or sync is final: the
//! kernel may have dropped the pages, so a later sync that succeeds would prove nothing.
//!
//! What the records mean is the caller's business. See `docs/formats.md` for the layout.

mod reader;
mod record;
mod segments;
#[cfg(not(test))]
mod sync {
    pub use parking_lot::*;
    pub use std::sync::{OnceLock, atomic};
}
#[cfg(test)]
#[path = "../../scheduled_sync.rs"]
mod sync;
#[cfg(test)]
mod tests;

pub use reader::Reader;
pub use record::stored_length;

use filectl_plugin::io::Storage;
use filectl_plugin::{Error, ErrorKind, Result};
use record::{HEADER_BYTES, Header};
use segments::Segments;
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};
use sync::atomic::{AtomicBool, Ordering::Relaxed};
use sync::{Mutex, MutexGuard, OnceLock};

/// The buffer size above which [`Log::relieve`] flushes.
const BUFFER_LIMIT_BYTES: usize = 4 << 20;

/// A place in the log: the offset at which a record starts or ends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Lsn(pub u64);

impl Lsn {
    /// Where a new log starts. No record has a lower LSN, so 0 can stand for none.
    pub const FIRST: Self = Self(8);
}

impl fmt::Display for Lsn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// What the caller keeps about the log, in order to open it again. It must be durable by then,
/// since opening removes the segments before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Anchor {
    /// The first record that is still needed.
    pub start: Lsn,
    /// No record from `start` on has a lower epoch.
    pub start_epoch: u32,
    /// The log is known to be durable this far.
    pub durable: Lsn,
}

/// How to open a log.
pub struct Options {
    /// Where its segments are.
    pub storage: Arc<dyn Storage>,
    /// Which region's log this is. A segment of another's is refused.
    pub identity: [u8; 16],
    /// The number of this run: durably recorded, and above that of every earlier run.
    pub epoch: u32,
    /// The size that segments grow to.
    pub segment_bytes: u64,
    /// Told of each flush: how long it took, and how many callers it served.
    pub on_flush: Box<dyn Fn(Duration, u64) + Send + Sync>,
}

/// An open log.
pub struct Log {
    segments: Segments,
    epoch: u32,
    /// The anchor that it was opened by, and where it then ended.
    opened: (Anchor, Lsn),
    tail: Mutex<Tail>,
    failure: OnceLock<Error>,
    /// Whether the buffer is above its limit.
    swollen: AtomicBool,
    on_flush: Box<dyn Fn(Duration, u64) + Send + Sync>,
}

/// The bytes from `durable` to `buffered` are being flushed, and `buffer` follows them.
#[derive(Default)]
struct Tail {
    durable: u64,
    buffered: u64,
    buffer: Vec<u8>,
    spare: Vec<u8>,
    /// Callers of `flush` whose records are in `buffer`.
    group: u64,
    reserved: u64,
    /// The latest flush to begin, and the one that will take `buffer`.
    writing: Arc<Flush>,
    gathering: Arc<Flush>,
}

/// Whether one flush succeeded, once it has ended. Its callers sleep on this alone, so one system
/// call wakes them all, and they go on without the log's mutex.
#[derive(Default)]
struct Flush(OnceLock<bool>);

impl Flush {
    fn end(&self, durable: bool) {
        self.0.get_or_init(|| durable);
    }

    fn wait(&self) -> bool {
        *self.0.wait()
    }
}

impl Tail {
    fn end(&self) -> u64 {
        self.buffered + self.buffer.len() as u64
    }
}

impl Log {
    /// Creates an empty log over whatever is there, and returns its anchor.
    pub fn create(options: &Options) -> Result<Anchor> {
        Segments::create(options)?;
        Ok(Anchor { start: Lsn::FIRST, start_epoch: 0, durable: Lsn::FIRST })
    }

    /// Opens a log that was closed with nothing after its anchor's `start`.
    pub fn resume(options: Options, anchor: Anchor) -> Result<Self> {
        let segments = Segments::open(&options, anchor.start)?;
        Ok(Self::new(options, segments, anchor, anchor.start))
    }

    /// Opens a log after a crash: finds its end, and makes it durable that far.
    pub fn recover(options: Options, anchor: Anchor) -> Result<Self> {
        let segments = Segments::open(&options, anchor.start)?;
        let end = reader::find_end(&segments, anchor)?;
        segments.sync(anchor.durable.0, end.0)?;
        Ok(Self::new(options, segments, anchor, end))
    }

    fn new(options: Options, segments: Segments, anchor: Anchor, end: Lsn) -> Self {
        Self {
            segments,
            epoch: options.epoch,
            opened: (anchor, end),
            tail: Mutex::new(Tail { durable: end.0, buffered: end.0, ..Tail::default() }),
            failure: OnceLock::new(),
            swollen: AtomicBool::new(false),
            on_flush: options.on_flush,
        }
    }

    /// Where the next record will go.
    pub fn end(&self) -> Lsn {
        Lsn(self.tail.lock().end())
    }

    /// Fails if the log has stopped.
    #[inline]
    pub fn check(&self) -> Result<()> {
        self.failure.get().cloned().map_or(Ok(()), Err)
    }

    /// Stops the log for good, because a write or a sync failed, and returns the error that
    /// writers get from now on.
    pub fn stop(&self, cause: &Error) -> Error {
        // Under the mutex, so that no flush begins once this has returned.
        let _tail = self.tail.lock();
        self.failure.get_or_init(|| stopped(cause)).clone()
    }

    /// Sets aside room for records of this total [`stored_length`].
    pub fn reserve(&self, bytes: u64) -> Result<()> {
        loop {
            let mut tail = self.tail.lock();
            self.check()?;
            let needed = tail.end() + tail.reserved + bytes;
            if needed <= self.segments.end() {
                tail.reserved += bytes;
                return Ok(());
            }
            drop(tail);
            self.grow_to(needed)?;
        }
    }

    /// Gives back room that was not used.
    pub fn unreserve(&self, bytes: u64) {
        if bytes > 0 {
            self.tail.lock().reserved -= bytes;
        }
    }

    /// Adds a record in reserved room, and returns where it starts and ends.
    pub fn append(&self, payload: &[u8]) -> (Lsn, Lsn) {
        let checksum = record::payload_checksum(payload);
        let mut tail = self.tail.lock();
        let start = tail.end();
        tail.reserved -= stored_length(payload.len());
        let header =
            Header { length: payload.len() as u32, epoch: self.epoch, durable: tail.durable };
        record::write(&mut tail.buffer, start, header, payload, checksum);
        if tail.buffer.len() > BUFFER_LIMIT_BYTES {
            self.swollen.store(true, Relaxed);
        }
        (Lsn(start), Lsn(tail.end()))
    }

    /// Returns once the log is durable up to `end`.
    pub fn flush(&self, end: Lsn) -> Result<()> {
        let mut tail = self.tail.lock();
        let end = end.0.min(tail.end());
        tail.group += u64::from(end > tail.buffered);
        // It sees to it that the gathering group is written, or told of a failure.
        let first_of_group = end > tail.buffered && tail.group == 1;
        while tail.durable < end {
            self.check().inspect_err(|_| tail.gathering.end(false))?;
            if tail.durable == tail.buffered {
                return self.write_group(tail);
            }
            let gathering = end > tail.buffered;
            let follows = gathering && !first_of_group;
            let awaited = Arc::clone(if follows { &tail.gathering } else { &tail.writing });
            drop(tail);
            if awaited.wait() && (follows || !gathering) {
                break;
            }
            tail = self.tail.lock();
        }
        Ok(())
    }

    fn write_group(&self, mut tail: MutexGuard<'_, Tail>) -> Result<()> {
        let (start, end, group) = (tail.buffered, tail.end(), std::mem::take(&mut tail.group));
        let (spare, flush) = (std::mem::take(&mut tail.spare), std::mem::take(&mut tail.gathering));
        let mut bytes = std::mem::replace(&mut tail.buffer, spare);
        (tail.buffered, tail.writing) = (end, Arc::clone(&flush));
        self.swollen.store(false, Relaxed);
        drop(tail);
        let began = Instant::now();
        let written =
            self.segments.write(start, &bytes).and_then(|()| self.segments.sync(start, end));
        let (written, took) = (written.map_err(|error| self.stop(&error)), began.elapsed());
        bytes.clear();
        bytes.shrink_to(2 * BUFFER_LIMIT_BYTES);
        let mut tail = self.tail.lock();
        tail.spare = bytes;
        if written.is_ok() {
            tail.durable = end;
        }
        drop(tail);
        flush.end(written.is_ok());
        written.map(|()| (self.on_flush)(took, group))
    }

    /// Flushes if the buffer has grown large. Call it between appends, holding nothing.
    #[inline]
    pub fn relieve(&self) -> Result<()> {
        if self.swollen.load(Relaxed) { self.flush(self.end()) } else { Ok(()) }
    }

    /// Replaces `payload` with that of the record at `lsn`, which must not have been trimmed.
    pub fn read(&self, lsn: Lsn, payload: &mut Vec<u8>) -> Result<()> {
        payload.clear();
        let mut tail = self.tail.lock();
        while (tail.durable..tail.buffered).contains(&lsn.0) {
            self.check()?;
            let writing = Arc::clone(&tail.writing);
            MutexGuard::unlocked(&mut tail, || writing.wait());
        }
        let found = if let Some(offset) = lsn.0.checked_sub(tail.buffered) {
            let stored = tail.buffer.get(offset as usize..).unwrap_or_default();
            record::parse(lsn.0, stored).map(|(_, bytes)| payload.extend_from_slice(bytes))
        } else {
            drop(tail);
            let mut stored = vec![0; HEADER_BYTES];
            self.segments.read(lsn.0, &mut stored)?;
            stored.resize(record::claimed_length(lsn.0, &stored).unwrap_or(HEADER_BYTES), 0);
            self.segments.read(lsn.0, &mut stored)?;
            record::parse(lsn.0, &stored).map(|(_, bytes)| payload.extend_from_slice(bytes))
        };
        found.ok_or_else(|| self.segments.damage(lsn.0))
    }

    /// Reads the records from `start` up to the present end, which is flushed first.
    pub fn reader(&self, start: Lsn) -> Result<Reader<'_>> {
        let end = self.end();
        self.flush(end)?;
        Ok(Reader::new(&self.segments, start, end))
    }

    /// How far it is durable.
    pub fn durable(&self) -> Lsn {
        Lsn(self.tail.lock().durable)
    }

    /// Reads the records from `start` up to `end`, as far as which it is durable already.
    pub fn durable_reader(&self, start: Lsn, end: Lsn) -> Reader<'_> {
        Reader::new(&self.segments, start, end)
    }

    /// The anchor by which to reopen at `start`, up to which the log is flushed first.
    pub fn anchor(&self, start: Lsn) -> Result<Anchor> {
        self.flush(start)?;
        let (opened, first_of_run) = self.opened;
        let start_epoch = if start >= first_of_run { self.epoch } else { opened.start_epoch };
        Ok(Anchor { start, start_epoch, durable: Lsn(self.tail.lock().durable) })
    }

    /// Recycles the segments before `start`, once an anchor at `start` is durable. It keeps about
    /// `spare_bytes` of room ahead of the end, and removes the rest.
    pub fn trim(&self, start: Lsn, spare_bytes: u64) -> Result<()> {
        self.check()?;
        self.stop_on_io_error(self.segments.trim(start.0, self.end().0 + spare_bytes))
    }

    /// Adds a segment if the room ahead is running low, so that writers need not.
    pub fn prepare(&self) -> Result<()> {
        let tail = self.tail.lock();
        self.check()?;
        // In step with this run's use, so that a region that writes little stays small.
        let margin = (tail.end() - self.opened.1.0).min(2 * self.segments.full_size());
        let wanted = tail.end() + tail.reserved + margin;
        drop(tail);
        self.grow_to(wanted)
    }

    fn grow_to(&self, end: u64) -> Result<()> {
        self.stop_on_io_error(self.segments.grow_to(end))
    }

    /// A full disk can pass. After any other error nobody knows which segments are durable.
    fn stop_on_io_error(&self, result: Result<()>) -> Result<()> {
        result.map_err(|error| match error.kind() {
            ErrorKind::NoSpace => error.at("the system log cannot grow"),
            _ => self.stop(&error),
        })
    }
}

fn stopped(cause: &Error) -> Error {
    let message = format!("the region has stopped writing ({cause}); restart it to recover");
    Error::new(ErrorKind::Io, message)
}
