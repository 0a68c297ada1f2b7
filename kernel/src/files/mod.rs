//! The file table: each file's definition and state.
//!
//! A task that has a request sequence or recoverable work on a file shares the file's lock, and a
//! close takes it exclusively. So a close waits for users as any lock wait does, in sight of
//! deadlock detection. A plain read takes no such lock: it only looks at `OpenFile::serving`.

mod allocated;
mod open;
mod reload;
mod shared;
mod state;

pub use allocated::ALLOCATED_MARK;
pub use open::{OpenFile, check_available, dsname, open_at_startup};

use crate::catalog::{Layout, View};
use crate::region::Region;
use crate::tables::Borrower;
use crate::tally::Tally;
use arc_swap::ArcSwap;
use filectl_config::{Config, FileConfig, RemoteConfig};
use filectl_locks::{Kind, Name};
use filectl_plugin::{StateChange, Stores};
use filectl_types::{EnableStatus, FileStatus, OpenStatus, Recovery};
use parking_lot::{Mutex, RwLock};
use std::collections::BTreeMap;
use std::sync::Arc;

/// A file's name in one word, so that finding it takes one comparison.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct FileName(u64);

impl FileName {
    /// Folds letter case and drops trailing blanks. A longer name than any file has is `None`.
    #[inline]
    pub fn new(name: &str) -> Option<Self> {
        // In a register throughout: a word that is stored by the byte is slow to load whole.
        const EACH: u64 = u64::from_be_bytes([1; 8]);
        let word = match name.as_bytes().split_first_chunk() {
            Some((_, rest)) if rest.iter().any(|&byte| byte != b' ') => return None,
            Some((word, _)) => u64::from_be_bytes(*word),
            None => name.bytes().rfold(EACH * 0x20, |word, byte| word >> 8 | u64::from(byte) << 56),
        };
        let at_least = |byte: u8| (word & (EACH * 0x7F)) + EACH * u64::from(0x80 - byte);
        let lower_case = at_least(b'a') & !at_least(b'z' + 1) & !word & (EACH * 0x80);
        Some(Self(word ^ lower_case >> 2))
    }
}

pub struct Files {
    /// A file that a reload removes stays here, marked, as tasks may have it.
    table: RwLock<BTreeMap<FileName, Arc<File>>>,
    /// The definitions in force, as the configuration gave them.
    pub definitions: ArcSwap<BTreeMap<String, FileConfig>>,
    reloading: Mutex<()>,
    /// By cluster: the files through which other regions use this one as a facility.
    stand_ins: Mutex<BTreeMap<String, Arc<File>>>,
}

impl Files {
    pub fn new(config: &Config) -> Self {
        let file = |(name, config): (&String, &FileConfig)| {
            let id = FileName::new(name)?;
            Some((id, Arc::new(File::new(id, name, config))))
        };
        Self {
            table: RwLock::new(config.files.iter().filter_map(file).collect()),
            definitions: ArcSwap::from_pointee(config.files.clone()),
            reloading: Mutex::new(()),
            stand_ins: Mutex::default(),
        }
    }

    pub fn get(&self, name: FileName) -> Option<Arc<File>> {
        self.table.read().get(&name).filter(|file| self.is_defined(file)).cloned()
    }

    pub fn all(&self) -> Vec<Arc<File>> {
        let listed = |file: &&Arc<File>| self.is_defined(file) || file.is_stand_in();
        self.table.read().values().filter(listed).cloned().collect()
    }

    fn is_defined(&self, file: &File) -> bool {
        self.definitions.load().contains_key(&file.name)
    }
}

pub struct File {
    pub id: FileName,
    pub name: String,
    pub tally: Arc<Tally>,
    /// How many lock waits it has had, by kind.
    pub waits: Mutex<BTreeMap<&'static str, u64>>,
    /// While it is remote.
    pub borrower: Borrower,
    state: Mutex<State>,
}

struct State {
    config: FileConfig,
    empty_on_open: bool,
    enable: EnableStatus,
    /// It closes when its users have finished.
    closing: bool,
    removed: bool,
    open: Option<Arc<OpenFile>>,
}

