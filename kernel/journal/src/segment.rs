//! One file of a stream.
//!
//! Its mark is rewritten after each sync, and is not itself synced. So it may lag or be torn, but a
//! sound one is true: a bad frame before it is damage, and one after it is only the end.

use crate::frame::{self, Frames};
use filectl_plugin::io::Storage;
use filectl_plugin::{Error, ErrorKind, Result};
use std::collections::BTreeMap;
use uuid::Uuid;

const MAGIC: &[u8; 8] = b"FCTLJRNL";
const SUFFIX: &str = ".journal";
const FIELD_BYTES: usize = 48;
const MARK_AT: u64 = frame::header_length(FIELD_BYTES);
const MARK_BYTES: usize = 36;
const FRAMES_AT: u64 = MARK_AT + MARK_BYTES as u64;

#[derive(Clone, Copy)]
pub(crate) struct Header {
    pub region: Uuid,
    /// Changes whenever the writer cannot vouch that its entries follow on from those before.
    pub history: Uuid,
    pub first: u64,
    pub created_microseconds: u64,
}

/// How far a segment is known to be durable.
#[derive(Clone, Copy)]
pub(crate) struct Mark {
    pub offset: u64,
    pub next: u64,
    /// That of the entry before `next`.
    pub lsn: u64,
    /// Another segment follows.
    pub continued: bool,
}

pub(crate) struct Segment {
    pub header: Header,
    pub frames: Frames,
}

pub(crate) fn file_name(stream: &str, first: u64) -> String {
    format!("{stream}.{first:016}{SUFFIX}")
}

/// The first position of each segment, in order, by stream.
fn all_firsts(storage: &dyn Storage) -> Result<BTreeMap<String, Vec<u64>>> {
    let mut streams = BTreeMap::<_, Vec<_>>::new();
    for name in storage.list()? {
        if let Some((stream, first)) = name.strip_suffix(SUFFIX).and_then(|n| n.rsplit_once('.'))
            && let Some(first) = first.parse().ok().filter(|&n| name == file_name(stream, n))
        {
            streams.entry(stream.to_owned()).or_default().push(first);
        }
    }
    streams.values_mut().for_each(|firsts| firsts.sort_unstable());
    Ok(streams)
}

pub(crate) fn firsts(storage: &dyn Storage, stream: &str) -> Result<Vec<u64>> {
    Ok(all_firsts(storage)?.remove(stream).unwrap_or_default())
}

fn numbers<const N: usize>(bytes: &[u8]) -> [u64; N] {
    std::array::from_fn(|at| u64::from_le_bytes(bytes.as_chunks().0[at]))
}

impl Segment {
    /// A segment has its name only once its header is durable.
    pub fn create(storage: &dyn Storage, stream: &str, header: Header, lsn: u64) -> Result<Self> {
        let Header { region, history, first, created_microseconds } = header;
        let numbers = [first, created_microseconds].map(u64::to_le_bytes);
        let fields = [region.as_bytes(), history.as_bytes(), numbers.as_flattened()].concat();
        let (unfinished, name) = (format!("{stream}.new"), file_name(stream, first));
        let file = storage.create(&unfinished)?;
        let mark = Mark { offset: FRAMES_AT, next: first, lsn, continued: false };
        file.write_at(&[frame::header(MAGIC, &fields), mark.encode()].concat(), 0)?;
        file.sync()?;
        storage.rename(&unfinished, &name)?;
        storage.sync()?;
        Ok(Self { header, frames: Frames::new(storage.open(&name)?, history, FRAMES_AT, first) })
    }

    pub fn open(storage: &dyn Storage, stream: &str, first: u64) -> Result<Self> {
        let name = file_name(stream, first);
        let file = storage.open(&name)?;
        let fields = frame::read_header::<FIELD_BYTES>(&*file, MAGIC).map_err(|e| e.at(&name))?;
        let header = fields.map(|fields| {
            let [region, history] = [0, 1].map(|at| Uuid::from_bytes(fields.as_chunks().0[at]));
            let [first, created_microseconds] = numbers(&fields[32..]);
            Header { region, history, first, created_microseconds }
        });
        let damaged = || Error::new(ErrorKind::Damaged, format!("{name}: its header is damaged"));
        let header = header.filter(|header| header.first == first).ok_or_else(damaged)?;
        Ok(Self { header, frames: Frames::new(file, header.history, FRAMES_AT, first) })
    }

    pub fn mark(&self) -> Result<Mark> {
        let mut bytes = [0; MARK_BYTES];
        match self.frames.file.read_at(&mut bytes, MARK_AT) {
            Err(error) if error.kind() == ErrorKind::Damaged => {}
            read => read?,
        }
        let [offset, next, lsn, continued] = numbers(&bytes);
        let mark = Mark { offset, next, lsn, continued: continued != 0 };
        let none = Mark { offset: FRAMES_AT, next: self.header.first, lsn: 0, continued: false };
        Ok(if mark.encode() == bytes { mark } else { none })
    }

    /// Says that all its frames are durable, which they must be.
    pub fn set_mark(&self, lsn: u64, continued: bool) -> Result<()> {
        let mark = Mark { offset: self.frames.offset, next: self.frames.number, lsn, continued };
        self.frames.file.write_at(&mark.encode(), MARK_AT)
    }
}

impl Mark {
    fn encode(self) -> Vec<u8> {
        let numbers = [self.offset, self.next, self.lsn, self.continued.into()];
        frame::checksummed(numbers.map(u64::to_le_bytes).concat())
    }
}

/// What a directory holds of one stream.
pub struct Summary {
    /// The stream.
    pub name: String,
    /// The position of its oldest entry.
    pub first: u64,
    /// That of its newest; below `first` if it has none.
    pub last: u64,
    /// The size of its files.
    pub bytes: u64,
}

/// Every stream in a directory, in order of name.
pub fn summaries(storage: &dyn Storage) -> Result<Vec<Summary>> {
    let summary = |(name, firsts): (String, Vec<u64>)| {
        let size = |&first: &u64| storage.open(&file_name(&name, first))?.size();
        // Retention may remove a segment at any moment.
        let bytes = firsts.iter().filter_map(|first| size(first).ok()).sum();
        let next = Segment::open(storage, &name, firsts[firsts.len() - 1])?.mark()?.next;
        Ok(Summary { first: firsts[0], last: next.saturating_sub(1), bytes, name })
    };
    all_firsts(storage)?.into_iter().map(summary).collect()
}
