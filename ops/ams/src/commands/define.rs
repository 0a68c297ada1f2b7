//! DEFINE.

use super::attributes::{self, attributes_mut, entry_name};
use super::{Outcome, type_of};
use crate::dataset;
use crate::deck::Failure;
use crate::session::Session;
use crate::syntax::{Param, Params, keywords};
use filectl_client::catalog::{
    AlternateIndex, Cluster, Entry, GenerationGroup, Organization, Path,
};

const DEFAULT_RECORD_SIZE: (u32, u32) = (4089, 4089);
const SPANNED_RECORD_SIZE: (u32, u32) = (4086, 32600);

pub(super) fn run(session: &mut Session, params: &Params) -> Outcome {
    let object = params.need(keywords::OBJECT)?;
    let name = entry_name(object.inner.need("NAME")?)?;
    let [data, index] = ["DATA", "INDEX"].map(|component| params.get(component));
    if let Some(component) =
        data.or(index).filter(|_| ["PATH", "GENERATIONDATAGROUP"].contains(&object.name()))
    {
        return Err(component.invalid(format!("does not go with {}", object.name())));
    }

    // The component comes last, so that it wins.
    let levels: Vec<&Params> = [object].into_iter().chain(data).map(|level| &level.inner).collect();
    let last = |family| levels.iter().rev().find_map(|level| level.get(family));
    let mut entry = match last("MODEL") {
        Some(model) => modelled(session, model, object.name())?,
        None => {
            default_entry(object, last("SPANNED").is_some_and(|param| param.name() == "SPANNED"))
        }
    };
    attributes::rename(&mut entry, name);
    for param in levels.iter().flat_map(|level| level.iter()) {
        attributes::apply(&mut entry, param)?;
    }
    match &entry {
        Entry::AlternateIndex(index) if index.base.is_empty() => drop(object.inner.need("RELATE")?),
        Entry::Path(path) if path.entry.is_empty() => drop(object.inner.need("PATHENTRY")?),
        Entry::GenerationGroup(_) => drop(object.inner.need("LIMIT")?),
        _ => {}
    }
    let has_index =
        !matches!(&entry, Entry::Cluster(cluster) if cluster.organization != Organization::Ksds);
    if !has_index {
        session.report_idle(
            last("KEYS")
                .map(|_| "KEYS without INDEXED")
                .into_iter()
                .chain(index.map(|_| "INDEX without INDEXED")),
        );
    }
    let component_name = |component: Option<&Param>| {
        component.and_then(|given| given.inner.get("NAME")).map(entry_name).transpose()
    };
    let given = [component_name(data)?, component_name(index.filter(|_| has_index))?];
    if let Some(own) = attributes_mut(&mut entry) {
        [own.data_name, own.index_name] = given.clone();
    }

    let stored = session.catalog.define(entry).map_err(|error| session.refused(&error))?;
    if let Entry::GenerationGroup(GenerationGroup { name, .. }) = &stored {
        let text = format!("the generations of {name} are the flat files {name}.GnnnnV00");
        session.listing.message("", text);
    }
    let components =
        stored.attributes().into_iter().flat_map(|own| [&own.data_name, &own.index_name]);
    for ((name, given), (id, letter)) in
        components.zip(given).zip([("IDC0508I", 'D'), ("IDC0509I", 'I')])
    {
        let Some(name) = name else { continue };
        session.listing.message(id, format!("component ({letter}) {name} allocated"));
        if given.is_none() {
            session.listing.message("IDC0512I", format!("name generated: ({letter}) {name}"));
        }
    }
    Ok(0)
}

fn default_entry(object: &Param, spanned: bool) -> Entry {
    let (average, maximum) = if spanned { SPANNED_RECORD_SIZE } else { DEFAULT_RECORD_SIZE };
    match object.name() {
        "CLUSTER" => Entry::Cluster(Cluster::new("", Organization::Ksds, average, maximum)),
        "ALTERNATEINDEX" => Entry::AlternateIndex(AlternateIndex::new("", "")),
        "GENERATIONDATAGROUP" => Entry::GenerationGroup(GenerationGroup::default()),
        _ => Entry::Path(Path::new("", "")),
    }
}

/// A copy of the model's attributes, without its state.
fn modelled(session: &mut Session, model: &Param, wanted: &str) -> Result<Entry, Failure> {
    let (name, entries) = (entry_name(model)?, session.entries()?);
    let mut entry = dataset::owner(&entries, &name)
        .ok_or_else(|| session.not_found(dataset::missing(&entries, &name)))?
        .clone();
    if type_of(&entry) != wanted {
        return Err(
            model.invalid(format!("names an entry of type {}, not {wanted}", type_of(&entry)))
        );
    }
    if let Entry::AlternateIndex(index) = &mut entry {
        index.built = false;
    }
    if let Some(own) = attributes_mut(&mut entry) {
        own.inhibit = false;
    }
    Ok(entry)
}
