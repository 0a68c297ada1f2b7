//! The script's lines.

use super::worker::{self, Reply};
use crate::Input;
use crossbeam_channel::{Receiver, Sender};
use filectl_text::TextError;
use std::io;

/// The next line, or `None` at the end.
pub(super) type Line = Option<Result<String, TextError>>;

/// Reads on the caller's thread, unless the caller has something else to watch: a wait for a lock
/// may time out while the next line is yet to be written.
pub(super) struct Source {
    /// `None` while the reader has it.
    input: Option<Input>,
    reader: Option<Sender<Input>>,
    replies: Sender<Reply<(Input, Line)>>,
    lines: Receiver<Reply<(Input, Line)>>,
}

impl Source {
    pub(super) fn new(input: Input) -> Self {
        let (replies, lines) = crossbeam_channel::bounded(1);
        Self { input: Some(input), reader: None, replies, lines }
    }

    pub(super) fn next(&mut self) -> Line {
        if let Some(input) = &mut self.input {
            return input.next();
        }
        let (input, line) = worker::unwrap(self.lines.recv().ok()?);
        self.input = Some(input);
        line
    }

    /// Blocks until [`next`](Self::next) would not, which gives `true`, or `other` has a message.
    pub(super) fn is_ready_before<T>(&mut self, other: &Receiver<T>) -> io::Result<bool> {
        let reader = match &self.reader {
            Some(reader) => reader,
            None => {
                // Never joined: it may be blocked on a terminal when the script stops.
                let read = |mut input: Input| {
                    let line = input.next();
                    (input, line)
                };
                self.reader.insert(worker::spawn("input".into(), self.replies.clone(), read)?.0)
            }
        };
        if let Some(input) = self.input.take() {
            self.input = reader.send(input).err().map(|unsent| unsent.0);
        }
        let mut select = crossbeam_channel::Select::new();
        select.recv(other);
        select.recv(&self.lines);
        while self.input.is_none() && self.lines.is_empty() && other.is_empty() {
            select.ready();
        }
        Ok(other.is_empty())
    }
}
