//! One region's view of the database: where the primary is, and who is using which connection.

use crate::link::{Failure, Link, Sql};
use crate::pool::{Loan, Pool};
use crate::settings::{Settings, wrong};
use filectl_plugin::facility::FacilitySpec;
use filectl_plugin::{Error, ErrorKind, Host, Level, Result};
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

const SCHEMA_VERSION: i32 = 1;
const OLDEST_SERVER: i32 = 14_00_00;
/// How long a call waits for one of the connections that take no locks.
const ERRAND_WAIT: Duration = Duration::from_secs(10);
/// How long resynchronisation waits for a commit.
const BRIEF: Duration = Duration::from_secs(10);
/// An attempt to connect that failed only after this long is not repeated for as long again.
const SLOW_FAILURE: Duration = Duration::from_secs(1);

/// What the sessions rely on, whatever the server's defaults are. A backend notices that its region
/// has gone even while it waits for a lock, or has an answer on its way. Each is set even where the
/// default will do, since a reload of the server's configuration changes whatever a session has not set.
const SESSION_SETTINGS: &str = "
    SET default_transaction_isolation = 'read committed'; SET statement_timeout = 0;
    SET lock_timeout = 0; SET idle_in_transaction_session_timeout = 0; SET idle_session_timeout = 0;
    SET client_connection_check_interval = 250; SET tcp_keepalives_idle = 10;
    SET tcp_keepalives_interval = 3; SET tcp_keepalives_count = 3; SET search_path = pg_catalog;
    SET plan_cache_mode = force_generic_plan; SET enable_seqscan = off; SET enable_bitmapscan = off;
    SET jit = off; SET tcp_user_timeout = 19000; SET standard_conforming_strings = on;
    SET exit_on_error = off; SET client_min_messages = warning;
    SELECT set_config('synchronous_commit', CASE current_setting('synchronous_commit')
        WHEN 'remote_apply' THEN 'remote_apply' ELSE 'on' END, false);
    SELECT set_config('transaction_timeout', '0', false)
        WHERE current_setting('transaction_timeout', true) IS NOT NULL;
    SELECT set_config('deadlock_timeout', '100ms', false)
        WHERE current_setting('is_superuser')::boolean";

pub struct Server {
    settings: Arc<Settings>,
    /// For sessions that hold locks.
    locking: Arc<Pool>,
    /// For single requests that never wait for a record lock, so that none queues behind a waiter.
    errands: Arc<Pool>,
    /// The address that was last found to be the primary.
    primary: AtomicUsize,
    outage: Mutex<Option<(Instant, Error)>>,
    fenced: AtomicBool,
    host: Arc<dyn Host>,
    /// The settings that can lose commits, as the last new connection found them.
    risks: Mutex<Vec<String>>,
    /// What the names of this region's connections start with, in any run.
    pub region: String,
    pub epoch: i32,
    /// The sessions that have a connection, or are waiting for one.
    pub sessions: Mutex<BTreeMap<u64, Presence>>,
}

#[derive(Clone, Default)]
pub struct Presence {
    pub pid: Option<i32>,
    /// While it waits, the flag that cancels the wait.
    pub waiting: Option<Arc<AtomicBool>>,
}

pub fn unavailable(message: String) -> Error {
    Error::new(ErrorKind::Unavailable, message)
}

impl Server {
    pub fn new(spec: &FacilitySpec, host: Arc<dyn Host>) -> Result<Self> {
        Ok(Self {
            settings: Arc::new(Settings::new(spec)?),
            locking: Pool::new(spec.connections),
            errands: Pool::new(spec.workers),
            primary: AtomicUsize::new(0),
            outage: Mutex::new(None),
            fenced: AtomicBool::new(false),
            host,
            risks: Mutex::default(),
            region: format!("filectl {}", spec.region.replace('-', "")),
            epoch: spec.epoch.cast_signed(),
            sessions: Mutex::default(),
        })
    }

    pub fn lend(&self, limit: Duration) -> Result<Option<Loan>> {
        self.locking.lend(limit, || self.connect())
    }

    pub fn is_crowded(&self) -> bool {
        self.locking.is_all_lent()
    }

    /// Runs requests that leave no transaction and no lock behind.
    pub fn errand<T>(&self, run: impl FnOnce(&mut Link) -> Result<T, Failure>) -> Result<T> {
        let busy = || unavailable("PostgreSQL is not finishing this region's requests".into());
        let mut loan = self.errands.lend(ERRAND_WAIT, || self.connect())?.ok_or_else(busy)?;
        let value = run(&mut loan).inspect_err(|failure| self.failed(failure))?;
        loan.give_back();
        Ok(value)
    }

    /// An errand that may be left half done, and tried again. Resynchronisation must not wait for a
    /// standby: the region's start, its stop and its other partners would all wait with it.
    pub fn brief_errand<T>(&self, run: impl FnOnce(&mut Link) -> Result<T, Failure>) -> Result<T> {
        let mut abandoned = None;
        let outcome = self.errand(|link| {
            link.set_deadline(Some(Instant::now() + BRIEF));
            let outcome = run(link);
            link.set_deadline(None);
            abandoned = matches!(outcome, Err(Failure::Overdue)).then(|| link.name.clone());
            outcome
        });
        if let Some(name) = abandoned {
            // A backend that waits for a standby does not notice that its client has gone.
            let _ = self.errand(|link| Self::end_backend(link, &name));
        }
        outcome
    }

