//! What IDCAMS writes to SYSPRINT.

use filectl_records::OutputFile;
use filectl_text::harmless;
use std::fmt::Display;
use std::io::{self, BufWriter, ErrorKind, Write};

/// Lines of output. A failure to write is kept for the end, so that it never stops a deck halfway.
pub(crate) struct Listing<W: Write> {
    output: BufWriter<W>,
    failure: Option<io::Error>,
}

/// Where PRINT and LISTCAT put their lines: the listing, or an OUTFILE.
pub(crate) trait Report {
    fn line(&mut self, text: &dyn Display);

    /// Whether further lines would be lost.
    fn has_failed(&self) -> bool;
}

impl<W: Write> Report for Listing<W> {
    fn line(&mut self, text: &dyn Display) {
        if self.failure.is_none() {
            self.failure = writeln!(self.output, "{}", harmless(&text.to_string())).err();
        }
    }

    fn has_failed(&self) -> bool {
        self.failure.is_some()
    }
}

impl<W: Write> Listing<W> {
    pub(crate) fn new(output: W) -> Self {
        Self { output: BufWriter::new(output), failure: None }
    }

    /// A message with its id, if it has one.
    pub(crate) fn message(&mut self, id: &str, text: impl Display) {
        self.line(&format_args!("{id}{}{text}", if id.is_empty() { "" } else { " " }));
    }

    pub(crate) fn flush(&mut self) {
        if self.failure.is_none() {
            self.failure = self.output.flush().err();
        }
    }

    /// A reader that has seen enough, such as `head`, is no failure.
    pub(crate) fn finish(&mut self) -> io::Result<()> {
        self.flush();
        self.failure
            .take()
            .filter(|error| error.kind() != ErrorKind::BrokenPipe)
            .map_or(Ok(()), Err)
    }
}

impl Listing<OutputFile> {
    pub(crate) fn commit(mut self) -> io::Result<()> {
        self.finish()?;
        self.output.into_inner()?.commit()
    }
}
