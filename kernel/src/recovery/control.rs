//! The control record: which region this is, which run of it, and where restart begins.

use crate::catalog::{Catalog, CatalogStore};
use crate::mirrored::Mirrored;
use crate::telemetry::Telemetry;
use filectl_config::Config;
use filectl_log::{Anchor, Log, Lsn, Options};
use filectl_plugin::io::Storage;
use filectl_types::{Error, ErrorKind, Result};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use std::sync::Arc;
use uuid::Uuid;

const CONTROL: &str = "control";
const CATALOG: &str = "catalog";

#[derive(Clone, Copy, Serialize, Deserialize)]
struct State {
    region: Uuid,
    epoch: u32,
    /// The last run ended with nothing in the log from `start` on.
    clean: bool,
    start: u64,
    start_epoch: u32,
    durable: u64,
}

impl State {
    fn anchor(&self) -> Anchor {
        Anchor { start: Lsn(self.start), start_epoch: self.start_epoch, durable: Lsn(self.durable) }
    }

    fn anchored(self, anchor: Anchor, clean: bool) -> Self {
        let (start, durable) = (anchor.start.0, anchor.durable.0);
        Self { clean, start, start_epoch: anchor.start_epoch, durable, ..self }
    }
}

pub struct Control {
    identity: Uuid,
    file: Mutex<(Mirrored, State)>,
}

fn lost(config: &Config, name: &str) -> Error {
    let directory = config.region.data_dir.display();
    let message = format!("{directory}: {name}.a and {name}.b are both damaged or missing");
    Error::new(ErrorKind::Damaged, message)
}

impl Control {
    /// Opens the region's own files, or creates them, and begins a new run.
    pub fn open(
        config: &Config,
        storage: &Arc<dyn Storage>,
        telemetry: &Telemetry,
    ) -> Result<(Self, CatalogStore, Log)> {
        let state: Option<State> = Mirrored::peek(&**storage, CONTROL)?;
        let catalog: Option<Catalog> = Mirrored::peek(&**storage, CATALOG)?;
        let Some(old) = state else {
            // The control record is created last, so a region without one never held anything.
            let has_data = storage.list()?.iter().any(|name| name.starts_with("ds0"));
            if has_data || catalog.is_some_and(|catalog| !catalog.is_new()) {
                return Err(lost(config, CONTROL));
            }
            return Self::create(config, storage, telemetry);
        };
        let catalog = catalog.ok_or_else(|| lost(config, CATALOG))?;
        // What a killed run left unsynced is made durable before anything relies on it: opening
        // the log removes the segments that the last anchor but one still needs.
        storage.sync()?;
        Mirrored::settle(&**storage, CONTROL)?;
        let state = State { epoch: old.epoch + 1, clean: false, ..old };
        let options = log_options(config, storage, telemetry, &state);
        let log = if old.clean { Log::resume } else { Log::recover }(options, state.anchor())?;
        let catalog_file = Mirrored::open(&**storage, CATALOG, &catalog)?;
        let mut file = Mirrored::open(&**storage, CONTROL, &old)?;
        file.write(&state)?;
        Ok((
            Self { identity: state.region, file: Mutex::new((file, state)) },
            CatalogStore::new(catalog_file, catalog),
            log,
        ))
    }

    fn create(
        config: &Config,
        storage: &Arc<dyn Storage>,
        telemetry: &Telemetry,
    ) -> Result<(Self, CatalogStore, Log)> {
        let new = State {
            region: Uuid::new_v4(),
            epoch: 1,
            clean: false,
            start: 0,
            start_epoch: 0,
            durable: 0,
        };
        let options = log_options(config, storage, telemetry, &new);
        let state = new.anchored(Log::create(&options)?, false);
        let catalog = Catalog::default();
        let catalog = CatalogStore::new(Mirrored::create(&**storage, CATALOG, &catalog)?, catalog);
        let file = Mutex::new((Mirrored::create(&**storage, CONTROL, &state)?, state));
        Ok((Self { identity: state.region, file }, catalog, Log::resume(options, state.anchor())?))
    }

    /// The region's UUID.
    pub fn identity(&self) -> String {
        self.identity.to_string()
    }

    pub fn uuid(&self) -> Uuid {
        self.identity
    }

    pub fn epoch(&self) -> u32 {
        self.file.lock().1.epoch
    }

    /// Where restart would begin.
    pub fn start(&self) -> Lsn {
        Lsn(self.file.lock().1.start)
    }

    /// Makes restart begin at `start`. With `last`, this run logs nothing more.
    pub fn advance(&self, log: &Log, start: Lsn, last: bool) -> Result<()> {
        let (file, state) = &mut *self.file.lock();
        log.check()?;
        let start = start.max(Lsn(state.start));
        let clean = last && start == log.end();
        if start.0 == state.start && clean == state.clean {
            return Ok(());
        }
        // Restart must see the end of each unit of work whose beginning it no longer sees.
        log.flush(log.end())?;
        let next = state.anchored(log.anchor(start)?, clean);
        file.write(&next).map_err(|error| match error.kind() {
            ErrorKind::NoSpace => error,
            _ => log.stop(&error),
        })?;
        *state = next;
        Ok(())
    }
}

fn log_options(
    config: &Config,
    storage: &Arc<dyn Storage>,
    telemetry: &Telemetry,
    state: &State,
) -> Options {
    let durations = telemetry.histogram("log_flush_seconds", &[]);
    let groups = telemetry.histogram("log_group_size", &[]);
    Options {
        storage: Arc::clone(storage),
        identity: state.region.into_bytes(),
        epoch: state.epoch,
        segment_bytes: config.region.log_segment_size,
        on_flush: Box::new(move |duration, group| {
            durations.record(duration);
            groups.record(group as f64);
        }),
    }
}
