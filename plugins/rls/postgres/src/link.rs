//! One connection: prepared statements, pipelines, and telling a slow server from a lost one.

use crate::settings::{Address, Settings};
use crate::socket::{Channel, Stream};
use filectl_plugin::{Error, ErrorKind};
use futures_util::future::join_all;
use std::collections::HashMap;
use std::error::Error as _;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Waker, ready};
use std::time::{Duration, Instant};
use tokio_postgres::binary_copy::BinaryCopyInWriter;
use tokio_postgres::error::{Severity, SqlState};
use tokio_postgres::tls::MakeTlsConnect;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{AsyncMessage, Client, Row, Statement};

/// How often a request looks at its `cancelled` flag.
const TICK: Duration = Duration::from_millis(20);
/// After this much silence the server is asked for a handshake, to see that it is still there.
const SILENCE: Duration = Duration::from_secs(2);

/// The server's function that warns when a commit has stopped waiting for a standby. Unlike the
/// warning's text, its name is not translated.
const STANDBY_WAIT: &str = "SyncRepWaitForLSN";
const SETTLE: &str = "INSERT INTO filectl.outcomes VALUES ($1, 0)
    ON CONFLICT (link) DO UPDATE SET commits = outcomes.commits";

pub type Values<'a> = &'a [&'a (dyn ToSql + Sync)];

/// One request of a pipeline.
#[derive(Clone, Copy)]
pub enum Sql<'a> {
    Prepared(&'static str, Values<'a>),
    /// For the statements that take no parameters. It never holds anything that a user chose.
    Text(&'a str),
}

#[derive(Debug)]
pub enum Failure {
    /// The server refused a statement, and the connection is still good.
    Refused(SqlState, String),
    /// The server ended the connection, or would not have it, for this reason.
    Dismissed(String),
    /// Nobody answered.
    Lost(String),
    Cancelled,
    /// The server is there, but the request outlasted its deadline.
    Overdue,
}

impl From<tokio_postgres::Error> for Failure {
    fn from(error: tokio_postgres::Error) -> Self {
        match (error.as_db_error(), error.source()) {
            (Some(said), _) => {
                let hint = said.hint().map(|hint| format!(" ({hint})")).unwrap_or_default();
                let message = format!("{}{hint}", said.message());
                match said.parsed_severity() {
                    Some(Severity::Error) => Self::Refused(said.code().clone(), message),
                    _ => Self::Dismissed(message),
                }
            }
            (_, Some(cause)) => Self::Lost(format!("{error}: {cause}")),
            _ => Self::Lost(error.to_string()),
        }
    }
}

impl Failure {
    pub fn cause(&self) -> &str {
        match self {
            Self::Refused(_, cause) | Self::Dismissed(cause) | Self::Lost(cause) => cause,
            Self::Cancelled => "the request was cancelled",
            Self::Overdue => "it does not finish a commit; is its synchronous standby away?",
        }
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        let kind = match &failure {
            Failure::Refused(SqlState::DISK_FULL, _) => ErrorKind::NoSpace,
            Failure::Refused(..) => ErrorKind::Io,
            _ => ErrorKind::Unavailable,
        };
        Self::new(kind, format!("PostgreSQL: {}", failure.cause()))
    }
}

type Pump = Pin<Box<dyn Future<Output = Result<(), tokio_postgres::Error>> + Send>>;

pub struct Link {
    client: Client,
    wire: Wire,
    statements: HashMap<&'static str, Statement>,
    /// The `application_name` that it, and no other connection, has.
    pub name: String,
    /// Its backend's process id.
    pub pid: i32,
    /// The identity of the facility that it reached.
    pub facility: String,
    /// How many one-phase commits have been sent on it.
    pub commits: i64,
}

struct Wire {
    /// What moves the client's requests and answers. `None` once the connection has ended.
    pump: Option<Pump>,
    channel: Arc<Channel>,
    settings: Arc<Settings>,
    address: Address,
    /// Whether the server has reported a commit that its standby has not confirmed.
    unconfirmed: Arc<AtomicBool>,
    deadline: Option<Instant>,
}

fn handshake(
    settings: &Settings,
    address: &Address,
    name: &str,
    unconfirmed: Arc<AtomicBool>,
) -> Result<(Client, Pump, Arc<Channel>), Failure> {
    let (limit, lost) = (settings.connect_timeout, |cause: String| Failure::Lost(cause));
    let channel = Channel::connect(address, limit).map_err(|error| lost(error.to_string()))?;
    let host = if let Address::Tcp { host, .. } = address { host } else { "localhost" };
    let tls = MakeTlsConnect::<Stream>::make_tls_connect(&mut settings.tls.clone(), host);
    let tls = tls.map_err(|error| lost(error.to_string()))?;
    let mut login = settings.login.clone();
    let mut greeting =
        pin!(login.application_name(name).connect_raw(Stream(Arc::clone(&channel)), tls));
    let silent = || Err(lost("it does not answer".into()));
    let (client, mut connection) =
        channel.drive(limit, |task| greeting.as_mut().poll(task), silent)??;
    let pump = poll_fn(move |task| {
        while let Some(message) = ready!(connection.poll_message(task)?) {
            if matches!(message, AsyncMessage::Notice(n) if n.routine() == Some(STANDBY_WAIT)) {
                unconfirmed.store(true, Ordering::Relaxed);
            }
        }
        Poll::Ready(Ok(()))
    });
    Ok((client, Box::pin(pump), channel))
}

impl Wire {
    fn pump(pump: &mut Option<Pump>, task: &mut Context<'_>) {
        if pump.as_mut().is_some_and(|pump| pump.as_mut().poll(task).is_ready()) {
            // Dropping it fails the requests that are still unanswered.
            *pump = None;
        }
    }

    /// A request may rightly take any time, as when it waits for a lock or for a standby. It is
    /// given up only by dropping the connection, never by a cancel request.
    fn finish<T>(
        &mut self,
        request: impl Future<Output = T>,
        cancelled: Option<&AtomicBool>,
    ) -> Result<T, Failure> {
        let (mut request, mut heard) = (pin!(request), Instant::now());
        let Self { pump, channel, settings, address, deadline, .. } = self;
        let step = |task: &mut Context<'_>| {
            Self::pump(pump, task);
            request.as_mut().poll(task)
        };
        let idle = || {
            if cancelled.is_some_and(|cancelled| cancelled.load(Ordering::SeqCst)) {
                return Err(Failure::Cancelled);
            }
            if deadline.is_some_and(|deadline| Instant::now() > deadline) {
                return Err(Failure::Overdue);
            }
            if heard.elapsed() > SILENCE {
                match handshake(settings, address, "filectl probe", Arc::default()) {
                    Err(lost @ Failure::Lost(_)) if !channel.wait(Duration::ZERO) => {
                        return Err(lost);
                    }
                    _ => heard = Instant::now(),
                }
            }
            Ok(())
        };
        let outcome = channel.drive(TICK, step, idle);
        outcome.inspect_err(|_| self.pump = None)
    }
}

