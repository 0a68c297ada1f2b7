//! Printing results.

mod json;
mod plain;
mod resources;

use crate::Style;
use crate::run::Outcome;
use crate::statement::DEFAULT_TASK;
use filectl_client::CodePage;
use filectl_text::harmless;
use std::io::{self, Write};

/// Where the details of a result start.
const INDENT: &str = "      ";

pub(crate) struct Reporter<'a> {
    output: &'a mut dyn Write,
    style: Style,
    page: CodePage,
    /// Each result goes out in one write.
    buffer: Vec<u8>,
}

impl<'a> Reporter<'a> {
    pub(crate) fn new(output: &'a mut dyn Write, style: Style, page: CodePage) -> Self {
        Self { output, style, page, buffer: Vec::new() }
    }

    /// A line of the script has been read.
    pub(crate) fn echo(&mut self, line: &str) -> io::Result<()> {
        if self.style != Style::Transcript {
            return Ok(());
        }
        writeln!(self.buffer, "{}", harmless(line))?;
        self.send()
    }

    /// A command has been left waiting for another task.
    pub(crate) fn waiting(
        &mut self,
        line: Option<u64>,
        task: &str,
        verb: &str,
        blocker: &str,
    ) -> io::Result<()> {
        let Some(line) = line.filter(|_| self.style != Style::Json) else { return Ok(()) };
        self.start(line, task)?;
        writeln!(self.buffer, "{verb} is waiting for task {blocker}")?;
        self.send()
    }

    /// A command has ended.
    pub(crate) fn outcome(&mut self, line: u64, task: &str, outcome: &Outcome) -> io::Result<()> {
        if self.style == Style::Json {
            json::write(&mut self.buffer, line, task, outcome)?;
        } else {
            self.start(line, task)?;
            plain::write(&mut self.buffer, outcome, self.page)?;
        }
        self.send()
    }

    fn start(&mut self, line: u64, task: &str) -> io::Result<()> {
        match self.style {
            Style::Plain => write!(self.buffer, "{line:>4}  ")?,
            _ => write!(self.buffer, "{INDENT}")?,
        }
        if task == DEFAULT_TASK { Ok(()) } else { write!(self.buffer, "{task}: ") }
    }

    fn send(&mut self) -> io::Result<()> {
        let written = self.output.write_all(&self.buffer);
        self.buffer.clear();
        written.and_then(|()| self.output.flush())
    }
}
