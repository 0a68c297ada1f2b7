//! Running a job's steps.

use super::condition::is_named;
use super::{Allocation, Disposition, Item, Job, Program, Step, Target, fault};
use crate::commands::{self, Copy};
use crate::dataset::{DataSet, Flat, Name, Part, Shape};
use crate::deck::{self, Card, Failure};
use crate::session::{NOT_DONE, Session};
use crate::{FATAL, syntax};
use filectl_records::Format;
use std::{fs, path::Path};

/// Runs a job, and returns its highest code.
pub(crate) fn run(session: &mut Session, job: &Job) -> u8 {
    let (mut history, mut branches) = (Vec::<(String, u8)>::new(), Vec::new());
    let (mut waiting_for, mut failed) = (job.restart.as_deref(), false);
    for item in &job.items {
        let step = match item {
            Item::Step(step) => step,
            Item::If(expression) => {
                branches.push(expression.holds(&history));
                continue;
            }
            Item::Else | Item::EndIf => {
                let taken = branches.pop();
                branches.extend(taken.filter(|_| matches!(item, Item::Else)).map(|taken| !taken));
                continue;
            }
        };
        waiting_for.take_if(|name| is_named(&step.name, name));
        let reasons = [
            (job.scan_only, "TYPRUN"),
            (waiting_for.is_some(), "RESTART"),
            (failed, "an earlier step's DD"),
            (job.cond.bypasses(&history), "the job's COND"),
            (branches.contains(&false), "IF"),
            (step.cond.bypasses(&history), "COND"),
        ];
        if let Some((_, reason)) = reasons.iter().find(|(applies, _)| *applies) {
            session.listing.message("", format!("step {} not run, because of {reason}", step.name));
            continue;
        }
        let code = run_step(session, step).unwrap_or_else(|failure| {
            session.complain(&failure);
            failed = true;
            FATAL
        });
        history.push((step.name.clone(), code));
    }
    if let Some(at) = &job.unread {
        session.complain(&fault(at, "statements after the // that ends a job are ignored"));
    }
    let highest = history.iter().map(|(_, code)| *code).fold(session.roll_off_written(), u8::max);
    session.files.end_job();
    let name = format!("job {}", job.name);
    session
        .listing
        .message("", format!("{} ended, highest condition code {highest}", name.trim_end()));
    highest
}

/// # Errors
/// A DD could not be allocated, which ends the job.
fn run_step(session: &mut Session, step: &Step) -> Result<u8, Failure> {
    session.at = step.at.clone();
    let program: fn(&mut Session, &Step) -> Result<u8, Failure> = match &step.program {
        Program::Idcams => idcams,
        Program::Iebgener => iebgener,
        Program::Iefbr14 => |_, _| Ok(0),
        Program::Other(what) => {
            session.warn(
                "",
                format!("step {} skipped, as if it ended with code 0: it {what}", step.name),
            );
            return Ok(0);
        }
    };
    session.listing.message("", format!("step {} started", step.name));
    session.report_idle(step.idle.iter().map(String::as_str));
    session.dds = step.dds.iter().cloned().collect();
    for (allocation, data_set) in allocated(session, step)? {
        if allocation.renumbered {
            session
                .complain(&fault(&allocation.at, "the sequence numbers of the data are left out"));
        }
        check_new(session, allocation, &data_set)?;
    }
    let mut code = program(session, step).unwrap_or_else(|failure| {
        session.complain(&Failure { id: "", ..failure });
        NOT_DONE
    });
    // What a failed step read may be the only copy, so DISP is not acted on.
    if code < NOT_DONE {
        for (allocation, data_set) in allocated(session, step)? {
            if let Err(failure) = dispose(session, allocation, &data_set) {
                session.complain(&fault(&allocation.at, failure.cause));
                code = NOT_DONE;
            }
        }
    }
    session.listing.message("", format!("step {} ended, condition code {code}", step.name));
    session.listing.message("", "");
    Ok(code)
}

/// DISP=NEW must not lead to the loss of what is there already.
fn check_new(
    session: &Session,
    allocation: &Allocation,
    data_set: &DataSet,
) -> Result<(), Failure> {
    let (Disposition::New, Target::Named(name)) = (allocation.disposition, &allocation.target)
    else {
        return Ok(());
    };
    let is_bound = session.files.options.binding(name.base()).is_some();
    let has_data = |path| fs::metadata(path).is_ok_and(|file| file.len() > 0);
    let present = match data_set {
        DataSet::Vsam(vsam) if allocation.delete => vsam.name.clone(),
        DataSet::Flat(flat) if has_data(&flat.path) && (allocation.delete || !is_bound) => {
            format!("the file {}", flat.path.display())
        }
        _ => return Ok(()),
    };
    Err(fault(&allocation.at, format!("DISP=NEW, but {present} exists")))
}