impl State {
    fn access(&self) -> &str {
        if self.config.remote.is_some() { "remote" } else { &self.config.access }
    }
}

impl File {
    fn new(id: FileName, name: &str, config: &FileConfig) -> Self {
        let (config, enable) = (config.clone(), config.status);
        let state = State {
            config,
            empty_on_open: false,
            enable,
            closing: false,
            removed: false,
            open: None,
        };
        Self {
            id,
            name: name.into(),
            tally: Arc::default(),
            waits: Mutex::default(),
            borrower: Borrower::default(),
            state: Mutex::new(state),
        }
    }

    /// The lock that its users share.
    pub fn lock_name(&self) -> Name {
        Name::new(Kind::File, self.id.0, &[])
    }

    pub fn strings_name(&self) -> Name {
        Name::new(Kind::String, self.id.0, &[])
    }

    /// Its access method, as metrics and INQUIRE FILE show it.
    pub fn access(&self) -> String {
        self.state.lock().access().into()
    }

    pub fn remote(&self) -> Option<RemoteConfig> {
        self.state.lock().config.remote.clone()
    }

    fn state_change(&self, state: &State, action: &str, forced: bool) -> StateChange {
        let mut change = StateChange::default();
        (change.file, change.dsname) = (self.name.clone(), state.config.dsname.clone());
        (change.action, change.forced) = (action.into(), forced);
        change
    }

    /// INQUIRE FILE.
    pub fn status(&self, region: &Region) -> FileStatus {
        // Before the file is locked: this may ask a facility.
        let cataloged = self.config().dsname.and_then(|name| region.view(&name).ok());
        let state = self.state.lock();
        let (config, mut status) = (&state.config, FileStatus::default());
        status.name = self.name.clone();
        status.open = match (&state.open, state.closing) {
            (None, _) => OpenStatus::Closed,
            (Some(_), false) => OpenStatus::Open,
            (Some(_), true) => OpenStatus::CloseRequest,
        };
        (status.enable, status.empty_on_open) = (state.enable, state.empty_on_open);
        (status.access, status.dsname) = (state.access().into(), config.dsname.clone());
        status.remote = config.remote.clone().map(|remote| (remote.sysid, remote.name));
        (status.fixed, status.recovery) = (config.fixed, config.recovery);
        (status.operations, status.strings) = (config.operations, config.strings);
        status.base_dsname = cataloged.as_ref().map(|view| view.layout.cluster.name.clone());
        let method = region.plugins.method(&config.access).ok().filter(|_| config.remote.is_none());
        let plan = method
            .filter(|method| method.capabilities.in_memory || method.capabilities.direct)
            .and_then(|method| method.plan(&self.name, config).ok());
        let (planned, recovery) = match plan.map(|plan| plan.stores) {
            Some(Stores::Created(cluster)) => (Some(cluster), None),
            Some(Stores::NamedTable(table)) => {
                (table.shape, Some(if table.contention { Recovery::None } else { config.recovery }))
            }
            Some(Stores::PrivateTable) => (None, Some(config.recovery)),
            _ => (None, None),
        };
        let planned = planned.map(|cluster| View::of_base(Layout::unstored(0, cluster)));
        if let Some(view) = cataloged.or(planned) {
            let cluster = view.layout.cluster;
            (status.path, status.key) = (view.is_path, view.key);
            status.organization = Some(cluster.organization);
            status.record_size = Some(cluster.attributes.maximum_length);
            status.recovery = recovery.or(cluster.log).unwrap_or(config.recovery);
        }
        status
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_its_upper_case_padded_with_blanks() {
        for (character, length) in ('\0'..'\u{180}').flat_map(|c| (0..10).map(move |n| (c, n))) {
            let name = format!("{}{character}", &"aZ`{@z09A"[..length]);
            let mut padded = name.trim_end_matches(' ').to_ascii_uppercase().into_bytes();
            padded.resize(padded.len().max(8), b' ');
            let wanted = padded.try_into().ok().map(u64::from_be_bytes).map(FileName);
            assert_eq!([FileName::new(&name), FileName::new(&(name + "   "))], [wanted; 2]);
        }
    }
}
