//! A session: one unit of work, or one utility.
//!
//! It has a connection to itself from its first lock on, and a transaction from the first change
//! that it has to send before its commit. Most units of work send all their changes with the commit.

mod change;
mod commit;
mod lock;
mod read;
mod reserve;
mod utility;

use crate::link::{Failure, Link, Sql};
use crate::pool::Loan;
use crate::server::{Server, unavailable};
use change::Edits;
use filectl_plugin::facility::{Answer, Call, Session};
use filectl_plugin::{Error, ErrorKind, Result};
use lock::Held;
use reserve::Reservation;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use tokio_postgres::Row;
use utility::Claim;

/// A record's id or a unique alternate key: the sphere, the index, and the bytes.
type Key = (u64, u32, Vec<u8>);

pub struct Work {
    server: Arc<Server>,
    number: u64,
    /// Why it can do no more.
    lost: Option<Error>,
    state: State,
}

#[derive(Default)]
struct State {
    link: Option<Loan>,
    in_transaction: bool,
    /// The spheres whose lock it has, and whose stamps it so need not show.
    joined: Vec<u64>,
    /// Its advisory locks on keys.
    held: HashMap<i64, Held>,
    /// Its locks that have become rows.
    spilled: HashSet<i64>,
    /// What it has found or put under keys that it has locked: a record, or a record's id.
    known: HashMap<Key, Option<Vec<u8>>>,
    unsent: Edits,
    reservation: Option<Reservation>,
    /// Whether a utility has kept a reservation from joining its sphere.
    barred: bool,
    claim: Option<Claim>,
}

const BEGIN: Sql<'_> = Sql::Text("BEGIN");
const UNLOCK_ALL: Sql<'_> = Sql::Prepared("SELECT pg_advisory_unlock_all()", &[]);

impl Session for Work {
    fn call(&mut self, call: &Call<'_>) -> Result<Answer> {
        self.lost.clone().map_or(Ok(()), Err)?;
        match *call {
            Call::Lock { lock, lasting, wait_ms } => self.lock(lock, lasting, wait_ms),
            Call::Unlock(lock) => self.unlock(lock),
            Call::Get { target, id, address } => self.get(target, id, address),
            Call::Change(ref edit) => self.change(edit),
            Call::Attach { wait_ms } => self.attach(wait_ms),
            Call::Scan { target, index, start, included, backward, limit } => {
                self.scan(target, index, start, included, backward, limit)
            }
            Call::Reserve { target, ci_size, length } => self.reserve(target, ci_size, length),
            Call::Commit { patience_ms } => self.commit(patience_ms),
            Call::Prepare { unit } => self.prepare(unit),
            Call::Resolve { unit, commit } => self.resolve(unit, commit),
            Call::InDoubt { prefix, settled } => self.in_doubt(prefix, settled),
            Call::Waits => self.waits(),
            Call::Cancel { session } => Ok(self.cancel(session)),
            Call::Catalog => self.catalog(),
            Call::Claim { target, alone, purge, wait_ms } => {
                self.claim(target, alone, purge, wait_ms)
            }
            Call::Publish { ref catalog, ref indexes } => self.publish(catalog, indexes),
            Call::Empty(target) => self.empty(target),
            Call::Count { target, index, ci_size } => self.count(target, index, ci_size),
            Call::Build { target, index, key_offset, key_length, unique } => {
                self.build(target, index, key_offset, key_length, unique)
            }
            _ => Err(Error::new(ErrorKind::Unsupported, "this build does not know the request")),
        }
    }
}

impl Work {
    pub fn new(server: &Arc<Server>, number: u64) -> Self {
        Self { server: Arc::clone(server), number, lost: None, state: State::default() }
    }

    fn link(&mut self) -> Result<&mut Link, Failure> {
        self.state.link.as_deref_mut().ok_or_else(|| Failure::Lost("nothing is locked".into()))
    }

    /// Sends requests on its own connection, after its unsent changes if they are to be `seen`.
    fn try_send(
        &mut self,
        seen: bool,
        requests: &[Sql<'_>],
        cancelled: Option<&AtomicBool>,
    ) -> Result<Vec<Row>, Failure> {
        if !seen || self.state.unsent.is_empty() {
            return self.link()?.run(requests, cancelled);
        }
        let edits = self.take_unsent()?;
        let (values, mut all) = (edits.values(&None), self.begin());
        all.push(Sql::Prepared(change::APPLY, &values));
        all.extend(requests);
        self.link()?.run(&all, cancelled)
    }

    fn send(&mut self, seen: bool, requests: &[Sql<'_>]) -> Result<Vec<Row>> {
        self.try_send(seen, requests, None).map_err(|failure| self.lose(&failure))
    }

    /// Runs a request in its transaction, which starts if need be.
    fn transact(&mut self, request: Sql<'_>) -> Result<Vec<Row>> {
        self.send(true, &[])?;
        let mut all = self.begin();
        all.push(request);
        self.send(false, &all)
    }

    /// What must be sent next for the session to be in a transaction.
    fn begin<'a>(&mut self) -> Vec<Sql<'a>> {
        let begun = std::mem::replace(&mut self.state.in_transaction, true);
        if begun { Vec::new() } else { vec![BEGIN] }
    }

    /// Runs a query that sees the session's changes.
    fn read(&mut self, request: Sql<'_>) -> Result<Vec<Row>> {
        if self.state.link.is_some() {
            return self.send(true, &[request]);
        }
        self.server.errand(|link| link.run(&[request], None))
    }

    /// Runs a request that commits at once, whatever becomes of the session.
    fn outside(&mut self, request: Sql<'_>) -> Result<Vec<Row>> {
        if !self.state.in_transaction {
            return self.send(false, &[request]);
        }
        // Its locks went with its connection.
        if !self.link().is_ok_and(Link::is_alive) {
            return Err(self.lose(&Failure::Lost("connection closed".into())));
        }
        self.server.errand(|link| link.run(&[request], None))
    }

    /// Gives up after an error, which has aborted any transaction.
    fn lose(&mut self, failure: &Failure) -> Error {
        self.server.failed(failure);
        if matches!(failure, Failure::Refused(..)) {
            self.back_out();
        }
        self.detach();
        self.lost.insert(unavailable(format!("PostgreSQL: {}", failure.cause()))).clone()
    }

    /// Forgets everything, and returns the connection, which closes unless it is given back.
    fn detach(&mut self) -> Option<Loan> {
        let link = std::mem::take(&mut self.state).link;
        if link.is_some() {
            self.server.sessions.lock().remove(&self.number);
        }
        link
    }

    fn back_out(&mut self) {
        let both = [Sql::Text("ROLLBACK"), UNLOCK_ALL];
        let requests = &both[usize::from(!self.state.in_transaction)..];
        if let Some(mut link) = self.detach()
            && link.run(requests, None).is_ok()
        {
            link.give_back();
        }
    }
}

impl Drop for Work {
    fn drop(&mut self) {
        self.back_out();
    }
}
