//! The file commands.

use crate::catalog::Organization;
use crate::{Browse, Command, Condition, Deleted, Fault, FileResult, Id, Options, Record};
use crate::{Request, Response, Rrn, Task, Token, Xrba};

/// A task's handle on a file, from [`Task::file`].
///
/// It owns the buffer that reads fill, so keep it for reads that allocate nothing. It stays valid
/// across syncpoints. Handles of one task on one file share their pending updates.
#[derive(Debug)]
pub struct File<'t> {
    task: &'t Task,
    name: &'t str,
    response: Response,
}

impl<'t> File<'t> {
    pub(crate) fn new(task: &'t Task, name: &'t str) -> Self {
        Self { task, name, response: Response::default() }
    }

    /// READ.
    #[inline]
    pub fn read<'k>(&mut self, id: impl Into<Id<'k>>) -> FileResult<Record<'_>> {
        self.read_with(id, Options::empty())
    }

    /// READ, with a copy of the record, and `None` in place of NOTFND.
    pub fn get<'k>(&mut self, id: impl Into<Id<'k>>) -> FileResult<Option<Record<'static>>> {
        match self.read(id) {
            Err(error) if error.is(Condition::NotFound) => Ok(None),
            other => other.map(|record| Some(record.into_owned())),
        }
    }

    /// READ UPDATE: locks the record for [`rewrite`](Self::rewrite),
    /// [`delete_pending`](Self::delete_pending) or [`unlock`](Self::unlock).
    pub fn read_for_update<'k>(&mut self, id: impl Into<Id<'k>>) -> FileResult<Record<'_>> {
        self.read_with(id, Options::UPDATE)
    }

    /// READ with options. [`Options::TOKEN`] allows several pending updates on the file: each
    /// record then has a [`token`](Record::token).
    #[inline]
    pub fn read_with<'k>(
        &mut self,
        id: impl Into<Id<'k>>,
        options: Options,
    ) -> FileResult<Record<'_>> {
        let mut request = self.request(Command::Read);
        request.options = options;
        self.run(&id.into().apply(request)).map(Record::of)
    }

    /// READ INTO: as [`read_with`](Self::read_with), and copies the record to the front of `area`.
    ///
    /// # Errors
    /// LENGERR if the area is too short, or for a fixed-format file too long. It is still filled.
    pub fn read_into<'k>(
        &mut self,
        id: impl Into<Id<'k>>,
        options: Options,
        area: &mut [u8],
    ) -> FileResult<Record<'_>> {
        let mut request = self.request(Command::Read);
        (request.options, request.into_length) = (options, Some(area.len()));
        let outcome = self.task.run(&id.into().apply(request), &mut self.response);
        let record = Record::of(&self.response);
        let length = record.len().min(area.len());
        area[..length].copy_from_slice(&record[..length]);
        outcome.map(|()| record)
    }

    /// WRITE, under the key that the record holds or into the slot of an [`Rrn`].
    pub fn write<'k>(&mut self, id: impl Into<Id<'k>>, record: &[u8]) -> FileResult<()> {
        self.add(id.into(), record, Options::empty()).map(drop)
    }

    /// WRITE MASSINSERT: one of a run in ascending order, which [`unlock`](Self::unlock) ends.
    pub fn mass_insert<'k>(&mut self, id: impl Into<Id<'k>>, record: &[u8]) -> FileResult<()> {
        self.add(id.into(), record, Options::MASSINSERT).map(drop)
    }

    /// WRITE to the end of an ESDS. Returns the record's address.
    pub fn append(&mut self, record: &[u8]) -> FileResult<Xrba> {
        let response = self.add(Xrba(0).into(), record, Options::empty())?;
        Ok(Xrba(Record::of(response).number()))
    }

    fn add(&mut self, id: Id<'_>, record: &[u8], options: Options) -> FileResult<&Response> {
        let mut request = self.request(Command::Write);
        (request.from, request.options) = (Some(record), options);
        self.run(&id.apply(request))
    }

    /// REWRITE of the record that was read for update.
    pub fn rewrite(&mut self, record: &[u8]) -> FileResult<()> {
        self.end_update(Command::Rewrite, None, Some(record))
    }

    /// REWRITE TOKEN.
    pub fn rewrite_token(&mut self, token: Token, record: &[u8]) -> FileResult<()> {
        self.end_update(Command::Rewrite, Some(token), Some(record))
    }

    /// DELETE of one record, or with [`Id::generic`] of every match.
    pub fn delete<'k>(&mut self, id: impl Into<Id<'k>>) -> FileResult<Deleted> {
        let response = self.run(&id.into().apply(self.request(Command::Delete)))?;
        let more_duplicates = Record::of(response).more_duplicates();
        Ok(Deleted { count: response.numrec.unwrap_or(1), more_duplicates })
    }

    /// DELETE of the record that was read for update.
    pub fn delete_pending(&mut self) -> FileResult<()> {
        self.end_update(Command::Delete, None, None)
    }

    /// DELETE TOKEN.
    pub fn delete_token(&mut self, token: Token) -> FileResult<()> {
        self.end_update(Command::Delete, Some(token), None)
    }

    /// UNLOCK: ends the pending update or the mass insert. On a recoverable file the record stays
    /// locked until the syncpoint.
    pub fn unlock(&mut self) -> FileResult<()> {
        self.end_update(Command::Unlock, None, None)
    }

    /// UNLOCK TOKEN.
    pub fn unlock_token(&mut self, token: Token) -> FileResult<()> {
        self.end_update(Command::Unlock, Some(token), None)
    }

    fn end_update(
        &mut self,
        command: Command,
        token: Option<Token>,
        from: Option<&[u8]>,
    ) -> FileResult<()> {
        let mut request = self.request(command);
        (request.token, request.from) = (token, from);
        self.run(&request).map(drop)
    }

    /// STARTBR. The browse borrows only the task, so this and other files can be used inside it.
    ///
    /// # Errors
    /// NOTFND if there is no record to start at.
    pub fn browse<'k>(&self, from: impl Into<Id<'k>>) -> FileResult<Browse<'t>> {
        let mut browse = Browse::new(self.task, self.name)?;
        browse.reset(from)?;
        Ok(browse)
    }

    /// A browse of the whole file, which may be empty, from its first record.
    pub fn browse_all(&self) -> FileResult<Browse<'t>> {
        self.browse_from_end(false)
    }

    /// A browse of the whole file, which may be empty, from its last record.
    pub fn browse_all_backward(&self) -> FileResult<Browse<'t>> {
        self.browse_from_end(true).map(Browse::backward)
    }

    fn browse_from_end(&self, last: bool) -> FileResult<Browse<'t>> {
        let status = self.task.inquire_file(self.name)?;
        let key =
            vec![if last { 0xFF } else { 0 }; status.key.map_or(1, |key| key.length as usize)];
        let id = match (status.key, status.organization) {
            (None, Some(Organization::Esds)) => Xrba(if last { u64::MAX } else { 0 }).into(),
            (None, Some(Organization::Rrds)) => Rrn(if last { u32::MAX } else { 1 }).into(),
            _ => Id::from(&key),
        };
        let mut browse = Browse::new(self.task, self.name)?;
        match browse.reset(id.or_next()) {
            Err(error) if !error.is(Condition::NotFound) => Err(error),
            // The start was then a guess, and may have passed over records.
            _ if status.remote.is_some() && (status.key, status.organization) == (None, None) => {
                let message = format!("the region that has {} did not describe it", status.name);
                Err(Fault::new(Condition::SysIdError, 130, message).into())
            }
            _ => Ok(browse),
        }
    }

    fn request(&self, command: Command) -> Request<'t> {
        Request::new(command, self.name)
    }

    #[inline]
    fn run(&mut self, request: &Request<'_>) -> FileResult<&Response> {
        self.task.run(request, &mut self.response).map(|()| &self.response)
    }
}