    /// If one connection has fallen silent, the idle ones are no better.
    pub fn failed(&self, failure: &Failure) {
        if matches!(failure, Failure::Lost(_)) {
            self.locking.close_idle();
            self.errands.close_idle();
        }
    }

    /// Ends the backend of a connection that has been dropped, which frees its locks.
    pub fn end_backend(link: &mut Link, name: &str) -> Result<(), Failure> {
        let end = "SELECT pg_terminate_backend(pid, 2000) FROM pg_stat_activity
            WHERE application_name = $1";
        link.query(end, &[&name]).map(drop)
    }

    fn connect(&self) -> Result<Link> {
        if let Some((_, error)) =
            self.outage.lock().as_ref().filter(|(end, _)| Instant::now() < *end)
        {
            return Err(error.clone());
        }
        let (addresses, began) = (&self.settings.addresses, Instant::now());
        let (first, mut causes) = (self.primary.load(Ordering::Relaxed), Vec::new());
        for at in (0..addresses.len()).map(|turn| (first + turn) % addresses.len()) {
            let name = format!("{} {} {:012x}", self.region, self.epoch, fastrand::u64(..1 << 48));
            let opened = Link::open(&self.settings, &addresses[at], name).map_err(Error::from);
            match opened.and_then(|mut link| self.set_up(&mut link).map(|()| link)) {
                Ok(link) => {
                    self.primary.store(at, Ordering::Relaxed);
                    return Ok(link);
                }
                Err(error) if error.kind() == ErrorKind::Config => return Err(error),
                Err(error) => causes.push(error.at(&addresses[at]).to_string()),
            }
        }
        let error = unavailable(causes.join("; "));
        if began.elapsed() > SLOW_FAILURE {
            *self.outage.lock() = Some((Instant::now() + SLOW_FAILURE, error.clone()));
        }
        Err(error)
    }

    fn set_up(&self, link: &mut Link) -> Result<()> {
        let survey = "SELECT pg_backend_pid(), current_setting('server_version_num')::integer,
            current_setting('transaction_read_only')::boolean,
            current_setting('max_prepared_transactions')::integer,
            to_regclass('filectl.facility') IS NOT NULL,
            ARRAY(SELECT name FROM unnest('{fsync,full_page_writes}'::text[]) AS name
                WHERE NOT current_setting(name)::boolean)";
        let row = link.query(survey, &[])?.remove(0);
        link.pid = row.get(0);
        if row.get::<_, i32>(1) < OLDEST_SERVER {
            return Err(wrong("the server must be PostgreSQL 14 or later"));
        } else if row.get(2) {
            return Err(unavailable("it is a standby, or read-only".into()));
        } else if row.get::<_, i32>(3) == 0 {
            return Err(wrong(
                "PostgreSQL's max_prepared_transactions is 0, so it cannot take part in a commit; \
                 set it to max_connections in postgresql.conf, and restart the server",
            ));
        }
        self.warn_of(row.get(5));
        link.run(&[Sql::Text(SESSION_SETTINGS)], None)?;
        if !row.get::<_, bool>(4) {
            create_schema(link)?;
        }
        let rows = link.query("SELECT version, identity::text FROM filectl.facility", &[])?;
        let version = rows.first().map_or(0, |row| row.get(0));
        if version != SCHEMA_VERSION {
            return Err(wrong(format!(
                "schema filectl has version {version}, and this release knows only {SCHEMA_VERSION}"
            )));
        }
        link.facility = rows[0].get(1);
        if !self.fenced.load(Ordering::SeqCst) {
            link.query("SELECT filectl.fence($1, $2)", &[&self.region, &self.epoch])?;
            self.fenced.store(true, Ordering::SeqCst);
        }
        Ok(())
    }

    /// No session can turn these on. They are not refused, since a database for tests needs neither.
    fn warn_of(&self, settings_off: Vec<String>) {
        let mut known = self.risks.lock();
        for name in settings_off.iter().filter(|name| !known.contains(name)) {
            let message = format!(
                "PostgreSQL's {name} is off, so a crash of its machine can lose commits; \
                 turn it on in postgresql.conf"
            );
            self.host.log(Level::Warn, &message);
        }
        *known = settings_off;
    }
}

/// Regions that start together take turns, and all but the first find it there.
fn create_schema(link: &mut Link) -> Result<()> {
    link.run(&[Sql::Text("BEGIN; SELECT pg_advisory_xact_lock(1717764096, 0)")], None)?;
    let exists = "SELECT FROM pg_tables WHERE schemaname = 'filectl' AND tablename = 'facility'";
    if link.query(exists, &[])?.is_empty() {
        let created = link.run(&[Sql::Text(include_str!("schema.sql"))], None);
        created.map_err(|failure| match failure {
            Failure::Refused(_, cause) => wrong(format!("cannot create schema filectl: {cause}")),
            lost => lost.into(),
        })?;
    }
    Ok(link.run(&[Sql::Text("COMMIT")], None).map(drop)?)
}
