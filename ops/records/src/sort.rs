//! A stable external merge sort.
//!
//! Records gather in memory, and spill as sorted runs to one unnamed file. Runs are merged
//! [`FAN_IN`] at a time, earlier runs winning ties, until one more merge gives the result.

use crate::Place;
use std::cmp::Reverse;
use std::collections::{BinaryHeap, binary_heap::PeekMut};
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

const FAN_IN: usize = 64;
const BUFFER_BYTES: usize = 256 << 10;
/// An entry, in memory and in a run, is the record's length and place, then the record.
const HEADER_BYTES: usize = 20;
const NO_BYTE: u64 = u64::MAX;

fn number<const N: usize>(entry: &[u8], at: usize) -> [u8; N] {
    std::array::from_fn(|index| entry[at + index])
}

fn entry_bytes(header: &[u8]) -> usize {
    HEADER_BYTES + u32::from_le_bytes(number(header, 0)) as usize
}

fn entry_at(entries: &[u8], start: usize) -> &[u8] {
    &entries[start..][..entry_bytes(&entries[start..])]
}

/// As much of the key as the record has.
fn key_of<'a>(entry: &'a [u8], key: &Range<usize>) -> &'a [u8] {
    let record = &entry[HEADER_BYTES..];
    &record[key.start.min(record.len())..key.end.min(record.len())]
}

/// Takes records in any order. Keys compare as unsigned bytes.
pub struct Sorter {
    key: Range<usize>,
    memory_bytes: usize,
    directory: PathBuf,
    entries: Vec<u8>,
    /// The start of each entry's key, which settles most comparisons, and of the entry.
    order: Vec<([u8; 16], usize)>,
    runs: Option<Runs>,
}

impl Sorter {
    /// Sorts by the bytes at `key`, in about `memory_bytes`, with the rest in `directory`.
    pub fn new(key: Range<usize>, memory_bytes: usize, directory: &Path) -> Self {
        Self {
            key,
            memory_bytes,
            directory: directory.into(),
            entries: Vec::new(),
            order: Vec::new(),
            runs: None,
        }
    }

    /// Adds a record, whose place comes back with it.
    ///
    /// # Errors
    /// The temporary file could not be written.
    pub fn push(&mut self, place: Place, record: &[u8]) -> io::Result<()> {
        let start = self.entries.len();
        self.entries.extend(u32::try_from(record.len()).map_err(io::Error::other)?.to_le_bytes());
        self.entries.extend(place.record.to_le_bytes());
        self.entries.extend(place.byte.unwrap_or(NO_BYTE).to_le_bytes());
        self.entries.extend_from_slice(record);
        let key = key_of(&self.entries[start..], &self.key);
        self.order.push((std::array::from_fn(|index| key.get(index).copied().unwrap_or(0)), start));
        if self.entries.len() + size_of_val(self.order.as_slice()) >= self.memory_bytes {
            self.spill()?;
        }
        Ok(())
    }

    fn sort(&mut self) {
        let key = |start| key_of(entry_at(&self.entries, start), &self.key);
        self.order.sort_unstable_by(|a, b| {
            let by_prefix = u128::from_be_bytes(a.0).cmp(&u128::from_be_bytes(b.0));
            by_prefix.then_with(|| (key(a.1), a.1).cmp(&(key(b.1), b.1)))
        });
    }

    fn spill(&mut self) -> io::Result<()> {
        self.sort();
        let mut runs = self.runs.take().map_or_else(|| Runs::new(&self.directory), Ok)?;
        for (_, start) in self.order.drain(..) {
            runs.write(entry_at(&self.entries, start))?;
        }
        runs.end_run();
        self.entries.clear();
        self.runs = Some(runs);
        Ok(())
    }

    /// The records in order of key, and those of one key in the order that they were added.
    ///
    /// # Errors
    /// A temporary file could not be written or read.
    pub fn finish(mut self) -> io::Result<Sorted> {
        if self.runs.is_some() {
            self.spill()?;
        }
        let Some(mut runs) = self.runs.take() else {
            self.sort();
            return Ok(Sorted(Origin::Memory {
                entries: self.entries,
                order: self.order.into_iter(),
            }));
        };
        drop((self.entries, self.order));
        loop {
            let (file, ranges) = runs.finish()?;
            if ranges.len() <= FAN_IN {
                return Ok(Sorted(Origin::Merge(Merge::new(&file, &ranges, &self.key)?)));
            }
            runs = Runs::new(&self.directory)?;
            for group in ranges.chunks(FAN_IN) {
                let mut merge = Merge::new(&file, group, &self.key)?;
                while let Some(entry) = merge.next()? {
                    runs.write(entry)?;
                }
                runs.end_run();
            }
        }
    }
}