/// The DDs that create, delete or hold data, with what they stand for now. The file that `--dd`
/// gives for a DD name is the user's own, and DISP does not reach it.
fn allocated<'a>(
    session: &mut Session,
    step: &'a Step,
) -> Result<Vec<(&'a Allocation, DataSet)>, Failure> {
    let options = session.files.options;
    let own = step
        .dds
        .iter()
        .filter(|(name, _)| options.binding(name).is_none())
        .flat_map(|(_, parts)| parts);
    let matters = |allocation: &&Allocation| {
        allocation.disposition != Disposition::Old || allocation.delete || allocation.renumbered
    };
    own.filter(matters)
        .map(|allocation| Ok((allocation, session.allocated(allocation, Shape::default())?)))
        .collect()
}

fn dispose(
    session: &mut Session,
    allocation: &Allocation,
    data_set: &DataSet,
) -> Result<(), Failure> {
    let failed = |path: &Path, error| Failure::new("", format!("{}: {error}", path.display()));
    match data_set {
        DataSet::Vsam(vsam) if allocation.delete => {
            commands::delete_entry(session, &vsam.name, Default::default())?
        }
        DataSet::Flat(flat) if allocation.delete && flat.path.is_file() => {
            session.files.remove(&flat.path).map_err(|error| failed(&flat.path, error))?;
            session.listing.message("", format!("deleted the file {}", flat.path.display()));
        }
        DataSet::Flat(flat)
            if !allocation.delete
                && allocation.disposition != Disposition::Old
                && !flat.path.exists() =>
        {
            fs::File::create_new(&flat.path).map_err(|error| failed(&flat.path, error))?;
            session.files.note_written(&flat.path, flat.shape);
            session.listing.message("", format!("created the empty file {}", flat.path.display()));
        }
        _ => {}
    }
    Ok(())
}

fn required(session: &mut Session, dd: &str) -> Result<Vec<DataSet>, Failure> {
    if !session.dds.contains_key(dd) && session.files.options.binding(dd).is_none() {
        return Err(Failure::new("", format!("the step has no {dd} DD")));
    }
    session.by_dd(dd)
}

fn iebgener(session: &mut Session, _: &Step) -> Result<u8, Failure> {
    let (input, output) = (required(session, "SYSUT1")?, required(session, "SYSUT2")?);
    let (count, code) = commands::copy(session, &input, &output, Copy::default())?;
    session.listing.message("", format!("records copied: {count}"));
    Ok(code)
}

fn idcams(session: &mut Session, step: &Step) -> Result<u8, Failure> {
    let mut cards = Vec::new();
    for (index, data_set) in required(session, "SYSIN")?.into_iter().enumerate() {
        match data_set {
            DataSet::InStream(own) => cards.extend(own),
            DataSet::Flat(flat) => cards.extend(commands_in(session, &flat, index)?),
            DataSet::Dummy => {}
            _ => return Err(Failure::new("", "SYSIN must be in-stream data or a flat file")),
        }
    }
    if let Some(parm) = &step.parm {
        let command = [Card { at: step.at.clone(), text: format!("PARM {parm}") }];
        if let Some(syntax::Statement::Command(tokens, _)) = syntax::Parser::new(&command).next()?
            && commands::run(session, &tokens) > 0
        {
            return Ok(NOT_DONE);
        }
    }
    Ok(session.run_commands(&cards))
}

/// The cards of the flat file that is part `index` of SYSIN.
fn commands_in(session: &Session, flat: &Flat, index: usize) -> Result<Vec<Card>, Failure> {
    let mut path = flat.path.clone();
    if let Some(Allocation { target: Target::Named(name), .. }) =
        session.dds.get("SYSIN").and_then(|parts| parts.get(index))
        && let (Part::Member(member), false) = (&name.part, path.exists())
        && let Some(found) =
            session.files.options.member(Name::new(name.base()).ok().as_ref(), member)
    {
        path = found;
    }
    let name = path.display().to_string();
    let mut bytes = fs::File::open(&path)
        .and_then(filectl_text::read_whole)
        .map_err(|error| Failure::new("", format!("SYSIN: {name}: {error}")))?;
    // An earlier step may have written it as records, in the region's code page.
    let (shape, page) = (flat.shape, session.region.codepage());
    let length =
        shape.given_length.or(shape.length).filter(|_| shape.format == Some(Format::Fixed));
    if let Some(length) =
        length.filter(|_| !bytes.contains(&b'\n') && bytes.contains(&b' ') != page.is_ebcdic())
    {
        bytes =
            bytes.chunks(length).flat_map(|card| (page.decode(card) + "\n").into_bytes()).collect();
    }
    deck::cards(&name, &bytes)
}
