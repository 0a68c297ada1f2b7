//! DELETE.

use super::{Outcome, takes_type, type_of};
use crate::dataset::{self, Name, Shape};
use crate::deck::Failure;
use crate::session::{PARTLY_DONE, Session};
use crate::syntax::Params;
use filectl_client::catalog::{DeleteOptions, Entry};

pub(super) fn run(session: &mut Session, params: &Params) -> Outcome {
    // Every name is checked before anything goes.
    let check = |value| match dataset::is_generic(dataset::spelled(value), params.is_on("MASK"))? {
        true => Ok(None),
        false => Name::of(value).map(Some),
    };
    let checked = params.names.iter().map(check).collect::<Result<Vec<_>, _>>()?;
    let mut code = 0;
    for (value, name) in params.names.iter().zip(checked) {
        let spelled = dataset::spelled(value);
        let mut settle =
            |session: &mut Session, name: &dyn std::fmt::Display, result: Result<(), Failure>| {
                if let Err(failure) = result {
                    session.complain(&failure);
                    session.listing.message("IDC0551I", format!("entry {name} not deleted"));
                    code = PARTLY_DONE;
                }
            };
        let names =
            if let Some(name) = name { vec![name] } else { matching(session, spelled, params)? };
        if names.is_empty() {
            let failure = session.not_found(format!("no entry matches {spelled}"));
            settle(session, &spelled, Err(failure));
        }
        for name in names {
            let result = delete(session, &name, params);
            settle(session, &name, result);
        }
    }
    Ok(code)
}

/// The names that fit, dependents first, so that none has gone with another before its turn.
fn matching(session: &Session, pattern: &str, params: &Params) -> Result<Vec<Name>, Failure> {
    let mut entries = session.entries()?;
    entries.sort_by_key(|entry| {
        (matches!(entry, Entry::Cluster(_)), matches!(entry, Entry::AlternateIndex(_)))
    });
    let mut names: Vec<String> = entries
        .iter()
        .filter(|entry| takes_type(params, type_of(entry)))
        .map(|entry| entry.name().into())
        .collect();
    // The directory may hold files that are no data sets, such as README, which `*` must not reach.
    if takes_type(params, "NONVSAM")
        && pattern.split('.').next().is_some_and(|first| !first.contains(['*', '%']))
    {
        names.extend(
            session
                .files
                .names()
                .into_iter()
                .filter(|name| dataset::owner(&entries, name).is_none()),
        );
    }
    names.sort_by_key(|name| {
        matches!(dataset::owner(&entries, name), Some(Entry::GenerationGroup(_)))
    });
    Ok(names
        .iter()
        .filter(|name| dataset::matches(pattern, name))
        .filter_map(|name| Name::new(name).ok())
        .collect())
}

fn delete(session: &mut Session, name: &Name, params: &Params) -> Result<(), Failure> {
    let (entries, text) = (session.entries()?, name.to_string());
    match dataset::owner(&entries, &text) {
        Some(entry) if entry.name() != text => Err(Failure::new(
            "IDC3009I",
            format!("{name} is a component, and goes only with {}", entry.name()),
        )),
        Some(entry) if !takes_type(params, type_of(entry)) => {
            Err(session.not_found(format!("{name} is of type {}", type_of(entry))))
        }
        Some(entry) => {
            if let Entry::GenerationGroup(_) = entry {
                delete_generations(session, &text, params.is_on("FORCE"))?;
            }
            let mut options = DeleteOptions::default();
            (options.purge, options.erase) = (params.is_on("PURGE"), params.switch("ERASE"));
            delete_entry(session, &text, options)
        }
        // Generations that were brought as files need no entry.
        None if params.get("GENERATIONDATAGROUP").is_some()
            && !session.files.generations_of(&text).is_empty() =>
        {
            delete_generations(session, &text, params.is_on("FORCE"))
        }
        None => match session.files.named(name, Shape::default()) {
            Ok(flat) if flat.path.is_file() && takes_type(params, "NONVSAM") => {
                delete_file(session, &text, &flat.path)
            }
            _ => Err(session.not_found(format!("{name} is not in the catalog"))),
        },
    }
}

pub(crate) fn delete_entry(
    session: &mut Session,
    name: &str,
    options: DeleteOptions,
) -> Result<(), Failure> {
    for entry in session.catalog.delete(name, options).map_err(|error| session.refused(&error))? {
        let own = match entry {
            Entry::Cluster(_) => 'C',
            Entry::AlternateIndex(_) => 'G',
            Entry::GenerationGroup(_) => 'B',
            _ => 'R',
        };
        for (name, letter) in entry.names().skip(1).zip(['D', 'I']).chain([(entry.name(), own)]) {
            session.listing.message("IDC0550I", format!("entry ({letter}) {name} deleted"));
        }
    }
    Ok(())
}

pub(crate) fn delete_file(
    session: &mut Session,
    name: &str,
    path: &std::path::Path,
) -> Result<(), Failure> {
    session
        .files
        .remove(path)
        .map_err(|error| Failure::new("IDC3009I", format!("{}: {error}", path.display())))?;
    session
        .listing
        .message("IDC0550I", format!("entry (A) {name} deleted, the file {}", path.display()));
    Ok(())
}

fn delete_generations(session: &mut Session, group: &str, force: bool) -> Result<(), Failure> {
    let generations = session.files.generations_of(group);
    if !generations.is_empty() && !force {
        return Err(Failure::new(
            "IDC3009I",
            format!("{group} has generations; FORCE deletes them"),
        ));
    }
    let directory = &session.files.options.seq_dir;
    generations.iter().try_for_each(|(_, name)| delete_file(session, name, &directory.join(name)))
}
