//! The reader's side of cross-memory reads: another region's table, as a sphere of this one.

use crate::catalog::Layout;
use crate::files::OpenFile;
use crate::region::Region;
use crate::shipping::Connection;
use crate::sphere::Sphere;
use filectl_beacon::Watcher;
use filectl_config::{FileConfig, RemoteConfig};
use filectl_plugin::{Change, DataSet, Entry, Get, Index, Scan, copy_by_get};
use filectl_types::service::Loan;
use filectl_types::{
    Command, Condition, Error, ErrorKind, Fault, Options, Request, Response, Result,
};
use parking_lot::Mutex;
use std::ops::{Bound, RangeBounds};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

/// The first and the longest pause before the owner is asked again for a table that is not ready.
const PAUSES: (Duration, Duration) = (Duration::from_millis(1), Duration::from_secs(1));
/// The pause after any other refusal.
const LONG_PAUSE: Duration = Duration::from_secs(10);

/// One remote file's dealings with its owner.
#[derive(Default)]
pub struct Borrower(Mutex<Dealings>);

#[derive(Default)]
struct Dealings {
    table: Option<Arc<Borrowed>>,
    ask_at: Option<Instant>,
    pause: Duration,
}

pub struct Borrowed {
    pub open: OpenFile,
    pub lender: Arc<Lender>,
}

/// The owner, for the length of one loan.
pub struct Lender {
    beacon: Watcher,
    signal: u64,
    /// This region's configuration has changed since.
    returned: AtomicBool,
    pub whole: bool,
    connection: Arc<Connection>,
    file: String,
    key_length: usize,
    /// Why a scan that was shipped last failed. An `Error` could not carry it.
    pub fault: Mutex<Option<Fault>>,
}

impl Borrower {
    /// The table, if it is on loan.
    pub fn current(&self) -> Option<Arc<Borrowed>> {
        self.0.lock().table.clone().filter(|table| table.lender.is_lending())
    }

    /// As `current`, after asking the owner, unless that has just refused.
    pub fn ask(&self, region: &Region, remote: &RemoteConfig) -> Option<Arc<Borrowed>> {
        let mut dealings = self.0.lock();
        dealings.table.take_if(|table| !table.lender.is_lending());
        if dealings.table.is_some() || dealings.ask_at.is_some_and(|at| Instant::now() < at) {
            return dealings.table.clone();
        }
        // Other tasks ship their requests meanwhile.
        dealings.ask_at = Some(Instant::now() + LONG_PAUSE);
        let asked = parking_lot::MutexGuard::unlocked(&mut dealings, || borrow(region, remote));
        dealings.pause = match asked.as_ref().map_err(Error::kind) {
            Ok(_) => Duration::ZERO,
            Err(ErrorKind::WouldBlock | ErrorKind::Unavailable) => {
                (dealings.pause * 2).clamp(PAUSES.0, PAUSES.1)
            }
            Err(_) => LONG_PAUSE,
        };
        dealings.ask_at = Some(Instant::now() + dealings.pause);
        let name = &remote.name;
        dealings.table = asked
            .inspect_err(|error| tracing::debug!("reads of {name} are shipped: {error}"))
            .ok()
            .map(Arc::new);
        dealings.table.clone()
    }

    /// Ends the loan.
    pub fn give_back(&self) {
        let Dealings { table, .. } = std::mem::take(&mut *self.0.lock());
        table.iter().for_each(|table| table.lender.returned.store(true, SeqCst));
    }
}

fn borrow(region: &Region, remote: &RemoteConfig) -> Result<Borrowed> {
    let unusable = |why| Error::new(ErrorKind::Unsupported, why);
    let connection =
        region.connections.get(&remote.sysid).ok_or(unusable("it has no connection"))?;
    let Loan { terms, memory, beacon } = connection.call(|owner| owner.lend(&remote.name))?;
    if terms.blank != region.config.region.codepage.blank() {
        return Err(unusable("its owner pads keys with another blank"));
    }
    let method = region.plugins.method(&terms.access)?;
    let lender = Arc::new(Lender {
        beacon: Watcher::new(beacon.as_fd())?,
        signal: terms.signal,
        returned: AtomicBool::new(false),
        whole: terms.whole,
        connection,
        file: remote.name.clone(),
        key_length: terms.cluster.key.length as usize,
        fault: Mutex::new(None),
    });
    let guest =
        Guest { table: method.build.instance.attach(memory.as_fd())?, lender: Arc::clone(&lender) };
    let sphere = Sphere::around(Layout::unstored(0, terms.cluster), &method, Box::new(guest));
    let mut config = FileConfig::default();
    (config.access, config.operations, config.fixed) =
        (terms.access, terms.operations, terms.fixed);
    Ok(Borrowed {
        open: OpenFile::in_memory(&Arc::new(sphere), &config, &method.capabilities),
        lender,
    })
}

