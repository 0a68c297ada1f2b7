//! A task and its unit of work.

use crate::{
    File, FileChange, FileError, FileResult, FileStatus, Region, Request, Response, TaskId,
};
use filectl_types::service::{Allocated, Allocation, TaskService};
use std::{cell::RefCell, fmt};

/// One thread of work, in one unit of work at a time. Dropping it backs that out.
///
/// Commands run on the caller's thread, and block while they wait for a lock. A task may move
/// between threads, but not be shared by them.
pub struct Task {
    /// In a cell, so that several files and browses can be in use at once.
    service: RefCell<Box<dyn TaskService>>,
    /// The REQIDs that live `Browse` values hold.
    reqids: RefCell<Vec<i16>>,
    response: Response,
    /// Of the last pipeline.
    responses: Vec<Response>,
    /// Keeps the region open, so it is dropped last.
    region: Region,
}

impl Task {
    pub(crate) fn new(service: Box<dyn TaskService>, region: Region) -> Self {
        let (reqids, response, responses) = Default::default();
        Self { service: RefCell::new(service), reqids, response, responses, region }
    }

    /// Its number.
    pub fn id(&self) -> TaskId {
        self.service.borrow().id()
    }

    /// Its region.
    pub fn region(&self) -> &Region {
        &self.region
    }

    /// A handle on a file of region.toml. An unknown name gives FILENOTFOUND when it is used.
    pub fn file<'a>(&'a self, name: &'a str) -> File<'a> {
        File::new(self, name)
    }

    /// SYNCPOINT: makes the unit of work durable, frees its locks, and starts another. Browses and
    /// pending updates end.
    pub fn commit(&self) -> FileResult<()> {
        self.run(&Request::syncpoint(), &mut Response::default())
    }

    /// SYNCPOINT ROLLBACK: as [`commit`](Self::commit), but changes to recoverable files are undone.
    pub fn rollback(&self) -> FileResult<()> {
        self.run(&Request::rollback(), &mut Response::default())
    }

    /// SET FILE.
    pub fn set_file(&self, name: &str, change: &FileChange) -> FileResult<()> {
        let mut response = Response::default();
        self.service.borrow_mut().set_file(name, change, &mut response);
        FileError::check(&response)
    }

    /// INQUIRE FILE.
    pub fn inquire_file(&self, name: &str) -> FileResult<FileStatus> {
        Ok(self.service.borrow_mut().inquire_file(name)?)
    }

    /// Runs any command as the EXEC interface has it. The condition is in the response.
    #[inline]
    pub fn execute(&mut self, request: &Request<'_>) -> &Response {
        self.service.get_mut().execute(request, &mut self.response);
        &self.response
    }

    /// Runs commands in order, up to and including the first that does not
    /// [succeed](Response::succeeded), and gives the response of each that ran.
    ///
    /// The results are those of a loop over [`execute`](Self::execute). To a server the commands
    /// are sent together, so that they cost about one round trip.
    pub fn pipeline(&mut self, requests: &[Request<'_>]) -> &[Response] {
        let mut responses = std::mem::take(&mut self.responses);
        let ran = self.run_chain(requests, &mut responses);
        self.responses = responses;
        &self.responses[..ran]
    }

    pub(crate) fn run_chain(
        &self,
        requests: &[Request<'_>],
        responses: &mut Vec<Response>,
    ) -> usize {
        responses.resize_with(requests.len().max(responses.len()), Response::default);
        self.service.borrow_mut().execute_chain(requests, responses)
    }

    /// Gives the task a data set, under file names of its own.
    #[doc(hidden)]
    pub fn allocate(&self, allocation: &Allocation) -> crate::Result<Allocated> {
        self.service.borrow_mut().allocate(allocation)
    }

    /// Ends the allocation that has this file.
    #[doc(hidden)]
    pub fn free(&self, file: &str) -> crate::Result<()> {
        self.service.borrow_mut().free(file)
    }

    /// Runs SET FILE in the manner of [`execute`](Self::execute).
    #[doc(hidden)]
    pub fn execute_set_file(&mut self, name: &str, change: &FileChange) -> &Response {
        self.service.get_mut().set_file(name, change, &mut self.response);
        &self.response
    }

    #[inline]
    pub(crate) fn run(&self, request: &Request<'_>, response: &mut Response) -> FileResult<()> {
        self.service.borrow_mut().execute(request, response);
        FileError::check(response)
    }

    /// A REQID is held until its `Browse` is dropped, even past a syncpoint, so that the drop
    /// cannot end a later browse. They count down from the top, clear of those that programs use.
    pub(crate) fn reserve_reqid(&self) -> Option<i16> {
        let mut held = self.reqids.borrow_mut();
        (1..=i16::MAX).rev().find(|reqid| !held.contains(reqid)).inspect(|&reqid| held.push(reqid))
    }

    pub(crate) fn release_reqid(&self, reqid: i16) {
        self.reqids.borrow_mut().retain(|&held| held != reqid);
    }
}

impl fmt::Debug for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Task").field("id", &self.id()).field("region", &self.region).finish()
    }
}