/// The result of a sort.
pub struct Sorted(Origin);

enum Origin {
    Memory { entries: Vec<u8>, order: std::vec::IntoIter<([u8; 16], usize)> },
    Merge(Merge),
}

impl Sorted {
    /// The next record, with the place that it had.
    ///
    /// # Errors
    /// A temporary file could not be read.
    pub fn read(&mut self) -> io::Result<Option<(Place, &[u8])>> {
        let entry = match &mut self.0 {
            Origin::Memory { entries, order } => {
                order.next().map(|(_, start)| entry_at(entries, start))
            }
            Origin::Merge(merge) => merge.next()?,
        };
        Ok(entry.map(|entry| {
            let [record, byte] = [4, 12].map(|at| u64::from_le_bytes(number(entry, at)));
            (Place { record, byte: (byte != NO_BYTE).then_some(byte) }, &entry[HEADER_BYTES..])
        }))
    }
}

/// Sorted runs being written, one after another.
struct Runs {
    file: BufWriter<File>,
    ranges: Vec<Range<u64>>,
    current: Range<u64>,
}

impl Runs {
    fn new(directory: &Path) -> io::Result<Self> {
        let file = BufWriter::with_capacity(BUFFER_BYTES, tempfile::tempfile_in(directory)?);
        Ok(Self { file, ranges: Vec::new(), current: 0..0 })
    }

    fn write(&mut self, entry: &[u8]) -> io::Result<()> {
        self.current.end += entry.len() as u64;
        self.file.write_all(entry)
    }

    fn end_run(&mut self) {
        self.ranges.push(self.current.clone());
        self.current.start = self.current.end;
    }

    fn finish(self) -> io::Result<(Arc<File>, Vec<Range<u64>>)> {
        Ok((Arc::new(self.file.into_inner()?), self.ranges))
    }
}

/// What is left of one run.
struct Run(Arc<File>, Range<u64>);

impl Read for Run {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let most = (self.1.end - self.1.start).min(buffer.len() as u64) as usize;
        let count = self.0.read_at(&mut buffer[..most], self.1.start)?;
        self.1.start += count as u64;
        Ok(count)
    }
}

/// A run's next entry. The order of the fields is the order of the merge.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
struct Head {
    key: Vec<u8>,
    run: usize,
    entry: Vec<u8>,
}

impl Head {
    fn advance(&mut self, run: &mut BufReader<Run>, key: &Range<usize>) -> io::Result<bool> {
        if run.fill_buf()?.is_empty() {
            return Ok(false);
        }
        self.entry.resize(self.entry.len().max(HEADER_BYTES), 0);
        run.read_exact(&mut self.entry[..HEADER_BYTES])?;
        self.entry.resize(entry_bytes(&self.entry), 0);
        run.read_exact(&mut self.entry[HEADER_BYTES..])?;
        key_of(&self.entry, key).clone_into(&mut self.key);
        Ok(true)
    }
}

struct Merge {
    key: Range<usize>,
    runs: Vec<BufReader<Run>>,
    heads: BinaryHeap<Reverse<Head>>,
    entry: Vec<u8>,
}

impl Merge {
    fn new(file: &Arc<File>, ranges: &[Range<u64>], key: &Range<usize>) -> io::Result<Self> {
        let mut merge = Self {
            key: key.clone(),
            runs: Vec::new(),
            heads: BinaryHeap::new(),
            entry: Vec::new(),
        };
        for (index, range) in ranges.iter().enumerate() {
            let mut run = BufReader::with_capacity(BUFFER_BYTES, Run(file.clone(), range.clone()));
            let mut head = Head { run: index, ..Head::default() };
            if head.advance(&mut run, key)? {
                merge.heads.push(Reverse(head));
            }
            merge.runs.push(run);
        }
        Ok(merge)
    }

    fn next(&mut self) -> io::Result<Option<&[u8]>> {
        let Some(mut least) = self.heads.peek_mut() else { return Ok(None) };
        let head = &mut least.0;
        std::mem::swap(&mut self.entry, &mut head.entry);
        if !head.advance(&mut self.runs[head.run], &self.key)? {
            PeekMut::pop(least);
        }
        Ok(Some(&self.entry))
    }
}
