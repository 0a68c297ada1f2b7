//! CF tables in a facility.
//!
//! There a table is a cluster, whose parameters say what kind of table it is. It is loaded under a
//! name of the region's own and then renamed, so it appears whole or not at all, and of two regions
//! that both load it, one wins.

use super::load::Source;
use super::open::{Opened, invalid, is_recoverable, shape_of};
use super::{Kind, Table};
use crate::catalog::Layout;
use crate::region::Region;
use crate::sharing::{Home, Shared, TABLES};
use crate::sphere::Sphere;
use filectl_config::DEFAULT_FACILITY;
use filectl_plugin::{Admission, NamedTable};
use filectl_types::catalog::{Cluster, Entry, Organization, check_name};
use filectl_types::service::{Admin, Batch, LoadOptions};
use filectl_types::{Error, ErrorKind, Result};
use std::ops::Bound;
use std::sync::{Arc, Weak};

const CONTENTION: &str = "contention";
const RECOVERABLE: &str = "recoverable";
const MAX_RECORDS: &str = "max_records";
/// A longer record than this needs SPANNED.
const UNSPANNED_BYTES: u32 = 32761;

/// The cluster of a table. A name that no qualifier could have is spelt in hexadecimal.
fn cluster_name(table: &str) -> String {
    if check_name(table).is_ok() {
        return format!("{TABLES}{table}");
    }
    let qualifier =
        |bytes: &[u8]| bytes.iter().fold(".X".to_owned(), |text, byte| format!("{text}{byte:02X}"));
    format!("{TABLES}${}", table.as_bytes().chunks(3).map(qualifier).collect::<String>())
}

/// A file's table, if that is in a facility. The first file to open it, in any region, creates it.
pub fn open_shared(
    region: &Region,
    by: &Opened<'_>,
    named: &NamedTable,
) -> Result<Option<(Arc<Table>, Shared)>> {
    let Some(home) = region.facilities.named(named.facility.as_deref().unwrap_or(DEFAULT_FACILITY))
    else {
        return Ok(None);
    };
    let (name, mut open) = (cluster_name(&named.name), region.tables.outside.lock());
    let (view, mut shared) = match home.open(&name) {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            create(region, by, named, home, &name).and_then(|()| home.open(&name))
        }
        opened => opened,
    }?;
    crate::files::check_available(&view.layout, true)?;
    let parameter = |name: &str| view.layout.cluster.parameters.get(name).copied();
    let (Some(contention), Some(recoverable)) = (parameter(CONTENTION), parameter(RECOVERABLE))
    else {
        return Err(invalid(format!("{name} is in the facility's catalog, but is not a CF table")));
    };
    shared.limit = parameter(MAX_RECORDS);

    open.retain(|_, table| table.strong_count() > 0);
    let table = open.get(&view.layout.id).and_then(Weak::upgrade).unwrap_or_else(|| {
        let table = unstored(by, contention != 0, view.layout.clone());
        Arc::new(Table { recoverable: recoverable != 0, ..table })
    });
    open.insert(view.layout.id, Arc::downgrade(&table));
    table.check_agreement(region, by, named).map(|()| Some((table, shared)))
}

fn unstored(by: &Opened<'_>, contention: bool, layout: Layout) -> Table {
    let sphere = Arc::new(Sphere::unstored(layout, by.method, &by.config.options));
    Table::new(by, Kind::Named { contention }, sphere, None)
}

fn create(
    region: &Region,
    by: &Opened<'_>,
    named: &NamedTable,
    home: &Home,
    name: &str,
) -> Result<()> {
    let (shape, source) = shape_of(region, by, named)?;
    let (average, maximum) = (shape.attributes.average_length, shape.attributes.maximum_length);
    let mut cluster = Cluster::new(name, Organization::Ksds, average, maximum);
    (cluster.key, cluster.spanned) = (shape.key, maximum > UNSPANNED_BYTES);
    cluster.attributes.ci_size = region.config.region.default_ci_size;
    let recoverable = is_recoverable(Kind::Named { contention: named.contention }, by.config);
    let limit =
        by.config.options.get(MAX_RECORDS).and_then(|limit| limit.as_u64()?.try_into().ok());
    let parameters = [
        (CONTENTION, Some(named.contention.into())),
        (RECOVERABLE, Some(recoverable.into())),
        (MAX_RECORDS, limit),
    ];
    cluster
        .parameters
        .extend(parameters.into_iter().filter_map(|(name, value)| Some((name.into(), value?))));
    let another_won = |outcome: Result<_>| match outcome {
        Err(error) if error.kind() == ErrorKind::Duplicate => Ok(true),
        outcome => outcome.map(|_| false),
    };
    let Some(source) = source else {
        return another_won(home.admin(Admin::Define(Entry::Cluster(cluster)))).map(drop);
    };

    let mut draft = cluster.clone();
    draft.name = format!("{TABLES}$NEW.R{:.7}", region.control.identity().to_ascii_uppercase());
    // What a failed load leaves goes now, or else before this region's next.
    let discard =
        || drop(home.admin(Admin::Delete { name: draft.name.clone(), purge: true, erase: None }));
    discard();
    home.admin(Admin::Define(Entry::Cluster(draft.clone())))?;
    let table = unstored(by, named.contention, Layout::unstored(0, draft.clone()));
    let loaded = table.load_into(region, home, &source, limit);
    let failure = loaded.as_ref().map_or_else(|error| Some(error.message()), Option::as_deref);
    failure
        .iter()
        .for_each(|cause| tracing::warn!("the load of table {} has stopped: {cause}", named.name));
    let kept = table.is_kept(region, failure).then_some(());
    let closed = || Error::new(ErrorKind::NotAllowed, "exit XDTLC closed the table");
    let rename = Admin::Alter { name: draft.name.clone(), entry: Entry::Cluster(cluster) };
    let lost = loaded.and(kept.ok_or_else(closed)).and_then(|()| another_won(home.admin(rename)));
    if lost != Ok(false) {
        discard();
    }
    lost.map(drop)
}

impl Table {
    /// Loads its cluster. Returns why the load stopped short, if the table filled up.
    fn load_into(
        &self,
        region: &Region,
        home: &Home,
        source: &Source,
        limit: Option<u32>,
    ) -> Result<Option<String>> {
        let mut loader = home.load(&self.sphere.layout.cluster.name, LoadOptions::default())?;
        let (mut read, mut taken, mut record) = (Batch::default(), Batch::default(), Vec::new());
        let (mut from, mut room, mut full) = (Vec::new(), limit.unwrap_or(u32::MAX), false);
        while !full {
            region.check_running()?;
            source.read(region, Bound::Included(&from), &mut read)?;
            if read.is_empty() {
                break;
            }
            taken.clear();
            for (key, bytes) in read.iter() {
                if *key < *from || full {
                    continue;
                }
                bytes.clone_into(&mut record);
                from = [key, &[0]].concat();
                match self.screen(region, key, &mut record, true)? {
                    Admission::Accept if room == 0 => full = true,
                    Admission::Accept => {
                        taken.push(key, &record);
                        room -= 1;
                    }
                    Admission::SkipTo(next) if next > from => from = next,
                    _ => {}
                }
            }
            if let Some(refusal) = loader.add(&taken, 0)? {
                return Err(invalid(refusal.message));
            }
        }
        loader.finish().map(|()| full.then(|| "it has its `max_records`".into()))
    }
}
