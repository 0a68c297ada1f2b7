//! Copying the system log to streams.
//!
//! The routes are saved now and then, always after the streams have been synced. After a crash or
//! any error the copy starts again from the saved ones, and the writers skip what they have.

use super::Volume;
use super::routes::{Routes, Tie};
use crate::catalog::SphereId;
use crate::mirrored::Mirrored;
use crate::recovery::{Record, Unit};
use crate::region::Region;
use crate::sharing::is_outside;
use filectl_journal::{DataSetKey, Retention, Writer};
use filectl_log::Lsn;
use filectl_plugin::io::Storage;
use filectl_types::{Error, ErrorKind, Result};
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

const FILE: &str = "journals";
/// The most of the log that is copied between two saves in the background.
const SAVE_BYTES: u64 = 16 << 20;
const RETRY: Duration = Duration::from_secs(2);
const EXPIRY: Duration = Duration::from_secs(1);

pub(super) struct Copier {
    pub routes: Routes,
    saved: Routes,
    /// `None` until there is something to save.
    file: Option<Mirrored>,
    writers: BTreeMap<String, Writer>,
    directories: BTreeMap<PathBuf, Arc<dyn Storage>>,
    /// Nothing from here on has ever been copied from this log.
    horizon: Lsn,
    failed: Option<Instant>,
    expired: Option<Instant>,
}

impl Copier {
    /// The saved routes, if there are any.
    pub fn peek(storage: &dyn Storage) -> Result<Option<Routes>> {
        let saved: Option<Routes> = Mirrored::peek(storage, FILE)?;
        // The second copy is written only once the first is whole.
        let second = storage.open(&format!("{FILE}.b")).and_then(|file| file.size());
        if saved.is_none() && second.is_ok_and(|size| size > 0) {
            let message = format!(
                "{FILE}.a and {FILE}.b are both damaged; remove them, then take new backups"
            );
            return Err(Error::new(ErrorKind::Damaged, message));
        }
        Ok(saved)
    }

    pub fn open(storage: &dyn Storage, horizon: Lsn) -> Result<Self> {
        let saved = Self::peek(storage)?;
        let file = saved.as_ref().map(|saved| Mirrored::open(storage, FILE, saved)).transpose()?;
        let (saved, (writers, directories, failed, expired)) =
            (saved.unwrap_or_default(), Default::default());
        Ok(Self {
            routes: saved.clone(),
            saved,
            file,
            writers,
            directories,
            horizon,
            failed,
            expired,
        })
    }

    /// Runs one step. If it fails, the next starts from what was saved.
    fn attempt(
        &mut self,
        region: &Region,
        step: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let outcome = step(self);
        if outcome.is_err() {
            self.routes.clone_from(&self.saved);
            self.writers.clear();
            self.directories.clear();
        }
        let waiting = if self.routes.cursor == 0 {
            0
        } else {
            region.log.end().0.saturating_sub(self.routes.cursor)
        };
        region.telemetry.gauge("journal_lag_bytes", &[]).set(waiting as f64);
        outcome
    }

    /// As `attempt`, with nobody to tell but the log.
    fn attempt_alone(&mut self, region: &Region, step: impl FnOnce(&mut Self) -> Result<()>) {
        let outcome = self.attempt(region, step);
        match (&outcome, self.failed) {
            (Err(error), None) => {
                tracing::error!("{error}; the system log keeps what the streams lack")
            }
            (Ok(()), Some(_)) => tracing::warn!("the streams are being written again"),
            _ => {}
        }
        self.failed = outcome.is_err().then(Instant::now);
    }

    pub fn directory(&mut self, region: &Region, stream: &str) -> Result<Arc<dyn Storage>> {
        let path = region.config.journal(stream).dir;
        // One directory can be taken only once, however it is spelled.
        let real = |path: &PathBuf| path.canonicalize().unwrap_or_else(|_| path.clone());
        if real(&path) == real(&region.config.region.data_dir) {
            return Ok(Arc::clone(&region.storage));
        } else if let Some(taken) = self.directories.get(&real(&path)) {
            return Ok(Arc::clone(taken));
        }
        let taken = (region.journals.volumes)(&path, Volume::Streams)?;
        self.directories.insert(real(&path), Arc::clone(&taken));
        Ok(taken)
    }

    fn open_writer(&mut self, region: &Region, name: &str) -> Result<()> {
        if self.writers.contains_key(name) {
            return Ok(());
        }
        let (config, saved) = (region.config.journal(name), self.routes.streams.get(name).copied());
        let (bytes, time) = (config.retain_size, config.retain_time);
        let retention = Retention { segment_bytes: config.segment_size, bytes, time };
        let (owner, horizon) = ((region.control.uuid(), name), self.horizon.0);
        let opened = self.directory(region, name);
        let opened = opened.and_then(|home| Writer::open(home, owner, retention, saved, horizon));
        let (writer, place) = opened.map_err(blame(name))?;
        if writer.end() < place.next {
            tracing::warn!("stream {name} has lost its entries from {} on", writer.end());
        }
        self.writers.insert(name.into(), writer);
        self.routes.streams.insert(name.into(), place);
        if saved == Some(place) { Ok(()) } else { self.save(region) }
    }

