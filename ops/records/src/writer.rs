//! Writing records to a flat file, so that reading it gives the same records.

use crate::descriptor::{MAX_BYTES, Segment, WORD_BYTES};
use crate::{Error, Format, Layout};
use std::io::{self, Write};

const CHUNK_BYTES: usize = 256 << 10;

/// Writes records in a format.
pub struct Writer<W> {
    output: W,
    layout: Layout,
    /// Bytes not yet written. With BDWs, those of one block.
    pending: Vec<u8>,
    count: u64,
    last_is_empty: bool,
    /// Each byte's character if that is ASCII and ends no line, else a byte that is not ASCII.
    ascii: [u8; 256],
}

impl<W: Write> Writer<W> {
    /// Writes to `output`, which needs no buffering.
    pub fn new(output: W, layout: Layout) -> Self {
        let ascii = std::array::from_fn(|byte| match layout.code_page.character(byte as u8) {
            '\n' | '\r' => u8::MAX,
            other => u8::try_from(other).unwrap_or(u8::MAX),
        });
        Self { output, layout, pending: Vec::new(), count: 0, last_is_empty: false, ascii }
    }

    /// Adds a record.
    ///
    /// # Errors
    /// The output failed, or the format cannot hold the record, which is then left out.
    pub fn write(&mut self, record: &[u8]) -> Result<(), Error> {
        self.count += 1;
        match self.layout.format {
            Format::Fixed => self.add_fixed(record)?,
            Format::Text => self.add_line(record)?,
            Format::Rdw => self.add_segments(record, MAX_BYTES - WORD_BYTES)?,
            Format::Bdw => self.add_segments(record, MAX_BYTES - 2 * WORD_BYTES)?,
        }
        if self.pending.len() >= CHUNK_BYTES {
            self.flush()?;
        }
        Ok(())
    }

    fn unwritable(&self, cause: String) -> Error {
        Error::Unwritable {
            record: self.count,
            cause: format!("{cause}; --format rdw holds any record"),
        }
    }

    fn add_fixed(&mut self, record: &[u8]) -> Result<(), Error> {
        if let Some(length) = self.layout.length.filter(|&length| length != record.len()) {
            return Err(self.unwritable(format!(
                "has {} bytes, but the fixed length is {length}",
                record.len()
            )));
        }
        self.pending.extend_from_slice(record);
        Ok(())
    }

    fn add_line(&mut self, record: &[u8]) -> Result<(), Error> {
        let start = self.pending.len();
        self.pending.extend(record.iter().map(|&byte| self.ascii[usize::from(byte)]));
        if !self.pending[start..].is_ascii() {
            self.pending.truncate(start);
            self.add_characters(record)?;
        }
        self.last_is_empty = self.layout.is_empty_line(&self.pending[start..]);
        self.pending.push(b'\n');
        Ok(())
    }

    fn add_characters(&mut self, record: &[u8]) -> Result<(), Error> {
        let line = self.layout.code_page.decode(record);
        if let Some(found) = line.find(['\n', '\r']) {
            let offset = line[..found].chars().count();
            let cause = format!(
                "has X'{:02X}' at offset {offset}, which would end a line of text",
                record[offset]
            );
            return Err(self.unwritable(cause));
        }
        self.pending.extend_from_slice(line.as_bytes());
        Ok(())
    }

    /// A record is spanned only if it must be.
    fn add_segments(&mut self, record: &[u8], most: usize) -> io::Result<()> {
        let mut rest = record;
        loop {
            let (data, after) = rest.split_at(rest.len().min(most));
            if self.layout.format == Format::Bdw && self.pending.len() + data.len() > most {
                self.flush()?;
            }
            self.pending.extend(
                Segment::new(rest.len() == record.len(), after.is_empty()).word(data.len()),
            );
            self.pending.extend_from_slice(data);
            if after.is_empty() {
                return Ok(());
            }
            rest = after;
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.layout.format == Format::Bdw && !self.pending.is_empty() {
            self.output.write_all(&Segment::Whole.word(self.pending.len()))?;
        }
        self.output.write_all(&self.pending)?;
        self.pending.clear();
        Ok(())
    }

    /// Writes what is left, and hands back the output.
    ///
    /// # Errors
    /// The output failed, or the last record would be an empty line, which is no record.
    pub fn finish(mut self) -> Result<W, Error> {
        if self.last_is_empty {
            return Err(
                self.unwritable("is empty, and text cannot end with an empty record".into())
            );
        }
        self.flush()?;
        self.output.flush()?;
        Ok(self.output)
    }
}
