//! BLDINDEX, VERIFY and EXAMINE.

use super::attributes::entry_name;
use super::{Outcome, range};
use crate::dataset::{self, Vsam};
use crate::deck::Failure;
use crate::session::{CANNOT_OPEN, NOT_DONE, PARTLY_DONE, Session, WARNING};
use crate::syntax::{Params, keywords};
use crate::transfer::{show_key, spinner};
use filectl_client::ErrorKind;

pub(super) fn build_index(session: &mut Session, params: &Params) -> Outcome {
    let (input, output) = (params.need(keywords::INPUT)?, params.need(keywords::OUTPUT)?);
    let base = session.resolve_vsam(input, &input.values[0])?;
    if base.index.is_some() {
        return Err(input.at.fail("IDC2640I", format!("{} is not a base cluster", base.name)));
    }
    let mut indexes = Vec::new();
    for value in &output.values {
        let Vsam { name, index, .. } = session.resolve_vsam(output, value)?;
        let cause = || {
            output
                .at
                .fail("IDC2642I", format!("{name} is not an alternate index of {}", base.base.name))
        };
        indexes.push(index.filter(|index| index.base == base.base.name).ok_or_else(cause)?.name);
    }
    range::check_loaded(session, &base)?;
    Ok(indexes.iter().map(|name| build(session, name)).max().unwrap_or(0))
}

fn build(session: &mut Session, name: &str) -> u8 {
    let report = match spinner(&format!("building {name}"), || session.catalog.build_index(name)) {
        Ok(report) => report,
        Err(error) => {
            session.warn("IDC2654I", format!("{name} was not built: {error}"));
            return NOT_DONE;
        }
    };
    if report.too_short > 0 {
        session.warn(
            "IDC1644I",
            format!(
                "base records left out for ending before the alternate key: {}",
                report.too_short
            ),
        );
    }
    if report.repeated > 0 {
        let keys: Vec<_> = report
            .repeated_keys
            .iter()
            .map(|key| show_key(key, session.region.codepage()))
            .collect();
        let cause = format!(
            "base records left out for repeating a unique alternate key: {}",
            report.repeated
        );
        session
            .warn("IDC1645I", format!("{cause}; the first record is kept for {}", keys.join(", ")));
    }
    let (id, code) = if report.too_short + report.repeated > 0 {
        ("IDC1653I", WARNING)
    } else {
        ("IDC0652I", 0)
    };
    session.listing.message(id, format!("{name} built, records indexed: {}", report.indexed));
    code
}

pub(super) fn verify(session: &mut Session, params: &Params) -> Outcome {
    let target = params.need(keywords::TARGET)?;
    let name = session.resolve_vsam(target, &target.values[0])?.name;
    spinner(&format!("verifying {name}"), || session.catalog.verify(&name))
        .map_err(|error| Failure::new(CANNOT_OPEN, error))?;
    Ok(0)
}

pub(super) fn examine(session: &mut Session, params: &Params) -> Outcome {
    let (name, entries) = (entry_name(params.need("NAME")?)?, session.entries()?);
    let name = Vsam::find(&entries, &name)
        .ok_or_else(|| Failure::new(CANNOT_OPEN, dataset::missing(&entries, &name)))?
        .name;
    let faults = match spinner(&format!("examining {name}"), || session.catalog.examine(&name)) {
        Ok(report) => {
            let (intervals, records) = (report.control_intervals, report.records);
            session.listing.message(
                "IDC01708I",
                format!("control intervals checked: {intervals}, records: {records}"),
            );
            report.faults
        }
        Err(error) if error.kind() == ErrorKind::Damaged => vec![error.to_string()],
        Err(error) => return Err(Failure::new(CANNOT_OPEN, error)),
    };
    if faults.is_empty() {
        session.listing.message("IDC01724I", "INDEXTEST found no errors");
        if params.is_on("DATATEST") {
            session.listing.message("IDC01709I", "DATATEST found no errors");
        }
        return Ok(0);
    }
    let shown = params.get("ERRORLIMIT").map_or(usize::MAX, |limit| limit.number(0) as usize);
    faults.iter().take(shown).for_each(|fault| session.listing.message("IDC11700I", fault));
    session.warn("IDC21701I", format!("{name} is damaged; faults found: {}", faults.len()));
    Ok(PARTLY_DONE)
}
