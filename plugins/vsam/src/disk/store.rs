//! Reading blocks with their checksums checked, and writing them in batches.

use super::{Place, SECTOR, Space};
use filectl_plugin::io::File;
use filectl_plugin::{Error, ErrorKind, Result};
use parking_lot::Mutex;
use std::fmt::Display;
use std::sync::OnceLock;

/// A batch writes when it has gathered this many adjacent bytes.
const WRITE_BYTES: usize = 512 * 1024;

/// A sphere's file and its free space.
pub(crate) struct Store {
    file: Box<dyn File>,
    name: String,
    space: Mutex<Space>,
    failed_sync: OnceLock<Error>,
}

/// Why a batch is written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// It may use the file's reserve.
    Checkpoint,
    /// It only makes room in memory, and leaves the reserve alone.
    Spill,
}

impl Store {
    pub fn new(file: Box<dyn File>, name: String) -> Self {
        Self { file, name, space: Mutex::new(Space::empty()), failed_sync: OnceLock::new() }
    }

    pub fn file(&self) -> &dyn File {
        &*self.file
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn set_space(&self, space: Space) {
        *self.space.lock() = space;
    }

    pub fn stored_bytes(&self) -> u64 {
        self.space.lock().written() * SECTOR
    }

    pub fn damage(&self, what: impl Display, offset: u64, cause: impl Display) -> Error {
        let message = format!("{}: {what} at byte {offset} is damaged: {cause}", self.name);
        Error::new(ErrorKind::Damaged, message)
    }

    /// Reads a block, checks it, and decodes it. `what` names it in errors.
    pub fn read<T>(
        &self,
        place: Place,
        what: impl Display,
        may_block: bool,
        decode: impl FnOnce(&[u8]) -> Option<T>,
    ) -> Result<T> {
        let offset = place.offset();
        let mut bytes = vec![0; (place.sectors() * SECTOR) as usize];
        let outcome = if may_block {
            self.file.read_at(&mut bytes, offset)
        } else {
            self.file.try_read_at(&mut bytes, offset)
        };
        let cause = match outcome {
            Err(error) if error.kind() != ErrorKind::Damaged => return Err(error),
            Err(_) => "the file ends before it does",
            Ok(()) if place.is_none() => "the page map does not have it",
            Ok(()) if crc32fast::hash(&bytes) != place.checksum => "the checksum does not match",
            Ok(()) => match decode(&bytes) {
                Some(decoded) => return Ok(decoded),
                None => "it is malformed",
            },
        };
        Err(self.damage(what, offset, cause))
    }

    /// A failure is final, and is never `NoSpace`, which would invite another try.
    pub fn sync(&self) -> Result<()> {
        if let Some(error) = self.failed_sync.get() {
            return Err(error.clone());
        }
        self.file.sync().map_err(|error| {
            self.failed_sync.get_or_init(|| Error::new(ErrorKind::Io, error.to_string())).clone()
        })
    }

    /// Frees blocks that no checkpoint reaches, on disk or in the making.
    pub fn release(&self, places: impl IntoIterator<Item = Place>) {
        for place in places.into_iter().filter(|place| !place.is_none()) {
            self.space.lock().release(place.sector(), place.sectors());
        }
    }

    /// Starts a batch of about this many bytes.
    pub fn batch(&self, purpose: Purpose, bytes: usize) -> Batch<'_> {
        let buffer = Vec::with_capacity(bytes.min(2 * WRITE_BYTES));
        Batch { store: self, purpose, buffer, start: 0, places: Vec::new() }
    }

    /// Grows the file by zeros until its reserve is whole, if the disk has room.
    pub fn replenish(&self) -> Result<()> {
        let mut space = self.space.lock();
        let sectors = space.shortfall();
        if sectors == 0 {
            return Ok(());
        }
        let start = space.grow(sectors);
        drop(space);
        let outcome = self.write(&vec![0; (sectors * SECTOR) as usize], start);
        self.space.lock().release(start, sectors);
        outcome
            .or_else(|error| if error.kind() == ErrorKind::NoSpace { Ok(()) } else { Err(error) })
    }

    fn write(&self, bytes: &[u8], sector: u64) -> Result<()> {
        self.file.write_at(bytes, sector * SECTOR)?;
        self.space.lock().note_written(sector + bytes.len() as u64 / SECTOR);
        Ok(())
    }
}

/// Blocks on their way to free space, adjacent ones in one write. Dropping an unfinished batch
/// frees them again.
pub(crate) struct Batch<'a> {
    store: &'a Store,
    purpose: Purpose,
    /// Blocks not yet written, which belong at sector `start`.
    buffer: Vec<u8>,
    start: u64,
    places: Vec<Place>,
}

impl Batch<'_> {
    /// Adds the block that `encode` appends. It is padded to at least `least` bytes: blocks of one
    /// size do not fragment the file.
    pub fn push(&mut self, least: usize, encode: impl FnOnce(&mut Vec<u8>)) -> Result<Place> {
        const ZEROS: [u8; SECTOR as usize] = [0; _];
        let before = self.buffer.len();
        encode(&mut self.buffer);
        let length = (self.buffer.len() - before).max(least).next_multiple_of(ZEROS.len());
        while let missing @ 1.. = before + length - self.buffer.len() {
            self.buffer.extend_from_slice(&ZEROS[..missing.min(ZEROS.len())]);
        }
        let (sectors, spill) = (length as u64 / SECTOR, self.purpose == Purpose::Spill);
        let sector = self.store.space.lock().allocate(sectors, spill);
        let place = Place::new(sector, sectors, crc32fast::hash(&self.buffer[before..]));
        self.places.push(place);
        if before >= WRITE_BYTES || sector != self.start + before as u64 / SECTOR {
            self.flush(before)?;
            self.start = sector;
        }
        Ok(place)
    }

    fn flush(&mut self, length: usize) -> Result<()> {
        if length > 0 {
            self.store.write(&self.buffer[..length], self.start)?;
            self.buffer.drain(..length);
        }
        Ok(())
    }

    /// Writes what is left. The places of all the blocks, in order, are now the caller's to free.
    pub fn finish(mut self) -> Result<Vec<Place>> {
        self.flush(self.buffer.len())?;
        Ok(std::mem::take(&mut self.places))
    }
}

impl Drop for Batch<'_> {
    fn drop(&mut self) {
        self.store.release(self.places.drain(..));
    }
}
