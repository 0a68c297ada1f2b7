//! PRINT.

use super::{Outcome, range, repro};
use crate::dataset::{DataSet, Vsam};
use crate::deck::Failure;
use crate::listing::Report;
use crate::session::{Session, WARNING};
use crate::syntax::{Params, keywords};
use crate::transfer::{self, Peer, Record};
use filectl_client::CodePage;
use filectl_client::catalog::Organization;
use filectl_records::{Format, Layout};

const LINE_COLUMNS: usize = 120;
const DUMP_BYTES: usize = 32;

pub(super) fn run(session: &mut Session, params: &Params) -> Outcome {
    let input = range::input(session, params)?;
    range::check_input(session, &input)?;
    let (range, page) = (range::range(session, params, &input)?, session.region.codepage());
    if let Some(DataSet::Flat(flat)) = input.first()
        && let Layout { format: Format::Fixed, length: None, .. } =
            transfer::layout(flat.shape, Peer::Flat(None), page)
    {
        session.warn(
            "",
            format!(
                "the record length is not known, so pieces of {} bytes are shown",
                Layout::PIECE_BYTES
            ),
        );
    }
    let mut source = repro::open(session, &input, Peer::Flat(None), range)?;
    if params.get("OUTFILE").is_none() {
        source.progress.finish_and_clear();
    }
    let style = params.get(keywords::STYLE).map_or("DUMP", |style| style.name());
    let count = session.with_report(params.get("OUTFILE"), |report| {
        let mut count = 0u64;
        while !report.has_failed()
            && let Some(record) =
                source.next().map_err(|error| Failure::new(repro::ACTION_ERROR, error))?
        {
            report.line(&heading(&record, range::only_vsam(&input), style, page));
            body(report, record.bytes, style, page);
            count += 1;
        }
        Ok(count)
    })?;
    session.listing.message("IDC0005I", format!("records processed: {count}"));
    Ok(if count == 0 { WARNING } else { 0 })
}

fn heading(record: &Record, vsam: Option<&Vsam>, style: &str, page: CodePage) -> String {
    let number = record.id.try_into().map_or(0, u64::from_be_bytes);
    match vsam {
        None => format!("RECORD SEQUENCE NUMBER - {}", record.origin.place.record),
        Some(vsam) if vsam.is(Organization::Esds) => format!("RBA OF RECORD - {number}"),
        Some(vsam) if vsam.is(Organization::Rrds) => format!("RELATIVE RECORD NUMBER - {number}"),
        Some(_) if style == "CHARACTER" => format!("KEY OF RECORD - {}", page.printable(record.id)),
        Some(_) => format!("KEY OF RECORD - {}", hex::encode_upper(record.id)),
    }
}

fn body(report: &mut dyn Report, record: &[u8], style: &str, page: CodePage) {
    match style {
        "CHARACTER" => {
            record.chunks(LINE_COLUMNS).for_each(|piece| report.line(&page.printable(piece)))
        }
        "HEX" => {
            record.chunks(LINE_COLUMNS / 2).for_each(|piece| report.line(&hex::encode_upper(piece)))
        }
        _ => {
            for (index, piece) in record.chunks(DUMP_BYTES).enumerate() {
                let words = piece.chunks(4).map(hex::encode_upper).collect::<Vec<_>>().join(" ");
                report.line(&format_args!(
                    "{:06X}  {words:71}  *{}*",
                    index * DUMP_BYTES,
                    page.printable(piece)
                ));
            }
        }
    }
    report.line(&"");
}