impl Borrowed {
    /// Whether a READ names by its full key a record that the table has.
    pub fn holds(&self, region: &Region, request: &Request<'_>) -> bool {
        let exact = !request.options.intersects(Options::GENERIC | Options::GTEQ);
        let Some(key) = request.ridfld.filter(|_| exact) else { return false };
        let get = Get::new(Index::BASE, key).blocking(false);
        self.open.sphere.call(region, |store| store.get(&get, &mut |_| {})).is_ok()
    }
}

impl Lender {
    #[inline]
    pub fn is_lending(&self) -> bool {
        self.beacon.signal() == self.signal && !self.returned.load(SeqCst)
    }

    /// Makes a scan out of a shipped browse, in a task of its own.
    fn ship(
        &self,
        scan: &Scan<'_>,
        visit: &mut dyn FnMut(&Entry<'_>) -> bool,
    ) -> Result<(), Fault> {
        let task = self.connection.call(|owner| owner.begin()).map_err(|error| {
            Fault::new(
                Condition::SysIdError,
                130,
                format!("{} cannot be reached: {error}", self.connection.sysid),
            )
        });
        let (mut task, mut response) = (task?, Response::default());
        // Returns the key and the record, unless it has met an end.
        let mut run = |command, key: Option<&[u8]>| {
            let mut request = Request::new(command, &self.file);
            (request.ridfld, request.key_length) = (key, key.map(|key| key.len() as i32));
            task.execute(&request, &mut response);
            match response.fault.take() {
                None => Ok(Some((response.ridfld.clone(), response.data.clone()))),
                Some(end)
                    if matches!(end.condition(), Condition::NotFound | Condition::EndFile) =>
                {
                    Ok(None)
                }
                Some(fault) => Err(fault),
            }
        };
        let mut start = match scan.start {
            Bound::Included(key) | Bound::Excluded(key) => key.to_vec(),
            Bound::Unbounded => Vec::new(),
        };
        start.resize(self.key_length, if scan.backward && start.is_empty() { 0xFF } else { 0 });
        let started = run(Command::StartBrowse, Some(&start))?.is_some();
        let (command, wanted) = match scan.backward {
            false if !started => return Ok(()),
            false => (Command::ReadNext, (scan.start, Bound::Unbounded)),
            true => (Command::ReadPrevious, (Bound::Unbounded, scan.start)),
        };
        // READPREV starts from a key that exists, or from the end.
        if scan.backward && !(started && run(Command::ReadNext, None)?.is_some()) {
            let command = if started { Command::ResetBrowse } else { Command::StartBrowse };
            run(command, Some(&vec![0xFF; self.key_length]))?;
        }
        while let Some((key, record)) = run(command, None)? {
            if RangeBounds::<[u8]>::contains(&wanted, &key[..])
                && !visit(&Entry::new(&key, &record))
            {
                break;
            }
        }
        Ok(())
    }
}

/// Answers from the owner's memory on the caller's thread, and otherwise ships on a worker. So a
/// browse that began here can go on when the loan has ended.
struct Guest {
    table: Box<dyn DataSet>,
    lender: Arc<Lender>,
}

fn read_only() -> Error {
    Error::new(ErrorKind::NotAllowed, "the table is another region's")
}

impl DataSet for Guest {
    fn scan(&self, scan: &Scan<'_>, visit: &mut dyn FnMut(&Entry<'_>) -> bool) -> Result<()> {
        if scan.may_block {
            return self.lender.ship(scan, visit).map_err(|fault| {
                let error = Error::new(ErrorKind::Unavailable, fault.to_string());
                *self.lender.fault.lock() = Some(fault);
                error
            });
        } else if !self.lender.whole || !self.lender.is_lending() {
            return Err(Error::new(ErrorKind::WouldBlock, "only its owner can answer"));
        }
        self.table.scan(scan, visit)
    }

    fn get(&self, get: &Get<'_>, visit: &mut dyn FnMut(&Entry<'_>)) -> Result<()> {
        if !get.may_block && self.lender.is_lending() {
            let mut found = false;
            self.table.get(get, &mut |entry| {
                found = true;
                visit(entry)
            })?;
            if found || self.lender.whole {
                return Ok(());
            }
        }
        let scan = Scan::new(Index::BASE, Bound::Included(get.position)).blocking(get.may_block);
        self.scan(&scan, &mut |entry| {
            if entry.id == get.position {
                visit(entry);
            }
            false
        })
    }

    fn copy_record(&self, get: &Get<'_>, area: &mut [u8]) -> Result<Option<usize>> {
        if !get.may_block && self.lender.is_lending() && self.lender.whole {
            return self.table.copy_record(get, area);
        }
        copy_by_get(self, get, area)
    }

    fn apply(&self, _: &Change<'_>, _: &mut Vec<u8>) -> Result<()> {
        Err(read_only())
    }

    fn checkpoint_lsn(&self) -> Result<u64> {
        Err(read_only())
    }

    fn finish_checkpoint(&self, _: u64) -> Result<()> {
        Err(read_only())
    }
}
