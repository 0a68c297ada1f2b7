//! What a region should hold, as plain maps.

use filectl_client::catalog::Entry;
use filectl_client::{Error, ErrorKind, Region, Result};
use std::collections::{BTreeMap, BTreeSet};

pub const KSDS: &str = "T.KSDS";
pub const ESDS: &str = "T.ESDS";
pub const RRDS: &str = "T.RRDS";
pub const SPANNED: &str = "T.SPANNED";
/// Its file has `recovery = "none"`.
pub const LOOSE: &str = "T.LOOSE";
pub const CLUSTERS: [&str; 5] = [KSDS, ESDS, RRDS, SPANNED, LOOSE];

/// Alternate indexes over the KSDS: name, key range, and whether the key is unique.
pub const INDEXES: [(&str, std::ops::Range<usize>, bool); 2] =
    [("T.UNIQUE", 4..6, true), ("T.SHARED", 6..7, false)];

#[derive(Clone, PartialEq, Debug)]
pub struct Stored {
    pub record: Vec<u8>,
    /// Its place among those that share its alternate key.
    pub arrival: u64,
}

pub type Records = BTreeMap<Vec<u8>, Stored>;

#[derive(Clone, Default)]
pub struct World {
    pub clusters: BTreeMap<&'static str, Records>,
    /// Whether each has been built.
    pub indexes: BTreeMap<&'static str, bool>,
    /// The clusters that have been altered to ERASE.
    pub erased: BTreeSet<&'static str>,
}

/// What each name reads as: its identifiers and records in order, or `None` for an index that has
/// not been built.
pub type Listing = BTreeMap<&'static str, Option<Vec<(Vec<u8>, Vec<u8>)>>>;

/// The name under which a listing has `erased`.
const ERASED: &str = "ERASE";

fn erased_listing<'a>(names: impl IntoIterator<Item = &'a &'static str>) -> Listing {
    let names = names.into_iter().map(|name| (name.as_bytes().to_vec(), Vec::new()));
    Listing::from([(ERASED, Some(names.collect()))])
}

impl World {
    pub fn listing(&self) -> Listing {
        let mut listing = erased_listing(&self.erased);
        for (name, records) in &self.clusters {
            listing.insert(
                name,
                Some(records.iter().map(|(id, s)| (id.clone(), s.record.clone())).collect()),
            );
        }
        for (name, key, _) in
            INDEXES.into_iter().filter(|(name, ..)| self.indexes.contains_key(name))
        {
            let mut all: Vec<_> = self.clusters[KSDS].values().collect();
            all.sort_by_key(|stored| (&stored.record[key.clone()], stored.arrival));
            let all = all
                .iter()
                .map(|stored| (stored.record[key.clone()].to_vec(), stored.record.clone()));
            listing.insert(name, self.indexes[name].then(|| all.collect()));
        }
        listing
    }
}

/// Reads everything, and fails if EXAMINE finds a fault.
pub fn observe(region: &Region) -> Result<Listing> {
    let (catalog, mut listing) = (region.catalog(), Listing::new());
    let mut erased = BTreeSet::new();
    for name in CLUSTERS.into_iter().chain(INDEXES.map(|(name, ..)| name)) {
        let mut reader = match catalog.reader(name, &[]) {
            Err(error) if error.message().ends_with("is not in the catalog") => continue,
            Err(error) if error.kind() == ErrorKind::Invalid => {
                listing.insert(name, None);
                continue;
            }
            reader => reader?,
        };
        let mut records = Vec::new();
        while let Some((id, record)) = reader.next_record()? {
            records.push((id.to_vec(), record.to_vec()));
        }
        listing.insert(name, Some(records));
        if let Entry::Cluster(cluster) = catalog.entry(name)? {
            erased.extend(cluster.attributes.erase.then_some(name));
            let faults = catalog.examine(name)?.faults;
            if !faults.is_empty() {
                return Err(Error::new(ErrorKind::Damaged, format!("{name}: {faults:?}")));
            }
        }
    }
    listing.append(&mut erased_listing(&erased));
    Ok(listing)
}

/// The states that a crash may leave.
#[derive(Clone, Default)]
pub struct Oracle {
    /// All that has been acknowledged.
    pub certain: World,
    /// That, with the commit or the utility that has begun and not been answered.
    pub attempted: Option<World>,
    /// Each state of the unrecoverable cluster since it was last known to be durable.
    pub loose: Vec<Records>,
}

impl Oracle {
    /// Makes the state that matches what was observed the certain one, if any does.
    pub fn settle(&mut self, observed: &Listing) -> Result<(), String> {
        for world in std::iter::once(&self.certain).chain(&self.attempted) {
            for loose in std::iter::once(None).chain(self.loose.iter().map(Some)) {
                let mut world = world.clone();
                world.clusters.extend(loose.map(|records| (LOOSE, records.clone())));
                if world.listing() == *observed {
                    *self = Self { certain: world, ..Self::default() };
                    return Ok(());
                }
            }
        }
        let expected = self.certain.listing();
        let names = expected.keys().chain(observed.keys());
        let wrong: Vec<_> =
            names.filter(|name| expected.get(*name) != observed.get(*name)).collect();
        Err(format!("{wrong:?} hold neither what was acknowledged nor that and the last attempt"))
    }
}
