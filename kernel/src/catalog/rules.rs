//! What DEFINE and ALTER accept, and the defaults that they fill in.

use super::Catalog;
use filectl_types::catalog::{AlternateIndex, Attributes, Cluster, Entry, KeyField, Organization};
use filectl_types::{Error, ErrorKind, Result, catalog::check_name};

/// The bytes of a control interval that its CIDF and one RDF take.
const CI_CONTROL_BYTES: u32 = 7;
/// The same for a segment of a spanned record, which has two RDFs.
const SEGMENT_CONTROL_BYTES: u32 = 10;
const CI_LIMIT_BYTES: u32 = 32768;
/// VSAM's limit is one control area, which is never larger than this.
const SPANNED_LIMIT_BYTES: u32 = 16 << 20;
const INDEX_LIMIT: usize = 255;
const GENERATION_LIMIT: u16 = 999;

fn require(holds: bool, message: impl FnOnce() -> String) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::new(ErrorKind::Invalid, message())) }
}

pub fn unknown_kind() -> Error {
    Error::new(ErrorKind::Unsupported, "this kind of catalog entry is not known here")
}

/// Checks an entry against the catalog, in which it takes the place of `replaces`, and completes it.
pub fn settle(
    catalog: &Catalog,
    mut entry: Entry,
    replaces: Option<&str>,
    default_ci_size: u32,
) -> Result<Entry> {
    check_names(catalog, &entry, replaces)?;
    match &mut entry {
        Entry::Cluster(cluster) => {
            settle_cluster(cluster, default_ci_size)?;
            let keyed = cluster.organization == Organization::Ksds || is_variable_rrds(cluster);
            name_components(catalog, &cluster.name, &mut cluster.attributes, keyed);
        }
        Entry::AlternateIndex(index) => {
            check_index(catalog, index, replaces.is_none())?;
            let size = index.attributes.ci_size;
            index.attributes.ci_size = ci_size(if size == 0 { default_ci_size } else { size })?;
            name_components(catalog, &index.name, &mut index.attributes, true);
        }
        Entry::Path(path) => {
            let is_path = matches!(catalog.item(&path.entry)?.entry, Entry::Path(_));
            require(!is_path, || format!("PATHENTRY {} is itself a path", path.entry))?;
            catalog.view(&path.entry)?;
        }
        Entry::GenerationGroup(group) => {
            require((1..=GENERATION_LIMIT).contains(&group.limit), || {
                format!("LIMIT must be from 1 to {GENERATION_LIMIT}")
            })?;
            // `.GnnnnV00` must fit after it.
            require(group.name.len() <= 35, || "a group's name has at most 35 characters".into())?;
        }
        _ => return Err(unknown_kind()),
    }
    Ok(entry)
}

fn is_variable_rrds(cluster: &Cluster) -> bool {
    cluster.organization == Organization::Rrds && !cluster.is_fixed()
}

fn is_taken(catalog: &Catalog, name: &str, except: Option<&str>) -> bool {
    let others = catalog.items.values().filter(|item| Some(item.entry.name()) != except);
    others.flat_map(|item| item.entry.names()).any(|taken| taken == name)
}

pub fn check_names(catalog: &Catalog, entry: &Entry, replaces: Option<&str>) -> Result<()> {
    for (at, name) in entry.names().enumerate() {
        let invalid = |cause| Error::new(ErrorKind::Invalid, cause).at(name.escape_debug());
        check_name(name).map_err(invalid)?;
        if is_taken(catalog, name, replaces) || entry.names().take(at).any(|other| other == name) {
            return Err(Error::new(ErrorKind::Duplicate, format!("the name {name} is taken")));
        }
    }
    Ok(())
}

fn name_components(catalog: &Catalog, name: &str, attributes: &mut Attributes, keyed: bool) {
    let generate = |suffix: &str| {
        let stem = name.strip_suffix(".CLUSTER").unwrap_or(name);
        let short = &suffix[..1];
        // Too long a name keeps its first four qualifiers, and gets a numbered fifth.
        let first = stem.split('.').take(4).collect::<Vec<_>>().join(".");
        [format!("{stem}.{suffix}"), format!("{stem}.{short}")]
            .into_iter()
            .chain((1..).map(|number| format!("{first}.{short}{number:07}")))
            .find(|candidate| {
                candidate.len() <= 44 && candidate != name && !is_taken(catalog, candidate, None)
            })
    };
    attributes.data_name = attributes.data_name.take().or_else(|| generate("DATA"));
    let index_name = attributes.index_name.take().or_else(|| generate("INDEX"));
    attributes.index_name = index_name.filter(|_| keyed);
}

/// The smallest valid size that is not below `wanted`.
fn ci_size(wanted: u32) -> Result<u32> {
    require(wanted <= CI_LIMIT_BYTES, || {
        format!("CONTROLINTERVALSIZE({wanted}) is above the limit of {CI_LIMIT_BYTES}")
    })?;
    Ok(wanted.max(1).next_multiple_of(if wanted <= 8192 { 512 } else { 2048 }))
}

