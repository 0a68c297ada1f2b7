//! The input of REPRO and PRINT, and which of its records they take.

use crate::dataset::{DataSet, Vsam};
use crate::deck::Failure;
use crate::session::{CANNOT_OPEN, Session};
use crate::syntax::{Literal, Param, Params, keywords};
use crate::transfer::{End, Range};
use filectl_client::CodePage;
use filectl_client::catalog::Organization;

const CANNOT_POSITION: &str = "IDC3006I";

/// What INFILE or INDATASET names.
pub(super) fn input(session: &mut Session, params: &Params) -> Result<Vec<DataSet>, Failure> {
    let param = params.need(keywords::INPUT)?;
    session.resolve(param, &param.values[0])
}

/// Refuses an input that is missing, or has never held a record.
pub(super) fn check_input(session: &mut Session, input: &[DataSet]) -> Result<(), Failure> {
    for data_set in input {
        match data_set {
            DataSet::Vsam(vsam) => check_loaded(session, vsam)?,
            DataSet::Flat(flat) if flat.path.as_os_str() != "-" && !flat.path.exists() => {
                let cause = "there is no such file, and no such name in the catalog; see --dd and --seq-dir";
                return Err(Failure::new(CANNOT_OPEN, format!("{}: {cause}", flat.path.display())));
            }
            _ => {}
        }
    }
    Ok(())
}

pub(super) fn check_loaded(session: &mut Session, vsam: &Vsam) -> Result<(), Failure> {
    if session
        .catalog
        .statistics(&vsam.base.name)
        .map_err(|error| Failure::new(CANNOT_OPEN, error))?
        .ever_loaded
    {
        return Ok(());
    }
    session.warn(CANNOT_OPEN, format!("{} cannot be opened for input", vsam.name));
    Err(Failure::new(
        "IDC3351I",
        format!("open return code 160: {} has never held a record", vsam.base.name),
    ))
}

pub(super) fn only_vsam(input: &[DataSet]) -> Option<&Vsam> {
    if let [DataSet::Vsam(vsam)] = input { Some(vsam) } else { None }
}

pub(super) fn range(
    session: &Session,
    params: &Params,
    input: &[DataSet],
) -> Result<Range, Failure> {
    let (vsam, mut range) = (only_vsam(input), Range::default());
    let id = |param| identifier(param, vsam, session.region.codepage());
    match params.get(keywords::START) {
        Some(skip) if skip.name() == "SKIP" => range.skip = skip.number(0),
        Some(from) => range.from = id(from)?,
        None => {}
    }
    match params.get(keywords::END) {
        Some(count) if count.name() == "COUNT" => range.end = End::Count(count.number(0)),
        Some(to) => range.end = End::Id(id(to)?),
        None => {}
    }
    if let Some((from, vsam)) =
        params.get(keywords::START).filter(|from| from.name() == "FROMADDRESS").zip(vsam)
    {
        let failed = |error| from.at.fail(CANNOT_POSITION, error);
        let mut reader = session.catalog.reader(&vsam.name, &range.from).map_err(failed)?;
        if reader.next_record().map_err(failed)?.is_none_or(|(id, _)| id != range.from) {
            return Err(from
                .at
                .fail(CANNOT_POSITION, format!("no record starts at RBA {}", from.number(0))));
        }
    }
    Ok(range)
}

fn identifier(param: &Param, vsam: Option<&Vsam>, page: CodePage) -> Result<Vec<u8>, Failure> {
    let needs = |what| param.at.fail("IDC3311I", format!("{} needs {what} as input", param.name()));
    let numbered = |organization, what| match vsam {
        Some(vsam) if vsam.is(organization) => Ok(param.number(0).to_be_bytes().to_vec()),
        _ => Err(needs(what)),
    };
    if param.name().ends_with("ADDRESS") {
        return numbered(Organization::Esds, "an ESDS");
    } else if param.name().ends_with("NUMBER") {
        return numbered(Organization::Rrds, "an RRDS");
    }
    let length = vsam
        .and_then(Vsam::key)
        .ok_or_else(|| needs("a KSDS or an alternate index's path"))?
        .length as usize;
    // A short key is generic with or without its star.
    let key = match &param.values[0] {
        Literal::Hex(digits) => {
            let digits = format!("{}{digits}", "0".repeat(digits.len() % 2));
            hex::decode(digits).map_err(|_| param.invalid("has a digit that is not hexadecimal"))?
        }
        Literal::Binary(_) => return Err(param.invalid("takes characters or hexadecimal digits")),
        text => page
            .encode(text.text().strip_suffix('*').unwrap_or(text.text()))
            .map_err(|error| param.invalid(error))?,
    };
    if key.len() > length {
        return Err(param.at.fail(
            "IDC3310I",
            format!("{} has {} bytes, but the key has {length}", param.name(), key.len()),
        ));
    }
    Ok(key)
}
