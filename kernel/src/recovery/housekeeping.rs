//! Work in the background: checkpoints, trimming and growing the log, and metrics upkeep.

use crate::catalog::stem;
use crate::region::Region;
use crate::spheres;
use crossbeam_channel::{Receiver, Sender, bounded, select};
use filectl_locks::Mode;
use filectl_log::Lsn;
use filectl_types::Result;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread::{Builder, JoinHandle};
use std::time::{Duration, Instant};

const TICK: Duration = Duration::from_secs(1);
/// How far journals and forward recovery logs lag the system log.
const COPY_TICK: Duration = Duration::from_millis(100);

/// Wakes the log's keeper when the log has grown.
pub struct Signals {
    wake_at: AtomicU64,
    grown: (Sender<()>, Receiver<()>),
}

impl Default for Signals {
    fn default() -> Self {
        Self { wake_at: AtomicU64::new(u64::MAX), grown: bounded(1) }
    }
}

impl Signals {
    #[inline]
    pub(super) fn logged(&self, end: Lsn) {
        if end.0 >= self.wake_at.load(Ordering::Relaxed) {
            self.wake_at.store(u64::MAX, Ordering::Relaxed);
            let _ = self.grown.0.try_send(());
        }
    }
}

/// A thread for each chore, so that neither a long checkpoint nor a slow link leaves writers to grow
/// the log themselves. They end when this is dropped.
pub struct Housekeeper {
    stop: Option<Sender<()>>,
    threads: Vec<JoinHandle<()>>,
}

impl Housekeeper {
    pub fn start(region: &Arc<Region>) -> Result<Self> {
        let ((stop, stopped), (ask, asked)) = (bounded(0), bounded(1));
        let mut this = Self { stop: Some(stop), threads: Vec::new() };
        let (keeper, checkpointer) = (Arc::clone(region), Arc::clone(region));
        let (partner, closing) = (Arc::clone(region), stopped.clone());
        let resync = move || resynchronise(&partner, &closing);
        this.threads.push(Builder::new().name("resync".into()).spawn(resync)?);
        let (copier, ending) = (Arc::clone(region), stopped.clone());
        let copy = move || {
            while ending.recv_timeout(COPY_TICK).is_err_and(|error| error.is_timeout()) {
                copier.journals.tick(&copier);
            }
        };
        this.threads.push(Builder::new().name("journals".into()).spawn(copy)?);
        let keep = move || keep_log(&keeper, &stopped, &ask);
        this.threads.push(Builder::new().name("log-keeper".into()).spawn(keep)?);
        let checkpoint = move || asked.iter().for_each(|()| checkpoint_all(&checkpointer));
        this.threads.push(Builder::new().name("checkpoint".into()).spawn(checkpoint)?);
        Ok(this)
    }
}

impl Drop for Housekeeper {
    fn drop(&mut self) {
        self.stop = None;
        for thread in self.threads.drain(..) {
            // A panic has been reported, and the log has all that the thread left unsaved.
            let _ = thread.join();
        }
    }
}

fn keep_log(region: &Region, stopped: &Receiver<()>, checkpoint: &Sender<()>) {
    let config = &region.config.region;
    let stride = (config.log_segment_size.min(config.checkpoint_log_size) / 2).max(64 << 10);
    let (mut asked_at, mut asked_when) = (region.log.end(), Instant::now());
    loop {
        region.signals.wake_at.store(region.log.end().0 + stride, Ordering::Relaxed);
        select! {
            recv(stopped) -> _ => return,
            recv(region.signals.grown.1) -> _ => {}
            default(TICK.min(config.checkpoint_interval)) => {}
        }
        // A writer that runs out of room reports it.
        let _ = region.log.prepare();
        region.telemetry.upkeep();
        let end = region.log.end();
        let due =
            asked_when.elapsed() >= config.checkpoint_interval && region.control.start() < end;
        if due || end.0 - asked_at.0 >= config.checkpoint_log_size {
            (asked_at, asked_when) = (end, Instant::now());
            let _ = checkpoint.try_send(());
        }
    }
}

