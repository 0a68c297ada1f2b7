//! One connection: prepared statements, pipelines, and telling a slow server from a lost one.

use crate::settings::{Address, Settings};
use crate::socket::{Channel, Stream};
use filectl_plugin::{Error, ErrorKind};
use futures_util::future::join_all;
use std::collections::HashMap;
use std::error::Error as _;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Waker};
use std::time::{Duration, Instant};
use tokio_postgres::binary_copy::BinaryCopyInWriter;
use tokio_postgres::error::{Severity, SqlState};
use tokio_postgres::tls::MakeTlsConnect;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, Row, Statement};

/// How often a request looks at its `cancelled` flag.
const TICK: Duration = Duration::from_millis(20);
/// After this much silence the server is asked for a handshake, to see that it is still there.
const SILENCE: Duration = Duration::from_secs(2);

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
}

fn handshake(
    settings: &Settings,
    address: &Address,
    name: &str,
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
    let (client, pump) = channel.drive(limit, |task| greeting.as_mut().poll(task), silent)??;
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
        let Self { pump, channel, settings, address } = self;
        let step = |task: &mut Context<'_>| {
            Self::pump(pump, task);
            request.as_mut().poll(task)
        };
        let idle = || {
            if cancelled.is_some_and(|cancelled| cancelled.load(Ordering::SeqCst)) {
                return Err(Failure::Cancelled);
            }
            if heard.elapsed() > SILENCE {
                match handshake(settings, address, "filectl probe") {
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
        let (client, pump, channel) = handshake(settings, address, &name)?;
        let (settings, address) = (Arc::clone(settings), address.clone());
        let wire = Wire { pump: Some(pump), channel, settings, address };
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

    /// Sends the requests together, and gives the outcome of each.
    pub fn pipeline(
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