    /// Copies the log up to `end`, which is durable.
    fn copy(&mut self, region: &Region, end: Lsn) -> Result<()> {
        for name in self.routes.streams.keys().cloned().collect::<Vec<_>>() {
            self.open_writer(region, &name)?;
        }
        let Self { routes, writers, horizon, .. } = self;
        *horizon = end.max(*horizon);
        let mut reader = region.log.durable_reader(Lsn(routes.cursor), end);
        while let Some((lsn, payload)) = reader.next_record()? {
            routes.copy(lsn.0, Record::decode(lsn, payload)?, &mut |name, position, entry| {
                let appended = writers.get_mut(name).map(|writer| writer.append(position, entry));
                appended.unwrap_or(Ok(())).map_err(blame(name))
            })?;
        }
        routes.cursor = routes.cursor.max(end.0);
        writers.iter_mut().try_for_each(|(name, writer)| writer.sync().map_err(blame(name)))
    }

    fn copy_all(&mut self, region: &Region) -> Result<()> {
        if self.routes.cursor == 0 {
            return Ok(());
        }
        let end = region.log.end();
        region.log.flush(end)?;
        self.copy(region, end)
    }

    fn save(&mut self, region: &Region) -> Result<()> {
        if self.routes == self.saved {
            return Ok(());
        }
        region.log.check()?;
        let written = match &mut self.file {
            Some(file) => file.write(&self.routes),
            none => {
                Mirrored::create(&*region.storage, FILE, &self.routes).map(|new| *none = Some(new))
            }
        };
        written.map_err(|error| match error.kind() {
            ErrorKind::NoSpace => error,
            _ => region.log.stop(&error),
        })?;
        self.saved.clone_from(&self.routes);
        Ok(())
    }

    fn expire(&mut self) -> Result<()> {
        self.expired = Some(Instant::now());
        self.writers.iter_mut().try_for_each(|(name, writer)| writer.expire().map_err(blame(name)))
    }

    pub fn catch_up(&mut self, region: &Region) -> Result<()> {
        self.attempt(region, |this| this.copy_all(region))
    }

    /// Logs a tie, unless it is in force. Its streams are opened first, so it fails if they cannot be.
    pub fn tie(&mut self, region: &Region, tie: Tie) -> Result<()> {
        self.attempt(region, |this| {
            this.copy_all(region)?;
            if !this.routes.is_news(&tie) {
                return Ok(());
            } else if this.routes.cursor == 0 {
                let end = region.log.end();
                region.log.flush(end)?;
                this.routes.cursor = end.0;
            }
            this.routes.tied.insert(tie.data_set);
            for name in tie.streams() {
                let invalid = |rule| blame(name)(Error::new(ErrorKind::Invalid, rule));
                filectl_config::check_stream_name(name).map_err(invalid)?;
                this.open_writer(region, name)?;
            }
            this.save(region)?;
            Unit::log_alone(region, &Record::Tied(tie)).map(drop)
        })
    }

    pub fn set_origin(&mut self, region: &Region, id: SphereId, origin: DataSetKey) -> Result<()> {
        self.routes.origins.insert(id, origin);
        self.attempt(region, |this| this.save(region))
    }

    /// One caller copies for all who have queued behind it.
    pub fn reach(&mut self, region: &Region, end: Lsn) {
        if (1..end.0).contains(&self.routes.cursor) && !recent(self.failed, RETRY) {
            self.attempt_alone(region, |this| this.copy(region, region.log.durable()));
        }
    }

    pub fn tick(&mut self, region: &Region) {
        if self.routes.cursor == 0 || recent(self.failed, RETRY) {
            return;
        }
        self.attempt_alone(region, |this| {
            // While commits flush the log, this causes no flush of its own.
            match region.log.durable() {
                durable if durable.0 > this.routes.cursor => this.copy(region, durable)?,
                _ => this.copy_all(region)?,
            }
            if !recent(this.expired, EXPIRY) {
                this.expire()?;
            }
            if this.routes.cursor - this.saved.cursor < SAVE_BYTES {
                Ok(())
            } else {
                this.save(region)
            }
        });
    }

    /// Copies and saves all that it can, and returns where a new run would start copying.
    pub fn settle(&mut self, region: &Region) -> Option<Lsn> {
        if self.file.is_some() {
            // Read first: a sphere that is gone from this has all its records in the log.
            let catalog = region.catalog.get();
            self.attempt_alone(region, |this| {
                this.copy_all(region)?;
                this.expire()?;
                this.routes.prune(|id| {
                    is_outside(id)
                        || catalog.discarded.contains_key(&id)
                        || catalog.layout(id).is_some()
                });
                this.writers.retain(|name, _| this.routes.streams.contains_key(name));
                this.save(region)
            });
        }
        Some(Lsn(self.saved.cursor)).filter(|cursor| cursor.0 > 0)
    }
}

fn recent(when: Option<Instant>, span: Duration) -> bool {
    when.is_some_and(|when| when.elapsed() < span)
}

fn blame(stream: &str) -> impl Fn(Error) -> Error {
    move |error| error.at(format_args!("stream {stream}"))
}
