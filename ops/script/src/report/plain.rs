//! A result for people to read.

use super::INDENT;
use crate::run::Outcome;
use crate::statement::Action;
use filectl_client::{CodePage, Command, FileStatus, IdKind, Options, Request};
use filectl_text::harmless;
use std::io::{self, Write};

const DUMP_WIDTH: usize = 16;

pub(super) fn write(out: &mut Vec<u8>, outcome: &Outcome, page: CodePage) -> io::Result<()> {
    let Outcome { job, response, files, resources } = outcome;
    let request = match &job.statement.action {
        Action::Request(command) => command.request,
        _ => Request::default(),
    };
    let object = match &job.statement.action {
        Action::Operator { resource, name, .. } => format!("{resource}({name})"),
        _ if request.options.contains(Options::ROLLBACK) => "ROLLBACK".into(),
        _ => job.statement.file.clone(),
    };
    write!(out, "{}: ", format!("{} {object}", job.statement.verb).trim_end())?;
    write!(out, "{}", response.condition())?;
    if let Some(fault) = &response.fault {
        match fault.abend_code() {
            Some(code) => write!(out, " {code}")?,
            None => write!(out, "  RESP2({})", fault.resp2())?,
        }
    }
    // RIDFLD is news only where the command stores it.
    let stored = match request.command {
        Command::ReadNext | Command::ReadPrevious => response.length.is_some(),
        Command::Write => matches!(request.id_kind, IdKind::Rba | IdKind::Xrba),
        _ => false,
    };
    if stored && !response.ridfld.is_empty() {
        write!(out, "  RIDFLD({})", identifier(&response.ridfld, request.id_kind, page))?;
    }
    let token = response.token.map(|token| token.0.into());
    let length = response.length.map(|length| length as u64);
    for (name, value) in [("LENGTH", length), ("NUMREC", response.numrec), ("TOKEN", token)] {
        value.map_or(Ok(()), |value| write!(out, "  {name}({value})"))?;
    }
    writeln!(out, "{}", if response.waited { "  (after waiting)" } else { "" })?;
    if response.length.is_some() {
        write_record(out, &response.data, page)?;
    }
    if let Some(fault) = &response.fault {
        writeln!(out, "{INDENT}({})", harmless(fault.message()))?;
    }
    let mut lines =
        files.iter().map(describe).chain(super::resources::lines(resources, &job.peers, page));
    lines.try_for_each(|line| writeln!(out, "{INDENT}{}", harmless(&line)))
}

/// The bytes as a quoted literal, if every one of them shows.
fn literal(bytes: &[u8], page: CodePage) -> Option<String> {
    let text = page.printable(bytes);
    (text == page.decode(bytes)).then(|| format!("'{}'", text.replace('\'', "''")))
}

pub(super) fn identifier(bytes: &[u8], kind: IdKind, page: CodePage) -> String {
    if matches!(kind, IdKind::Rba | IdKind::Xrba | IdKind::Rrn) {
        return bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)).to_string();
    }
    literal(bytes, page).unwrap_or_else(|| format!("X'{}'", hex::encode_upper(bytes)))
}

/// Text as a literal, and anything else as a dump.
fn write_record(out: &mut Vec<u8>, record: &[u8], page: CodePage) -> io::Result<()> {
    if let Some(literal) = literal(record, page) {
        return writeln!(out, "{INDENT}{literal}");
    }
    for (row, bytes) in record.chunks(DUMP_WIDTH).enumerate() {
        let words: Vec<_> = bytes.chunks(4).map(hex::encode_upper).collect();
        let (offset, text) = (row * DUMP_WIDTH, page.printable(bytes));
        writeln!(out, "{INDENT}{offset:06X}  {:35}  |{text}|", words.join(" "))?;
    }
    Ok(())
}

/// A file's state, in the words of SET FILE and INQUIRE FILE.
fn describe(file: &FileStatus) -> String {
    let word = |value: &dyn std::fmt::Debug| format!("{value:?}").to_uppercase();
    let mut words =
        vec![format!("{:8} {:6} {:8}", file.name, word(&file.open), word(&file.enable))];
    words.push(file.access.to_uppercase());
    words.extend(
        file.remote.iter().map(|(sysid, name)| format!("REMOTESYSTEM({sysid}) REMOTENAME({name})")),
    );
    words.extend(file.organization.map(|organization| word(&organization)));
    words.extend(file.dsname.iter().map(|name| format!("DSNAME({name})")));
    let base = file.base_dsname.iter().filter(|_| file.path);
    words.extend(base.map(|name| format!("BASEDSNAME({name})")));
    words.extend(file.key.map(|key| format!("KEYS({} {})", key.length, key.offset)));
    words.extend(file.record_size.map(|size| format!("RECORDSIZE({size})")));
    words.extend(file.fixed.then(|| "FIXED".into()));
    words.push(format!("RECOVERY({})", word(&file.recovery)));
    words.extend(file.strings.map(|strings| format!("STRINGS({strings})")));
    words.extend(file.empty_on_open.then(|| "EMPTYREQ".into()));
    words.extend(file.operations.iter_names().map(|(name, _)| name.to_owned()));
    words.join(" ")
}
