//! ALTER.

use super::Outcome;
use super::attributes::{self, attributes_mut};
use crate::dataset::{self, Name, Shape};
use crate::deck::Failure;
use crate::session::Session;
use crate::syntax::Params;
use filectl_client::catalog::Entry;
use filectl_client::{Error, ErrorKind};

pub(super) fn run(session: &mut Session, params: &Params) -> Outcome {
    let pattern = dataset::spelled(&params.names[0]);
    if params.iter().next().is_none() {
        return Err(Failure::new("IDC3214I", "ALTER needs something to change"));
    }
    let mut names = vec![pattern.to_owned()];
    if dataset::is_generic(pattern, false)? {
        let entries = session.entries()?;
        names = entries
            .iter()
            .flat_map(Entry::names)
            .filter(|name| dataset::matches(pattern, name))
            .map(Into::into)
            .collect();
        if names.is_empty() {
            return Err(session.not_found(format!("no entry matches {pattern}")));
        }
    }
    for name in names {
        let new_name = params.get("NEWNAME").map(|new| {
            renamed(pattern, &name, dataset::spelled(&new.values[0]))
                .map_err(|cause| new.at.fail("IDC3203I", cause))
        });
        alter(session, &name, new_name.transpose()?, params)?;
        session.listing.message("IDC0531I", format!("entry {name} altered"));
    }
    Ok(0)
}

/// Each `*` of the new name takes the qualifier that a `*` of the old one matched.
fn renamed(pattern: &str, name: &str, new: &str) -> Result<Name, String> {
    if pattern.matches('*').count() != new.matches('*').count() {
        return Err("NEWNAME must have as many * as the name".into());
    }
    let mut matched = pattern
        .split('.')
        .zip(name.split('.'))
        .filter(|(piece, _)| *piece == "*")
        .map(|(_, own)| own);
    let qualifiers = new
        .split('.')
        .map(|piece| if piece == "*" { matched.next().unwrap_or(piece) } else { piece });
    Name::new(&qualifiers.collect::<Vec<_>>().join("."))
}

fn alter(
    session: &mut Session,
    name: &str,
    new_name: Option<Name>,
    params: &Params,
) -> Result<(), Failure> {
    let entries = session.entries()?;
    let Some(present) = dataset::owner(&entries, name) else {
        return alter_file(session, name, new_name, params, &entries);
    };
    let mut entry = present.clone();
    for param in params.iter() {
        attributes::apply(&mut entry, param)?;
    }
    for param in params.get("NULLIFY").iter().flat_map(|nullify| nullify.inner.iter()) {
        match (param.name(), &mut entry) {
            _ if param.keyword.idle => {}
            ("RETENTION", _) => attributes::retain(&mut entry, None),
            ("LOG", Entry::Cluster(cluster)) => cluster.log = None,
            ("LOGSTREAMID", Entry::Cluster(cluster)) => cluster.log_stream = None,
            _ => return Err(param.invalid("applies to a cluster only")),
        }
    }
    if let Some(new_name) = new_name.map(|new| new.to_string()) {
        let components = attributes_mut(&mut entry)
            .into_iter()
            .flat_map(|own| [&mut own.data_name, &mut own.index_name]);
        components
            .flatten()
            .filter(|component| *component == name)
            .for_each(|component| component.clone_from(&new_name));
        if present.name() == name {
            attributes::rename(&mut entry, new_name);
        }
    }
    session
        .catalog
        .alter(present.name(), entry.clone())
        .map_err(|error| session.refused(&error))?;
    match entry {
        Entry::GenerationGroup(group) if params.get("LIMIT").is_some() => {
            session.trim_group(&group)
        }
        _ => Ok(()),
    }
}

/// A flat file has only its name to change.
fn alter_file(
    session: &mut Session,
    name: &str,
    new_name: Option<Name>,
    params: &Params,
    entries: &[Entry],
) -> Result<(), Failure> {
    let mut path_of = |name: Result<Name, String>| {
        let flat = name.and_then(|name| session.files.named(&name, Shape::default()));
        flat.map(|flat| flat.path).map_err(|cause| Failure::new("IDC3203I", cause))
    };
    let (from, to) =
        (path_of(Name::new(name))?, new_name.clone().map(|new| path_of(Ok(new))).transpose()?);
    if !from.is_file() {
        return Err(session.not_found(dataset::missing(entries, name)));
    }
    if let Some(param) =
        params.iter().find(|param| !param.keyword.idle && param.name() != "NEWNAME")
    {
        return Err(param.invalid("does not apply to a flat file"));
    }
    let (Some(to), Some(new_name)) = (to, new_name) else { return Ok(()) };
    if to.symlink_metadata().is_ok() || dataset::owner(entries, &new_name.to_string()).is_some() {
        return Err(session
            .refused(&Error::new(ErrorKind::Duplicate, format!("{new_name} already exists"))));
    }
    session
        .files
        .rename(&from, &to)
        .map_err(|error| Failure::new("IDC3009I", format!("{}: {error}", from.display())))
}
