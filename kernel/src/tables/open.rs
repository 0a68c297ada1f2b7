//! Giving a file its table.

use super::load::{Progress, Source};
use super::{Kind, Name, Table};
use crate::catalog::{Layout, View};
use crate::plugins::Method;
use crate::region::Region;
use crate::sphere::Sphere;
use filectl_config::{DEFAULT_FACILITY, FileConfig};
use filectl_plugin::{Index, NamedTable, Stores};
use filectl_types::catalog::{Cluster, Organization};
use filectl_types::{Error, ErrorKind, Recovery, Result};
use parking_lot::{Condvar, Mutex};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

/// Set in the id of every table, and of no cataloged sphere.
const IN_MEMORY: u64 = 1 << 63;

/// A file that is being opened.
pub struct Opened<'a> {
    pub file: &'a str,
    pub config: &'a FileConfig,
    pub method: &'a Method,
    /// Whether it is SET FILE OPEN NOWAIT that opens it.
    pub no_wait: bool,
}

pub(super) fn invalid(message: String) -> Error {
    Error::new(ErrorKind::Invalid, message)
}

/// The table of a file that is no cache. `Tables::leave` must follow.
pub fn open(region: &Region, by: &Opened<'_>, stores: &Stores) -> Result<Arc<Table>> {
    if let Stores::NamedTable(named) = stores {
        return open_named(region, by, named);
    }
    let source = Source::open(region, by.config)?;
    Table::create(region, by, Kind::Private, by.file, &source.cluster(), Some(source))
}

fn open_named(region: &Region, by: &Opened<'_>, named: &NamedTable) -> Result<Arc<Table>> {
    let (kind, name) = (Kind::Named { contention: named.contention }, &named.name);
    if let Some(facility) = named.facility.as_ref().filter(|name| *name != DEFAULT_FACILITY) {
        return Err(invalid(format!("there is no facility `{}`", facility.escape_debug())));
    }
    let mut shared = region.tables.shared.lock();
    if let Some((table, files)) = shared.get_mut(&Name::Given(name.clone())) {
        table.check_agreement(region, by, named)?;
        *files += 1;
        return Ok(Arc::clone(table));
    }
    let (shape, source) = shape_of(region, by, named)?;
    let table = Table::create(region, by, kind, name, &shape, source)?;
    shared.insert(Name::Given(name.clone()), (Arc::clone(&table), 1));
    Ok(table)
}

/// The form of a new named table, and what it is loaded from.
pub(super) fn shape_of(
    region: &Region,
    by: &Opened<'_>,
    named: &NamedTable,
) -> Result<(Cluster, Option<Source>)> {
    let (shape, source) = match &named.shape {
        Some(shape) => (shape.clone(), None),
        None => Source::open(region, by.config).map(|source| (source.cluster(), Some(source)))?,
    };
    if shape.key.length > named.longest_key {
        let (source, length, limit) = (&shape.name, shape.key.length, named.longest_key);
        return Err(invalid(format!(
            "{source} has keys of {length} bytes, and a CF table's have at most {limit}"
        )));
    }
    Ok((shape, source))
}

pub(super) fn is_recoverable(kind: Kind, config: &FileConfig) -> bool {
    config.recovery != Recovery::None && kind != Kind::Named { contention: true }
}

impl Table {
    /// Fails unless a table can be loaded from this.
    pub fn check_source(view: &View) -> Result<()> {
        let cluster = &view.layout.cluster;
        if cluster.organization == Organization::Ksds && view.index == Index::BASE {
            return Ok(());
        }
        let what = view.alternate_index().map_or(&cluster.name, |index| &index.name);
        Err(invalid(format!("the source of a data table is a base KSDS, which {what} is not")))
    }

    /// The cache of a sphere that the file has open. `Tables::leave` must follow.
    pub fn cache_of(region: &Region, by: &Opened<'_>, source: &Arc<Sphere>) -> Result<Arc<Self>> {
        let (mut shared, name) = (region.tables.shared.lock(), Name::CacheOf(source.layout.id));
        if let Some((table, files)) = shared.get_mut(&name) {
            *files += 1;
            return Ok(Arc::clone(table));
        }
        let (shape, source) = (&source.layout.cluster, Some(Source::held(source)));
        let table = Self::create(region, by, Kind::Cache, by.file, shape, source)?;
        shared.insert(name, (Arc::clone(&table), 1));
        Ok(table)
    }

    fn create(
        region: &Region,
        by: &Opened<'_>,
        kind: Kind,
        name: &str,
        shape: &Cluster,
        source: Option<Source>,
    ) -> Result<Arc<Self>> {
        let (average, maximum) = (shape.attributes.average_length, shape.attributes.maximum_length);
        let mut cluster =
            Cluster::new(&format!("table {name}"), Organization::Ksds, average, maximum);
        cluster.key = shape.key;
        let id = IN_MEMORY
            | u64::from(region.control.epoch()) << 32
            | region.tables.created.fetch_add(1, SeqCst);
        let mut layout = Layout::unstored(id, cluster);
        layout.expected = source.as_ref().map_or((0, 0), |it| it.expected(region, by.file));
        let source = source.map(Arc::new);
        let sphere =
            region.spheres.create_in_memory(region, layout, by.method, &by.config.options)?;
        let this = Arc::new(Self::new(by, kind, sphere, source.clone()));
        if let Some(source) = source {
            this.begin_load(region, source)
                .inspect_err(|_| region.spheres.release(region, &this.sphere, None))?;
        }
        Ok(this)
    }

    pub(super) fn new(
        by: &Opened<'_>,
        kind: Kind,
        sphere: Arc<Sphere>,
        source: Option<Arc<Source>>,
    ) -> Self {
        Self {
            kind,
            sphere,
            recoverable: is_recoverable(kind, by.config),
            file: by.file.into(),
            dsname: by.config.dsname.clone().unwrap_or_default(),
            loading: AtomicBool::new(source.is_some()),
            awaited: !by.no_wait,
            load: Mutex::new(Progress::new(source)),
            loaded: Condvar::new(),
            gaps: AtomicBool::new(false),
            invalid: AtomicBool::new(false),
            closed: AtomicBool::new(false),
            watches: Arc::default(),
        }
    }

    /// All the files of a named table must agree on what it is.
    pub(super) fn check_agreement(
        &self,
        region: &Region,
        by: &Opened<'_>,
        named: &NamedTable,
    ) -> Result<()> {
        let kind = Kind::Named { contention: named.contention };
        let source = by.config.dsname.as_ref().and_then(|name| region.view(name).ok());
        let shape = source.map(|view| view.layout.cluster).or(named.shape.clone());
        let ours = &self.sphere.layout.cluster;
        let form = |cluster: &Cluster| (cluster.key.length, cluster.attributes.maximum_length);
        let difference = if self.is_lost() {
            return Err(invalid(format!(
                "{} has been lost; close its other files first",
                ours.name
            )));
        } else if kind != self.kind {
            "another `update_model`".into()
        } else if is_recoverable(kind, by.config) != self.recoverable {
            "another `recovery`".into()
        } else if shape.is_some_and(|shape| form(&shape) != form(ours)) {
            let (key, record) = form(ours);
            format!("keys of {key} bytes and records of up to {record}")
        } else {
            return Ok(());
        };
        // Another region may have created one that is in a facility.
        let how = if self.sphere.layout.cluster.parameters.is_empty() {
            format!(" through file {}", self.file)
        } else {
            String::new()
        };
        Err(invalid(format!("{} was created{how} with {difference}", ours.name)))
    }

    pub fn is_recoverable(&self) -> bool {
        self.recoverable
    }
}
