//! The one interface for file I/O, so that tests can fail, tear and drop writes.
//!
//! # What a power cut may do
//!
//! - A write or a change of length that no [`File::sync`] has followed may land, vanish, land
//!   out of order, or be torn: any part of the bytes that it covers may be old, new or garbage.
//!   Bytes that it does not cover are unharmed.
//! - A creation, rename or removal that no [`Storage::sync`] has followed may or may not have
//!   happened. A rename is atomic.
//! - A process that is killed loses nothing that it wrote, but the next one inherits all that was
//!   not synced. So sync a file that you have opened before you rely on what it says.
//!
//! A failed sync is never retried: the writes before it may be gone though reads still show them.

use filectl_types::Result;

/// One flat directory. Names hold letters, digits, `.`, `-` and `_`. Errors name their file.
pub trait Storage: Send + Sync {
    /// Opens a file. If there is none, the error's kind is `NotFound`.
    fn open(&self, name: &str) -> Result<Box<dyn File>>;

    /// Creates an empty file, or empties the one that is there.
    fn create(&self, name: &str) -> Result<Box<dyn File>>;

    /// Renames a file, replacing any that has the new name.
    fn rename(&self, from: &str, to: &str) -> Result<()>;

    /// Removes a file.
    fn remove(&self, name: &str) -> Result<()>;

    /// The names of all files, in no order.
    fn list(&self) -> Result<Vec<String>>;

    /// Makes creations, renames and removals durable.
    fn sync(&self) -> Result<()>;
}

/// An open file. Any number of threads may use it at once.
pub trait File: Send + Sync {
    /// Fills the buffer. If the file ends first, the error's kind is `Damaged`.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<()>;

    /// As [`read_at`](Self::read_at), but fails with `WouldBlock` in place of waiting for the
    /// device: it succeeds when the operating system has the bytes in memory.
    fn try_read_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        self.read_at(buffer, offset)
    }

    /// Writes all the bytes, growing the file if need be. A full disk gives `NoSpace`.
    fn write_at(&self, bytes: &[u8], offset: u64) -> Result<()>;

    /// The file's length in bytes.
    fn size(&self) -> Result<u64>;

    /// Cuts the file to this length, or extends it with zeros.
    fn set_size(&self, size: u64) -> Result<()>;

    /// Makes the file's content and length durable.
    fn sync(&self) -> Result<()>;
}
