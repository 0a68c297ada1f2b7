//! The numbered, checksummed frames that streams and backups are made of.
//!
//! A checksum also covers the frame's number and a UUID of the file's, so a frame is sound only in
//! its own place.

use filectl_plugin::io::File;
use filectl_plugin::{Error, ErrorKind, Result};
use serde::{Serialize, de::DeserializeOwned};
use uuid::Uuid;

const VERSION: u32 = 1;
const PREAMBLE_BYTES: usize = 16;
const HEAD_BYTES: usize = 8;
/// Far above two images of the longest record, so that only damage claims more.
const LONGEST_BYTES: usize = 256 << 20;
const BUFFER_BYTES: usize = 256 << 10;

/// A file of frames, and a place in it.
pub struct Frames {
    /// The file.
    pub file: Box<dyn File>,
    /// Where the next frame starts.
    pub offset: u64,
    /// The next frame's number.
    pub number: u64,
    seal: Uuid,
    /// When writing, the bytes before `offset` that are yet to be written. When reading, bytes of
    /// the file, of which `used` are before `offset`.
    buffer: Vec<u8>,
    used: usize,
}

impl Frames {
    /// The frames that start at `offset`, with this number.
    pub fn new(file: Box<dyn File>, seal: Uuid, offset: u64, number: u64) -> Self {
        Self { file, offset, number, seal, buffer: Vec::new(), used: 0 }
    }

    fn head(&self, payload: &[u8]) -> [u8; HEAD_BYTES] {
        let mut hasher = crc32fast::Hasher::new();
        for part in [self.seal.as_bytes(), &self.number.to_le_bytes()[..], payload] {
            hasher.update(part);
        }
        (payload.len() as u64 | u64::from(hasher.finalize()) << 32).to_le_bytes()
    }

    /// Adds a frame. It may stay in memory until [`flush`](Self::flush).
    pub fn push(&mut self, value: &impl Serialize) -> Result<()> {
        let start = self.buffer.len();
        self.buffer.extend([0; HEAD_BYTES]);
        postcard::to_io(value, &mut self.buffer)
            .map_err(|error| Error::new(ErrorKind::Other, error.to_string()))?;
        let head = self.head(&self.buffer[start + HEAD_BYTES..]);
        self.buffer[start..][..HEAD_BYTES].copy_from_slice(&head);
        self.offset += (self.buffer.len() - start) as u64;
        self.number += 1;
        if self.buffer.len() < BUFFER_BYTES { Ok(()) } else { self.write() }
    }

    fn write(&mut self) -> Result<()> {
        self.file.write_at(&self.buffer, self.offset - self.buffer.len() as u64)?;
        self.buffer.clear();
        Ok(())
    }

    /// Makes every frame durable.
    pub fn flush(&mut self) -> Result<()> {
        self.write().and_then(|()| self.file.sync())
    }

    /// The next `length` bytes, if the file has them.
    fn peek(&mut self, length: usize) -> Result<Option<&[u8]>> {
        if self.buffer.len() - self.used < length {
            let left = self.file.size()?.saturating_sub(self.offset);
            if left < length as u64 {
                return Ok(None);
            }
            self.buffer.resize(left.min(length.max(BUFFER_BYTES) as u64) as usize, 0);
            self.used = 0;
            match self.file.read_at(&mut self.buffer, self.offset) {
                // Its writer has just cut off a torn end.
                Err(error) if error.kind() == ErrorKind::Damaged => return Ok(None),
                read => read?,
            }
        }
        Ok(Some(&self.buffer[self.used..][..length]))
    }

    /// The next frame's value, if a whole and sound one is there yet.
    pub fn pull<T: DeserializeOwned>(&mut self) -> Result<Option<T>> {
        let claimed = self.peek(HEAD_BYTES)?.and_then(<[u8]>::first_chunk).copied();
        let length = HEAD_BYTES + claimed.map_or(0, u32::from_le_bytes) as usize;
        let whole = length <= LONGEST_BYTES && self.peek(length)?.is_some();
        let frame = whole.then(|| self.buffer[self.used..][..length].split_at(HEAD_BYTES));
        let Some((_, payload)) = frame.filter(|(head, payload)| **head == self.head(payload))
        else {
            self.forget();
            return Ok(None);
        };
        let value = postcard::from_bytes(payload).map_err(|_| {
            let message = format!("entry {} is of a later release's kind", self.number);
            Error::new(ErrorKind::Unsupported, message)
        })?;
        self.used += length;
        self.offset += length as u64;
        self.number += 1;
        Ok(Some(value))
    }

    /// Drops what was read ahead, as must be done before writing.
    pub(crate) fn forget(&mut self) {
        self.buffer.clear();
        self.used = 0;
    }
}

/// Reads the start of a file: a preamble, `N` bytes of fields, and their checksum. `None` if
/// it is not that.
pub fn read_header<const N: usize>(file: &dyn File, magic: &[u8; 8]) -> Result<Option<[u8; N]>> {
    let mut bytes = vec![0; file.size()?.min(header_length(N)) as usize];
    file.read_at(&mut bytes, 0)?;
    let Some((start, rest)) = bytes.split_first_chunk::<PREAMBLE_BYTES>() else { return Ok(None) };
    let version = u32::from_le_bytes(start.as_chunks().0[2]);
    if version > VERSION && start[..] == preamble(magic, version) {
        let message = format!("it has format version {version}; this release reads {VERSION}");
        return Err(Error::new(ErrorKind::Unsupported, message));
    }
    Ok(rest.first_chunk().copied().filter(|fields| bytes == header(magic, fields)))
}

/// What every version starts with. Its checksum keeps damage from passing for a later release's work.
fn preamble(magic: &[u8; 8], version: u32) -> Vec<u8> {
    checksummed([magic, &version.to_le_bytes()[..]].concat())
}

/// What [`read_header`] reads.
pub fn header(magic: &[u8; 8], fields: &[u8]) -> Vec<u8> {
    [preamble(magic, VERSION), checksummed(fields.to_vec())].concat()
}

/// The length of a header with this many bytes of fields.
pub const fn header_length(fields: usize) -> u64 {
    (PREAMBLE_BYTES + fields + 4) as u64
}

pub(crate) fn checksummed(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}