impl Link {
    pub fn open(
        settings: &Arc<Settings>,
        address: &Address,
        name: String,
    ) -> Result<Self, Failure> {
        let unconfirmed = Arc::default();
        let (client, pump, channel) =
            handshake(settings, address, &name, Arc::clone(&unconfirmed))?;
        let (settings, address) = (Arc::clone(settings), address.clone());
        let wire =
            Wire { pump: Some(pump), channel, settings, address, unconfirmed, deadline: None };
        let (statements, facility) = Default::default();
        Ok(Self { client, wire, statements, name, pid: 0, facility, commits: 0 })
    }

    /// Whether the server has not hung up, as far as can be told without asking it.
    pub fn is_alive(&mut self) -> bool {
        while self.wire.pump.is_some() && self.wire.channel.wait(Duration::ZERO) {
            Wire::pump(&mut self.wire.pump, &mut Context::from_waker(Waker::noop()));
        }
        self.wire.pump.is_some()
    }

    /// Prepares the statements that this connection has not met.
    pub fn prepare(&mut self, requests: &[Sql<'_>]) -> Result<(), Failure> {
        for request in requests {
            if let Sql::Prepared(text, _) = *request
                && !self.statements.contains_key(text)
            {
                self.statements.insert(text, self.wire.finish(self.client.prepare(text), None)??);
            }
        }
        Ok(())
    }

    /// From this time on, a request that is waiting gives up, and drops the connection.
    pub fn set_deadline(&mut self, deadline: Option<Instant>) {
        self.wire.deadline = deadline;
    }

    /// Commits a write, which a synchronous standby confirms only after all that came before it.
    pub fn settle(&mut self) -> Result<(), Failure> {
        let name = self.name.clone();
        loop {
            self.wire.unconfirmed.store(false, Ordering::Relaxed);
            self.exchange(&[Sql::Prepared(SETTLE, &[&name])], None)?.remove(0)?;
            if !self.wire.unconfirmed.load(Ordering::Relaxed) {
                return Ok(());
            }
        }
    }

    /// Sends the requests together, and gives the outcome of each. If an administrator cancels a
    /// commit's wait for its standby, the server reports success, so this waits afresh.
    pub fn pipeline(
        &mut self,
        requests: &[Sql<'_>],
        cancelled: Option<&AtomicBool>,
    ) -> Result<Vec<Result<Vec<Row>, Failure>>, Failure> {
        let outcomes = self.exchange(requests, cancelled)?;
        if self.wire.unconfirmed.load(Ordering::Relaxed) {
            self.settle().map_err(|failure| match failure {
                // A refusal would be taken to mean that nothing had committed.
                Failure::Refused(_, cause) => Failure::Dismissed(cause),
                failure => failure,
            })?;
        }
        Ok(outcomes)
    }

    fn exchange(
        &mut self,
        requests: &[Sql<'_>],
        cancelled: Option<&AtomicBool>,
    ) -> Result<Vec<Result<Vec<Row>, Failure>>, Failure> {
        self.prepare(requests)?;
        let Self { client, statements, wire, .. } = self;
        let send = async |request: &Sql<'_>| match *request {
            Sql::Prepared(text, values) => Ok(client.query(&statements[text], values).await?),
            Sql::Text(text) => Ok(client.batch_execute(text).await.map(|()| Vec::new())?),
        };
        // Each is sent when it is first polled, and `join_all` polls so few in order.
        wire.finish(join_all(requests.iter().map(&send)), cancelled)
    }

    /// Sends the requests together, and gives the first failure or the rows of the last.
    pub fn run(
        &mut self,
        requests: &[Sql<'_>],
        cancelled: Option<&AtomicBool>,
    ) -> Result<Vec<Row>, Failure> {
        self.pipeline(requests, cancelled)?.into_iter().try_fold(Vec::new(), |_, rows| rows)
    }

    pub fn query(&mut self, text: &'static str, values: Values<'_>) -> Result<Vec<Row>, Failure> {
        self.run(&[Sql::Prepared(text, values)], None)
    }

    /// Adds records that are known to be new.
    pub fn copy<'a>(
        &mut self,
        rows: impl Iterator<Item = (i64, &'a [u8], &'a [u8])>,
    ) -> Result<(), Failure> {
        let copy = async {
            let sink = self.client.copy_in("COPY filectl.records FROM STDIN BINARY").await?;
            let types = [Type::INT8, Type::BYTEA, Type::BYTEA];
            let mut writer = pin!(BinaryCopyInWriter::new(sink, &types));
            for (sphere, id, record) in rows {
                writer.as_mut().write(&[&sphere, &id, &record]).await?;
            }
            writer.finish().await.map(drop)
        };
        Ok(self.wire.finish(copy, None)??)
    }
}