fn settle_cluster(cluster: &mut Cluster, default_ci_size: u32) -> Result<()> {
    let Attributes { average_length: average, maximum_length: maximum, .. } = cluster.attributes;
    let given = cluster.attributes.ci_size;
    let mut size = ci_size(if given == 0 { default_ci_size } else { given })?;
    if !matches!(cluster.organization, Organization::Linear | Organization::Direct) {
        require((1..=maximum).contains(&average), || {
            format!("RECORDSIZE({average} {maximum}): the average must be from 1 to the maximum")
        })?;
        if cluster.spanned {
            require(cluster.organization != Organization::Rrds, || {
                "an RRDS cannot be SPANNED".into()
            })?;
            require(maximum <= SPANNED_LIMIT_BYTES, || {
                format!("a spanned record has at most {SPANNED_LIMIT_BYTES} bytes, not {maximum}")
            })?;
        } else {
            let limit = CI_LIMIT_BYTES - CI_CONTROL_BYTES;
            require(maximum <= limit, || {
                format!(
                    "a record of {maximum} bytes needs SPANNED; without it the limit is {limit}"
                )
            })?;
            size = size.max(ci_size(maximum + CI_CONTROL_BYTES)?);
        }
    }
    cluster.attributes.ci_size = size;
    match cluster.organization {
        Organization::Ksds => check_key(cluster.key, cluster),
        _ => Ok(()),
    }
}

fn check_key(key: KeyField, base: &Cluster) -> Result<()> {
    let (KeyField { length, offset }, attributes) = (key, &base.attributes);
    require((1..=255).contains(&length), || {
        format!("KEYS({length} {offset}): a key has from 1 to 255 bytes")
    })?;
    require(key.end() <= attributes.maximum_length as usize, || {
        let (name, maximum) = (&base.name, attributes.maximum_length);
        format!("KEYS({length} {offset}) ends beyond the longest record of {name}, {maximum} bytes")
    })?;
    let segment = (attributes.ci_size - SEGMENT_CONTROL_BYTES) as usize;
    require(!base.spanned || key.end() <= segment, || {
        format!("KEYS({length} {offset}) ends beyond a spanned record's first {segment} bytes")
    })
}

fn check_index(catalog: &Catalog, index: &AlternateIndex, new: bool) -> Result<()> {
    let name = &index.base;
    let is_cluster = matches!(catalog.item(name)?.entry, Entry::Cluster(_));
    let layout = catalog.view(name)?.layout;
    let base = &layout.cluster;
    require(
        is_cluster && matches!(base.organization, Organization::Ksds | Organization::Esds),
        || format!("RELATE({name}) must name a KSDS or an ESDS"),
    )?;
    require(!base.attributes.reuse, || {
        format!("{name} is REUSE, so it cannot have an alternate index")
    })?;
    require(!new || layout.indexes.len() < INDEX_LIMIT, || {
        format!("{name} already has {INDEX_LIMIT} alternate indexes")
    })?;
    check_key(index.key, base)
}

/// Checks that ALTER may turn `old` into `new`, and returns whether that changes the shape of what
/// is stored, which is allowed only while the entry is `empty`.
pub fn check_alteration(catalog: &Catalog, old: &Entry, new: &Entry, empty: bool) -> Result<bool> {
    let fixed = |what: &str| format!("ALTER cannot change {what}");
    let shape = |a: &Attributes| (a.average_length, a.maximum_length, a.ci_size);
    let reshaped = match (old, new) {
        (Entry::Cluster(old), Entry::Cluster(new)) => {
            require(old.organization == new.organization, || fixed("a cluster's organization"))?;
            let indexes = catalog.view(&old.name)?.layout.indexes;
            require(indexes.is_empty() || !new.attributes.reuse, || {
                format!("{} has an alternate index, so it cannot be REUSE", old.name)
            })?;
            indexes.iter().try_for_each(|(_, index)| check_key(index.key, new))?;
            (old.key, old.spanned, shape(&old.attributes))
                != (new.key, new.spanned, shape(&new.attributes))
        }
        (Entry::AlternateIndex(old), Entry::AlternateIndex(new)) => {
            require(old.base == new.base, || fixed("an index's base cluster"))?;
            (old.key, old.unique) != (new.key, new.unique)
        }
        (Entry::Path(old), Entry::Path(new)) => {
            require(old.entry == new.entry, || fixed("a path's entry")).map(|()| false)?
        }
        (Entry::GenerationGroup(old), Entry::GenerationGroup(new)) => {
            require(old.name == new.name, || fixed("a group's name")).map(|()| false)?
        }
        _ => require(false, || fixed("the kind of an entry")).map(|()| false)?,
    };
    require(empty || !reshaped, || {
        format!("KEYS, RECORDSIZE and UNIQUEKEY change only while {} is empty", old.name())
    })?;
    Ok(reshaped)
}
