//! The catalog: every cluster, alternate index and path of the region.

mod edits;
pub mod rules;

use crate::mirrored::Mirrored;
use arc_swap::ArcSwap;
use filectl_log::Log;
use filectl_plugin::Index;
use filectl_types::catalog::{AlternateIndex, Cluster, Entry, KeyField, Organization};
use filectl_types::{Error, ErrorKind, Result};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::sync::Arc;

/// Names a sphere in the log and on disk. It is never used again.
pub type SphereId = u64;

/// What every stem starts with, and no other name in the data directory.
pub const STEM_PREFIX: &str = "ds";

/// What the names of a sphere's files start with, before a `.`.
pub fn stem(id: SphereId) -> String {
    format!("{STEM_PREFIX}{id:06}")
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Catalog {
    last_id: u64,
    pub items: BTreeMap<String, Item>,
    /// Spheres whose files are to be removed, and whether to overwrite them first.
    pub discarded: BTreeMap<SphereId, bool>,
    #[serde(skip)]
    stamps: edits::Stamps,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Item {
    /// A cluster's sphere, or an alternate index's number in its sphere.
    pub id: u64,
    /// The access method whose form a cluster is stored in; `None` until it is first opened.
    pub format: Option<String>,
    pub state: DataSetState,
    pub entry: Entry,
}

/// What SET DSNAME has done to a cluster.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct DataSetState {
    /// No file may open it.
    pub unavailable: bool,
    /// No RLS file may open it.
    pub quiesced: bool,
}

/// A base cluster and its alternate indexes.
#[derive(Clone)]
pub struct Layout {
    pub id: SphereId,
    pub format: Option<String>,
    pub state: DataSetState,
    pub cluster: Cluster,
    pub indexes: Vec<(Index, AlternateIndex)>,
    /// For a table, about how many records its load will bring, and what they take in their source.
    pub expected: (u64, u64),
}

impl Layout {
    /// A cluster that is in no catalog.
    pub fn unstored(id: SphereId, cluster: Cluster) -> Self {
        Self {
            id,
            format: None,
            state: DataSetState::default(),
            cluster,
            indexes: Vec::new(),
            expected: (0, 0),
        }
    }
}

/// A sphere as one name shows it.
#[derive(Clone)]
pub struct View {
    pub layout: Layout,
    pub index: Index,
    /// The key that records are found by, if they are found by key.
    pub key: Option<KeyField>,
    /// Whether several records may have one key.
    pub duplicates: bool,
    /// Whether changes keep the whole upgrade set in step.
    pub upgrade: bool,
    pub is_path: bool,
}

impl View {
    pub fn of_base(layout: Layout) -> Self {
        let key = (layout.cluster.organization == Organization::Ksds).then_some(layout.cluster.key);
        Self { layout, index: Index::BASE, key, duplicates: false, upgrade: true, is_path: false }
    }

    /// The length of the part of a position that users know.
    #[inline]
    pub fn key_length(&self) -> usize {
        self.key.map_or(8, |key| key.length as usize)
    }

    /// The alternate index that it goes through.
    pub fn alternate_index(&self) -> Option<&AlternateIndex> {
        self.layout.indexes.iter().find(|(number, _)| *number == self.index).map(|(_, index)| index)
    }

    /// Why the cluster cannot take a record of this length, if it cannot.
    #[inline]
    pub fn check_length(&self, record: &[u8]) -> Result<(), String> {
        let (cluster, length) = (&self.layout.cluster, record.len());
        let maximum = cluster.attributes.maximum_length as usize;
        let base_key = (cluster.organization == Organization::Ksds).then_some(cluster.key);
        let key_end = base_key.iter().chain(&self.key).map(|key| key.end()).max().unwrap_or(0);
        let rule = if length > maximum {
            format!("its longest record has {maximum}")
        } else if cluster.organization == Organization::Rrds
            && cluster.is_fixed()
            && length < maximum
        {
            format!("its slots hold exactly {maximum}")
        } else if length < key_end {
            format!("its key ends at byte {key_end}")
        } else if length == 0 {
            "a record has at least one".into()
        } else {
            return Ok(());
        };
        Err(format!("{} cannot take a record of {length} bytes: {rule}", cluster.name))
    }

    /// Fails unless records can be reached through it.
    pub fn check_usable(&self) -> Result<()> {
        let cluster = &self.layout.cluster;
        let message = match self.alternate_index() {
            Some(index) if !index.built => format!(
                "alternate index {} has not been built; run BLDINDEX from {}",
                index.name, cluster.name
            ),
            _ if cluster.organization == Organization::Linear => {
                format!("{} is a linear data set, which has no records", cluster.name)
            }
            _ => return Ok(()),
        };
        Err(Error::new(ErrorKind::Invalid, message))
    }
}

impl Catalog {
    pub fn is_new(&self) -> bool {
        self.last_id == 0
    }

    pub fn new_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    /// Makes sure that no new id is this one or below.
    pub fn skip_ids(&mut self, through: u64) {
        self.last_id = self.last_id.max(through);
    }

    pub fn entries(&self) -> Vec<Entry> {
        self.items.values().map(|item| item.entry.clone()).collect()
    }

    pub fn item(&self, name: &str) -> Result<&Item> {
        let missing = || {
            let message = format!("{} is not in the catalog", name.escape_debug());
            Error::new(ErrorKind::NotFound, message)
        };
        self.items.get(name).ok_or_else(missing)
    }

    pub fn is_group(&self, name: &str) -> bool {
        self.items.get(name).is_some_and(|item| matches!(item.entry, Entry::GenerationGroup(_)))
    }

    pub fn view(&self, name: &str) -> Result<View> {
        let item = self.item(name)?;
        match &item.entry {
            Entry::Cluster(cluster) => Ok(View::of_base(self.layout_of(item, cluster))),
            Entry::AlternateIndex(index) => Ok(View {
                index: Index(item.id as u32),
                key: Some(index.key),
                duplicates: !index.unique,
                ..self.view(&index.base)?
            }),
            Entry::Path(path) => {
                Ok(View { upgrade: path.update, is_path: true, ..self.view(&path.entry)? })
            }
            Entry::GenerationGroup(_) => {
                let message = format!("{name} is a generation data group, which has no records");
                Err(Error::new(ErrorKind::Invalid, message))
            }
            _ => Err(rules::unknown_kind()),
        }
    }

    pub fn layout(&self, id: SphereId) -> Option<Layout> {
        self.items.values().find_map(|item| match &item.entry {
            Entry::Cluster(cluster) if item.id == id => Some(self.layout_of(item, cluster)),
            _ => None,
        })
    }

    fn layout_of(&self, item: &Item, cluster: &Cluster) -> Layout {
        let indexes = self.items.values().filter_map(|item| match &item.entry {
            Entry::AlternateIndex(index) if index.base == cluster.name => {
                Some((Index(item.id as u32), index.clone()))
            }
            _ => None,
        });
        let (id, format) = (item.id, item.format.clone());
        Layout {
            expected: (0, 0),
            id,
            format,
            state: item.state,
            cluster: cluster.clone(),
            indexes: indexes.collect(),
        }
    }

    /// Removes an entry and all that depend on it, and returns them, the named one last.
    pub fn remove(&mut self, name: &str) -> Vec<Item> {
        let depends = |item: &&Item| parent(&item.entry) == Some(name);
        let dependents =
            self.items.values().filter(depends).map(|item| item.entry.name().to_owned());
        let dependents: Vec<_> = dependents.collect();
        let mut removed: Vec<_> = dependents.iter().flat_map(|name| self.remove(name)).collect();
        removed.extend(self.items.remove(name));
        removed
    }

    /// Replaces an entry, and points its dependents at its new name.
    pub fn replace(&mut self, name: &str, entry: Entry) -> Result<()> {
        let item = Item { entry, ..self.item(name)?.clone() };
        self.items.remove(name);
        for other in self.items.values_mut() {
            match &mut other.entry {
                Entry::AlternateIndex(index) if index.base == name => {
                    index.base = item.entry.name().into()
                }
                Entry::Path(path) if path.entry == name => path.entry = item.entry.name().into(),
                _ => {}
            }
        }
        self.items.insert(item.entry.name().into(), item);
        Ok(())
    }

    /// Gives a cluster another sphere, or notes the form that its own is stored in.
    pub fn store(&mut self, cluster: &str, id: SphereId, format: Option<&str>) {
        let Some(item) = self.items.get_mut(cluster) else { return };
        if item.id != id {
            self.discarded.insert(item.id, item.entry.attributes().is_some_and(|a| a.erase));
            self.discarded.remove(&id);
        }
        (item.id, item.format) = (id, format.map(Into::into));
    }
}

pub fn parent(entry: &Entry) -> Option<&str> {
    match entry {
        Entry::AlternateIndex(index) => Some(&index.base),
        Entry::Path(path) => Some(&path.entry),
        _ => None,
    }
}

/// The catalog on disk, with a copy for readers.
pub struct CatalogStore {
    current: ArcSwap<Catalog>,
    file: Mutex<Mirrored>,
}

impl CatalogStore {
    pub fn new(file: Mirrored, catalog: Catalog) -> Self {
        Self { current: ArcSwap::from_pointee(catalog), file: Mutex::new(file) }
    }

    pub fn get(&self) -> Arc<Catalog> {
        self.current.load_full()
    }

    /// Makes a change durable as one step. If that fails in doubt, the region stops writing.
    pub fn update<T>(
        &self,
        log: &Log,
        change: impl FnOnce(&mut Catalog) -> Result<T>,
    ) -> Result<T> {
        let mut file = self.file.lock();
        log.check()?;
        let mut catalog = Catalog::clone(&self.get());
        let value = change(&mut catalog)?;
        file.write(&catalog).map_err(|error| match error.kind() {
            ErrorKind::NoSpace => error,
            _ => log.stop(&error),
        })?;
        self.current.store(Arc::new(catalog));
        Ok(value)
    }
}
