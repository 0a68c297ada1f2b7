//! Applying the keywords that DEFINE and ALTER share to a catalog entry.

use crate::deck::Failure;
use crate::syntax::{Param, keywords};
use crate::{dataset, date};
use filectl_client::Recovery;
use filectl_client::catalog::{Attributes, Entry, KeyField, Organization};

/// The checked name of an entry that a keyword gives.
pub(super) fn entry_name(param: &Param) -> Result<String, Failure> {
    let name = dataset::spelled(&param.values[0]);
    dataset::check(name).map(|()| name.into()).map_err(|cause| param.at.fail("IDC3203I", cause))
}

pub(super) fn attributes_mut(entry: &mut Entry) -> Option<&mut Attributes> {
    match entry {
        Entry::Cluster(cluster) => Some(&mut cluster.attributes),
        Entry::AlternateIndex(index) => Some(&mut index.attributes),
        _ => None,
    }
}

pub(super) fn rename(entry: &mut Entry, name: String) {
    match entry {
        Entry::Cluster(cluster) => cluster.name = name,
        Entry::AlternateIndex(index) => index.name = name,
        Entry::Path(path) => path.name = name,
        Entry::GenerationGroup(group) => group.name = name,
        _ => {}
    }
}

pub(super) fn retain(entry: &mut Entry, day: Option<u32>) {
    if let Entry::Path(path) = entry {
        path.retain_until_day = day;
    } else if let Some(attributes) = attributes_mut(entry) {
        attributes.retain_until_day = day;
    }
}

/// Sets what one keyword says. Keywords about names are left to the caller.
pub(super) fn apply(entry: &mut Entry, param: &Param) -> Result<(), Failure> {
    let family = param.keyword.family();
    let (on, entry_type) = (param.name() == family, super::type_of(entry));
    let key = || Ok::<_, Failure>(KeyField { length: param.size(0)?, offset: param.size(1)? });
    match (family, &mut *entry) {
        _ if param.keyword.idle => {}
        ("NAME" | "MODEL" | "NEWNAME" | "NULLIFY", _) => {}
        (keywords::RETENTION, Entry::Cluster(_) | Entry::AlternateIndex(_) | Entry::Path(_)) => {
            retain(entry, date::retention(param)?)
        }
        (keywords::ORGANIZATION, Entry::Cluster(cluster)) => {
            cluster.organization = organization(param)
        }
        ("KEYS", Entry::Cluster(cluster)) => cluster.key = key()?,
        ("SPANNED", Entry::Cluster(cluster)) => cluster.spanned = on,
        ("LOG", Entry::Cluster(cluster)) => cluster.log = Some(recovery(param)?),
        ("LOGSTREAMID", Entry::Cluster(cluster)) => cluster.log_stream = Some(param.text().into()),
        ("KEYS", Entry::AlternateIndex(index)) => index.key = key()?,
        ("SPANNED", Entry::AlternateIndex(_)) => {}
        ("RELATE", Entry::AlternateIndex(index)) => index.base = entry_name(param)?,
        ("UNIQUEKEY", Entry::AlternateIndex(index)) => index.unique = on,
        ("UPGRADE", Entry::AlternateIndex(index)) => index.upgrade = on,
        ("PATHENTRY", Entry::Path(path)) => path.entry = entry_name(param)?,
        ("UPDATE", Entry::Path(path)) => path.update = on,
        ("LIMIT", Entry::GenerationGroup(group)) => {
            group.limit = param.number(0).try_into().unwrap_or(u16::MAX)
        }
        ("EMPTY", Entry::GenerationGroup(group)) => group.empty = on,
        ("SCRATCH", Entry::GenerationGroup(group)) => group.scratch = on,
        _ => match (family, attributes_mut(entry)) {
            ("RECORDSIZE", Some(own)) => {
                (own.average_length, own.maximum_length) = (param.size(0)?, param.size(1)?)
            }
            ("CONTROLINTERVALSIZE", Some(own)) => own.ci_size = param.size(0)?,
            ("SHAREOPTIONS", Some(own)) => own.share_options = share_options(param)?,
            ("REUSE", Some(own)) => own.reuse = on,
            ("ERASE", Some(own)) => own.erase = on,
            ("INHIBIT", Some(own)) => own.inhibit = on,
            _ => {
                return Err(
                    param.invalid(format!("does not apply to an entry of type {entry_type}"))
                );
            }
        },
    }
    Ok(())
}

fn organization(param: &Param) -> Organization {
    match param.name() {
        "NONINDEXED" => Organization::Esds,
        "NUMBERED" => Organization::Rrds,
        "LINEAR" => Organization::Linear,
        _ => Organization::Ksds,
    }
}

fn recovery(param: &Param) -> Result<Recovery, Failure> {
    match param.text() {
        "NONE" => Ok(Recovery::None),
        "UNDO" => Ok(Recovery::Backout),
        "ALL" => Ok(Recovery::All),
        _ => Err(param.invalid("takes NONE, UNDO or ALL")),
    }
}

fn share_options(param: &Param) -> Result<(u8, u8), Failure> {
    match (param.number(0), if param.values.len() > 1 { param.number(1) } else { 3 }) {
        (region @ 1..=4, system @ 1..=4) => Ok((region as u8, system as u8)),
        _ => Err(param.invalid("takes values from 1 to 4")),
    }
}
