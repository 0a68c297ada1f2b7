//! The one task that a COBOL program runs as. Its files and its EXEC CICS commands share it.

use crate::{cics::Cics, files::Files};
use filectl_client::{Error, ErrorKind, Fault, Result, Task};
use parking_lot::Mutex;
use std::ffi::c_int;
use std::fmt::Display;
use std::io::{self, Write};
use tracing_subscriber::filter::LevelFilter;

/// Tells the shim that the cause has been printed, and that the program must abend.
pub(crate) const FATAL: c_int = -1;

pub(crate) struct Session {
    pub(crate) task: Task,
    pub(crate) files: Files,
    pub(crate) cics: Option<Box<Cics>>,
}

struct Global {
    session: Option<Session>,
    /// Whether the program ends its units of work itself, so that CLOSE must not.
    has_committed: bool,
    ended: bool,
}

static GLOBAL: Mutex<Global> =
    Mutex::new(Global { session: None, has_committed: false, ended: false });

pub(crate) fn say(message: impl Display) {
    let _ = writeln!(io::stderr(), "filectl: {message}");
}

pub(crate) fn fatal(message: impl Display) -> c_int {
    say(message);
    FATAL
}

/// Runs `work` in the session, which opens the region if nothing has needed it yet.
#[inline]
pub(crate) fn with<T>(work: impl FnOnce(&mut Session) -> T) -> Result<T> {
    let mut global = GLOBAL.lock();
    let Global { session, has_committed, ended } = &mut *global;
    let session = match session {
        Some(session) => session,
        None if *ended => return Err(Error::new(ErrorKind::Unavailable, "the task has ended")),
        None => session.insert(Session::start()?),
    };
    session.files.has_committed |= *has_committed;
    Ok(work(session))
}

impl Session {
    #[cold]
    fn start() -> Result<Self> {
        let level = std::env::var("FILECTL_LOG").ok().filter(|level| !level.is_empty());
        let level = level.and_then(|level| level.parse().ok()).unwrap_or(LevelFilter::WARN);
        let warnings = tracing_subscriber::fmt().with_max_level(level).with_writer(io::stderr);
        let _ = warnings.with_ansi(false).with_target(false).without_time().try_init();
        Ok(Self { task: crate::open_region(None)?.task()?, files: Files::default(), cics: None })
    }

    pub(crate) fn syncpoint(&mut self, rollback: bool) -> Result<(), Fault> {
        let ended = if rollback { self.task.rollback() } else { self.task.commit() };
        self.files.after_syncpoint(&self.task, rollback);
        Ok(ended?)
    }
}

/// COMMIT or ROLLBACK. They have no status, so a program must not outlive a failure.
pub(crate) fn syncpoint(rollback: bool) -> c_int {
    let mut global = GLOBAL.lock();
    global.has_committed = true;
    match global.session.as_mut().map(|session| session.syncpoint(rollback)) {
        Some(Err(fault)) => {
            fatal(format_args!("{}: {fault}", if rollback { "ROLLBACK" } else { "COMMIT" }))
        }
        _ => 0,
    }
}

/// Commits or backs out, and lets go of the region. Only the first call does anything.
pub(crate) fn end(normal: bool) -> c_int {
    // A signal may have interrupted a statement, and then restart backs out.
    let Some(mut global) = GLOBAL.try_lock() else { return FATAL };
    global.ended = true;
    let Some(mut session) = global.session.take() else { return 0 };
    let status = match (session.syncpoint(!normal), &session.cics) {
        (Err(fault), _) => fatal(format_args!("at the end of the program: {fault}")),
        (Ok(()), Some(cics)) if normal => cics.return_commarea().map_or_else(fatal, |()| 0),
        (Ok(()), _) => 0,
    };
    let region = session.task.region().clone();
    drop(session);
    // What was committed is in the log, so the program has still succeeded.
    region.close().unwrap_or_else(say);
    status
}
