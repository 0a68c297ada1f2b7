//! REPRO.

use super::{Outcome, range};
use crate::dataset::{DataSet, Flat, Shape, Vsam};
use crate::deck::{CARD_COLUMNS, Failure};
use crate::listing::Report;
use crate::session::{CANNOT_OPEN, NOT_DONE, PARTLY_DONE, Session, WARNING};
use crate::syntax::{Params, keywords};
use crate::transfer::{self, End, Load, Peer, Range, Source};
use filectl_client::catalog::{LoadOptions, Organization, RefusalReason};
use filectl_records::Format;

const DEFAULT_ERROR_LIMIT: u64 = 4;
/// The id for a failure to read or write.
pub(super) const ACTION_ERROR: &str = "IDC3302I";

/// How to copy.
#[derive(Default)]
pub(crate) struct Copy {
    range: Range,
    options: LoadOptions,
    /// The number of refused records at which the copy ends.
    error_limit: u64,
}

pub(super) fn run(session: &mut Session, params: &Params) -> Outcome {
    let output = params.need(keywords::OUTPUT)?;
    let input = range::input(session, params)?;
    let output = session.resolve(output, &output.values[0])?;
    let range = range::range(session, params, &input)?;
    let probes = matches!(range.end, End::Count(1..));
    let options = transfer::load_options(params.is_on("REPLACE"), params.is_on("REUSE"));
    let error_limit = params.get("ERRORLIMIT").map_or(DEFAULT_ERROR_LIMIT, |limit| limit.number(0));
    let (count, code) = copy(session, &input, &output, Copy { range, options, error_limit })?;
    session.listing.message("IDC0005I", format!("records processed: {count}"));
    // Decks test for an empty file with COUNT(1).
    Ok(if count == 0 && probes { code.max(WARNING) } else { code })
}

/// Copies records, and returns how many, and the condition code.
pub(crate) fn copy(
    session: &mut Session,
    input: &[DataSet],
    output: &[DataSet],
    how: Copy,
) -> Result<(u64, u8), Failure> {
    range::check_input(session, input)?;
    match output {
        [DataSet::Vsam(target)] => to_cluster(session, input, target, how),
        [DataSet::Flat(flat)] => Ok((to_file(session, input, flat, how.range)?, 0)),
        [sink @ (DataSet::Listing | DataSet::Dummy)] => {
            let (mut source, mut count) = (open(session, input, Peer::Flat(None), how.range)?, 0);
            source.progress.finish_and_clear();
            while let Some(record) =
                source.next().map_err(|error| Failure::new(ACTION_ERROR, error))?
            {
                if matches!(sink, DataSet::Listing) {
                    session
                        .listing
                        .line(&session.region.codepage().printable(record.bytes).trim_end());
                }
                count += 1;
            }
            Ok((count, 0))
        }
        _ => Err(Failure::new(CANNOT_OPEN, "in-stream data or a concatenation cannot be written")),
    }
}

pub(super) fn open(
    session: &Session,
    input: &[DataSet],
    peer: Peer,
    range: Range,
) -> Result<Source, Failure> {
    Source::open(session.region, input, peer, range)
        .map_err(|error| Failure::new(CANNOT_OPEN, error))
}

fn to_cluster(
    session: &mut Session,
    input: &[DataSet],
    target: &Vsam,
    how: Copy,
) -> Result<(u64, u8), Failure> {
    if input
        .iter()
        .any(|own| matches!(own, DataSet::Vsam(vsam) if vsam.base.name == target.base.name))
    {
        return Err(Failure::new(
            CANNOT_OPEN,
            format!("{} cannot be copied into itself", target.base.name),
        ));
    }
    let mut source = open(session, input, Peer::Cluster(&target.base), how.range)?;
    let mut load = Load::new(session.region, target, how.options)
        .map_err(|error| Failure::new(CANNOT_OPEN, error))?;
    match range::only_vsam(input) {
        _ if target.base.organization != Organization::Rrds => {}
        Some(vsam) if vsam.is(Organization::Rrds) => load.keep_numbers(),
        _ => load.number_from_one(),
    }
    let failed = |error| {
        Failure::new(ACTION_ERROR, format!("{error}; nothing was added to {}", target.base.name))
    };
    let (mut errors, mut code) = (0, 0);
    while code < NOT_DONE
        && let Some((reason, message)) = load.until_refusal(&mut source).map_err(failed)?
    {
        errors += 1;
        code = if errors >= how.error_limit { NOT_DONE } else { PARTLY_DONE };
        source.progress.suspend(|| {
            session.warn(ACTION_ERROR, format!("{} did not take a record", target.base.name));
            let id = match reason {
                RefusalReason::Duplicate => "IDC3308I",
                RefusalReason::Length => "IDC3315I",
                _ => "IDC3314I",
            };
            let cure = if reason == RefusalReason::OutOfSequence {
                "; `filectl load --sort` takes any order"
            } else {
                ""
            };
            session.listing.message(id, format!("{message}{cure}"));
            session.listing.flush();
        });
    }
    drop(source);
    let count = load.finish().map_err(|error| Failure::new(ACTION_ERROR, error))?;
    if code == NOT_DONE {
        session.warn(
            "IDC31467I",
            format!("the copy ends at its limit of {errors} errors; the records before stay"),
        );
    }
    Ok((count, code))
}

fn to_file(
    session: &mut Session,
    input: &[DataSet],
    flat: &Flat,
    range: Range,
) -> Result<u64, Failure> {
    let (mut shape, page) = (flat.shape, session.region.codepage());
    let is_fixed = shape.format.is_none_or(|format| format == Format::Fixed);
    let own_length = shape.given_length.or(shape.length);
    let peer = match input.first() {
        Some(DataSet::Vsam(vsam)) => Peer::Cluster(&vsam.base),
        Some(DataSet::Flat(first)) => {
            let read = transfer::layout(first.shape, Peer::Flat(own_length), page);
            let counts = range.skip > 0 || !matches!(range.end, End::None);
            let changes_format =
                shape.format.is_some() && (read.format == Format::Fixed) != is_fixed;
            let needs_length = changes_format || (counts && read.format == Format::Fixed);
            if needs_length && read.length.is_none() {
                let cause =
                    "the record length is not known; give LRECL on a DD, or lrecl= with --dd";
                return Err(Failure::new(
                    CANNOT_OPEN,
                    format!("{}: {cause}", first.path.display()),
                ));
            }
            // With no length to go by, only the input's own format keeps its boundaries.
            if read.length.is_none() && own_length.is_none() {
                shape.format = shape.format.or(Some(read.format));
            }
            Peer::Flat(read.length)
        }
        _ => Peer::Flat(is_fixed.then_some(CARD_COLUMNS)),
    };
    let layout = transfer::layout(shape, peer, page);
    let mut source = open(session, input, Peer::Flat(layout.length), range)?;
    session.listing.flush();
    let count = transfer::write_file(&mut source, flat, layout)
        .map_err(|error| Failure::new(ACTION_ERROR, error))?;
    session.files.note_written(
        &flat.path,
        Shape { format: Some(layout.format), length: layout.length, ..Shape::default() },
    );
    let length = layout
        .length
        .filter(|_| layout.format == Format::Fixed)
        .map(|length| format!(", lrecl {length}"));
    session.listing.message(
        "",
        format!(
            "wrote the file {}, format {}{}",
            flat.path.display(),
            layout.format,
            length.unwrap_or_default()
        ),
    );
    Ok(count)
}