/// Asks even when nothing is known to be wrong: a prepare that was on its way when this region
/// crashed can leave another in doubt at any later time.
fn resynchronise(region: &Region, stopped: &Receiver<()>) {
    loop {
        for connection in region.connections.all() {
            if let Err(error) = connection.resynchronise(region) {
                tracing::debug!("no resynchronisation with {}: {error}", connection.sysid);
            }
        }
        if stopped.recv_timeout(TICK).is_err_and(|error| error.is_disconnected()) {
            return;
        }
    }
}

fn checkpoint_all(region: &Region) {
    for sphere in region.spheres.all() {
        sphere.report_metrics();
        // One that has been closed since is accounted for by its table.
        if let Err(error) = sphere.save(region)
            && region.spheres.is_open(sphere.layout.id)
        {
            tracing::warn!("no checkpoint; the log keeps the changes: {error}");
        }
    }
    if let Err(error) = trim_log(region, false) {
        tracing::warn!("the log could not be trimmed: {error}");
    }
}

/// Moves the start of restart up to the first record that anything needs, and frees the rest.
pub fn trim_log(region: &Region, last: bool) -> Result<()> {
    region.log.check()?;
    // Read first: whatever the lookups below miss is logged after this.
    let end = region.log.end();
    let start = region.spheres.first_needed(region).map_or(end, |first| first.min(end));
    let config = &region.config.region;
    let stale = Lsn(start.0.saturating_sub(config.log_segment_size));
    region.units.carry_past(region, stale);
    let start = region.units.first_needed().map_or(start, |first| first.min(start));
    // After the pins: a commit is entered here before it lets go of its pin.
    let start =
        region.units.decisions.carry_past(region, stale).map_or(start, |first| first.min(start));
    // After the pins too: a backup holds the log from where they stood.
    let start = region.journals.first_needed(region).map_or(start, |first| first.min(start));
    region.control.advance(&region.log, start, last)?;
    let spare_bytes =
        if last { 0 } else { config.checkpoint_log_size + 2 * config.log_segment_size };
    region.log.trim(start, spare_bytes)
}

/// Removes the files of spheres that the catalog has given up. What fails is tried at the next start.
pub fn remove_discarded(region: &Region) {
    let discarded = region.catalog.get().discarded.clone();
    for (id, erase) in discarded {
        // A load holds the lock of the sphere that it is filling, which may yet be cataloged.
        let owner = region.new_owner();
        let idle =
            region.locks.try_acquire(owner, &spheres::lock_name(id), Mode::Exclusive).is_ok();
        let mut removed = Ok(None);
        // After a failed write of the catalog, the copy on disk may have the sphere in use.
        let running = !region.is_stopped() && region.log.check().is_ok();
        if idle && running && region.catalog.get().discarded.contains_key(&id) {
            removed = remove_files(region, &format!("{}.", stem(id)), erase).and_then(|()| {
                region.catalog.update(&region.log, |catalog| Ok(catalog.discarded.remove(&id)))
            });
        }
        region.locks.release_all(owner);
        if let Err(error) = removed {
            tracing::warn!("the files of a deleted data set remain: {error}");
        }
    }
}

fn remove_files(region: &Region, prefix: &str, erase: bool) -> Result<()> {
    for name in region.storage.list()?.iter().filter(|name| name.starts_with(prefix)) {
        if erase {
            let (file, zeros) = (region.storage.open(name)?, vec![0; 1 << 20]);
            let size = file.size()?;
            for at in (0..size).step_by(zeros.len()) {
                file.write_at(&zeros[..zeros.len().min((size - at) as usize)], at)?;
            }
            file.sync()?;
        }
        region.storage.remove(name)?;
    }
    region.storage.sync()
}
