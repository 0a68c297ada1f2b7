//! How a flat file marks off its records.

use filectl_text::{CodePage, did_you_mean};
use std::{fmt, str::FromStr};

/// How a flat file marks off its records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// Records of one length, back to back.
    Fixed,
    /// A record descriptor word before each record, or each segment of a spanned one.
    Rdw,
    /// As `Rdw`, in blocks that each start with a block descriptor word.
    Bdw,
    /// One record a line, converted to and from a code page.
    Text,
}

impl Format {
    const ALL: [Self; 4] = [Self::Fixed, Self::Rdw, Self::Bdw, Self::Text];

    fn name(self) -> &'static str {
        match self {
            Self::Fixed => "fixed",
            Self::Rdw => "rdw",
            Self::Bdw => "bdw",
            Self::Text => "text",
        }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Format {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        Self::ALL.into_iter().find(|format| format.name().eq_ignore_ascii_case(name)).ok_or_else(
            || {
                format!(
                    "the formats are fixed, rdw, bdw and text{}",
                    did_you_mean(name, Self::ALL.map(Self::name))
                )
            },
        )
    }
}

/// A format, with what it needs to know about the records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    /// The format.
    pub format: Format,
    /// The length of every record. Lines of text are padded to it when they are read. Without it,
    /// a fixed file has no known boundaries, and passes in pieces of [`Layout::PIECE_BYTES`].
    pub length: Option<usize>,
    /// The code page of the records, for text.
    pub code_page: CodePage,
    /// Read the file in this format even if it looks like another.
    pub as_is: bool,
}

impl Layout {
    /// See [`Layout::length`].
    pub const PIECE_BYTES: usize = 80;
    /// The longest record that any format carries.
    pub const MAX_RECORD_BYTES: usize = 16 << 20;

    /// This format, with no length, in Latin-1.
    pub fn new(format: Format) -> Self {
        Self { format, length: None, code_page: CodePage::LATIN1, as_is: false }
    }

    /// Whether a line is no record if only such lines follow it. Blanks short of the length count,
    /// since padding makes them the same as none; a blank record is written at its full length.
    pub(crate) fn is_empty_line(&self, line: &[u8]) -> bool {
        line.len() < self.length.unwrap_or(1) && line.iter().all(|&byte| byte == b' ')
    }

    /// The record that a line of text stands for. Blanks beyond the length are dropped.
    ///
    /// # Errors
    /// The cause, if the code page lacks a character.
    pub fn encode_line(&self, line: &str, record: &mut Vec<u8>) -> Result<(), String> {
        record.clear();
        let page = self.code_page;
        page.encode_into(line, record)
            .map_err(|error| format!("column {}: {error}", error.index + 1))?;
        if let Some(length) = self.length
            && record.iter().skip(length).all(|&byte| byte == page.blank())
        {
            record.resize(length, page.blank());
        }
        Ok(())
    }
}
