//! Flat files of records: formats, diagnosis and sorting.
//!
//! Everything streams, so memory does not grow with the file.
//!
//! ```
//! use filectl_records::{Format, Layout, Reader, Writer};
//!
//! let layout = Layout::new(Format::Rdw);
//! let mut writer = Writer::new(Vec::new(), layout);
//! writer.write(b"one")?;
//! let file = writer.finish()?;
//! assert_eq!(file, b"\0\x07\0\0one");
//!
//! let mut reader = Reader::new(file.as_slice(), layout, None)?;
//! assert_eq!(reader.read()?.map(|(_, record)| record), Some(&b"one"[..]));
//! # Ok::<(), filectl_records::Error>(())
//! ```

mod descriptor;
mod diagnose;
mod layout;
mod output;
mod reader;
mod sort;
mod writer;

pub use layout::{Format, Layout};
pub use output::OutputFile;
pub use reader::Reader;
pub use sort::{Sorted, Sorter};
pub use writer::Writer;

use std::{fmt, io};

/// Where a record lies in its file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    /// Its number, from 1. In text, that is its line.
    pub record: u64,
    /// The offset of its first byte, unless the file is text.
    pub byte: Option<u64>,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.byte {
            Some(byte) => write!(f, "record {} at byte {byte}", self.record),
            None => write!(f, "line {}", self.record),
        }
    }
}

/// A file that could not be read or written. The caller adds its name.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The bytes are not in the format that was named.
    #[error("{place}: {cause}")]
    Malformed {
        /// Where that shows.
        place: Place,
        /// What is wrong, and the likely format.
        cause: String,
    },
    /// The format cannot hold a record.
    #[error("record {record} {cause}")]
    Unwritable {
        /// Its number, from 1.
        record: u64,
        /// Why not.
        cause: String,
    },
    /// The device failed.
    #[error(transparent)]
    Io(#[from] io::Error),
}
