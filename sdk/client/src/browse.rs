//! Reading a file in order.

use crate::{Command, Condition, Fault, FileError, FileResult, Id, IdKind, Record};
use crate::{Request, Response, Task};

/// A browse, from [`File::browse`](crate::File::browse). It ends when it is dropped, or at a
/// syncpoint.
///
/// As an iterator it yields copies, and stops at the end of the file or after an error.
/// [`read_next`](Self::read_next) and [`read_previous`](Self::read_previous) lend each record, and
/// allocate nothing.
///
/// The rules are those of CICS. A generic key only picks the start. A change of direction gives the
/// same record again. Going backward must start at a key that exists, or at the end.
#[derive(Debug)]
pub struct Browse<'t> {
    task: &'t Task,
    file: &'t str,
    reqid: i16,
    /// `None` until STARTBR has succeeded: a browse of an empty file never starts.
    kind: Option<IdKind>,
    /// The command that the iterator runs.
    step: Command,
    exhausted: bool,
    response: Response,
}

impl<'t> Browse<'t> {
    pub(crate) fn new(task: &'t Task, file: &'t str) -> FileResult<Self> {
        let reqid = task.reserve_reqid().ok_or_else(|| {
            Fault::new(Condition::InvalidRequest, 33, "the task has a browse for every REQID")
        })?;
        let (step, response) = (Command::ReadNext, Response::default());
        Ok(Self { task, file, reqid, kind: None, step, exhausted: false, response })
    }

    /// Makes the iterator go toward lower keys.
    #[must_use]
    pub fn backward(mut self) -> Self {
        (self.step, self.exhausted) = (Command::ReadPrevious, false);
        self
    }

    /// An iterator that reads `count` records at a time, from 1 to 4,096, and then yields them.
    /// From a server, each group costs about one round trip.
    ///
    /// Embedded or connected, a record is as it was when its group was read. So a later change,
    /// even by this task, does not show in it. Nothing else ever reads ahead of its caller.
    pub fn read_ahead(self, count: usize) -> ReadAhead<'t> {
        let mut request = self.request(self.step);
        request.id_kind = self.kind.unwrap_or_default();
        let requests = vec![request; count.clamp(1, 4096)];
        ReadAhead { browse: self, requests, responses: Vec::new(), unread: 0..0 }
    }

    /// READNEXT, with `None` in place of ENDFILE.
    #[inline]
    pub fn read_next(&mut self) -> FileResult<Option<Record<'_>>> {
        self.read(Command::ReadNext)
    }

    /// READPREV, with `None` in place of ENDFILE.
    #[inline]
    pub fn read_previous(&mut self) -> FileResult<Option<Record<'_>>> {
        self.read(Command::ReadPrevious)
    }

    /// RESETBR: goes on from another record.
    pub fn reset<'k>(&mut self, from: impl Into<Id<'k>>) -> FileResult<()> {
        let command = if self.kind.is_some() { Command::ResetBrowse } else { Command::StartBrowse };
        let from = from.into();
        let request = from.apply(self.request(command));
        self.task.run(&request, &mut self.response)?;
        (self.kind, self.exhausted) = (Some(request.id_kind), false);
        Ok(())
    }

    #[inline]
    fn read(&mut self, command: Command) -> FileResult<Option<Record<'_>>> {
        let Some(kind) = self.kind else { return Ok(None) };
        let mut request = self.request(command);
        request.id_kind = kind;
        match self.task.run(&request, &mut self.response) {
            Err(error) if error.is(Condition::EndFile) => Ok(None),
            outcome => outcome.map(|()| Some(Record::of(&self.response))),
        }
    }

    fn request(&self, command: Command) -> Request<'t> {
        let mut request = Request::new(command, self.file);
        request.reqid = self.reqid;
        request
    }
}

impl Iterator for Browse<'_> {
    type Item = FileResult<Record<'static>>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.exhausted {
            return None;
        }
        let item = self.read(self.step).transpose().map(|item| item.map(Record::into_owned));
        self.exhausted = !matches!(item, Some(Ok(_)));
        item
    }
}

impl Drop for Browse<'_> {
    fn drop(&mut self) {
        if self.kind.is_some() {
            // This fails only if a syncpoint or an abend has ended the browse already.
            let _ = self.task.run(&self.request(Command::EndBrowse), &mut self.response);
        }
        self.task.release_reqid(self.reqid);
    }
}

/// A browse that reads several records at a time, from [`Browse::read_ahead`].
#[derive(Debug)]
pub struct ReadAhead<'t> {
    browse: Browse<'t>,
    requests: Vec<Request<'t>>,
    responses: Vec<Response>,
    unread: std::ops::Range<usize>,
}

impl ReadAhead<'_> {
    /// Lends the next record, or gives `None` at the end of the file and after an error.
    #[inline]
    pub fn next_record(&mut self) -> FileResult<Option<Record<'_>>> {
        if self.unread.is_empty() && self.browse.kind.is_some() && !self.browse.exhausted {
            self.unread = 0..self.browse.task.run_chain(&self.requests, &mut self.responses);
        }
        let Some(index) = self.unread.next() else { return Ok(None) };
        let response = &self.responses[index];
        self.browse.exhausted = !response.succeeded();
        match FileError::check(response) {
            Err(error) if error.is(Condition::EndFile) => Ok(None),
            outcome => outcome.map(|()| Some(Record::of(response))),
        }
    }
}

impl Iterator for ReadAhead<'_> {
    type Item = FileResult<Record<'static>>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_record().transpose().map(|item| item.map(Record::into_owned))
    }
}
