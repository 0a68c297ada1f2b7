//! From a file command's operands to a request, and from its response back to them.

use super::operands::Operands;
use super::{Raised, raise};
use filectl_client::{Command, Condition, IdKind, Options, Request, Response, Task, Token};
use std::collections::BTreeMap;

/// Whether a command has given RIDFLD a new value.
pub(crate) fn returns_ridfld(command: Command, kind: IdKind, response: &Response) -> bool {
    match command {
        Command::ReadNext | Command::ReadPrevious => response.length.is_some(),
        Command::Write => {
            matches!(kind, IdKind::Rba | IdKind::Xrba)
                && matches!(response.condition(), Condition::Normal | Condition::LengthError)
        }
        _ => false,
    }
}

#[derive(Default)]
pub(super) struct Files {
    known: BTreeMap<String, Known>,
    ridfld: Vec<u8>,
    from: Vec<u8>,
}

#[derive(Default)]
struct Known {
    key_length: Option<usize>,
    /// What SET points to, until the next read of this file.
    record: Vec<u8>,
}

/// What RIDFLD holds, and its length if that is a number.
fn id_kind(operands: &Operands<'_>) -> (IdKind, Option<usize>) {
    let kinds = operands.all().find_map(|given| match given.name {
        "RBA" => Some((IdKind::Rba, Some(4))),
        "XRBA" => Some((IdKind::Xrba, Some(8))),
        "RRN" => Some((IdKind::Rrn, Some(4))),
        "DEBKEY" => Some((IdKind::DeblockKey, None)),
        "DEBREC" => Some((IdKind::DeblockRecord, None)),
        _ => None,
    });
    kinds.unwrap_or_default()
}

/// LENGTH, or that of the area.
fn length(operands: &Operands<'_>, area: &str) -> Result<Option<usize>, Raised> {
    let Some(area) = operands.get(area) else { return Ok(None) };
    match operands.number("LENGTH").unwrap_or(area.size() as i64) {
        length @ 0..=0x7FFF_FFFF => Ok(Some(length as usize)),
        _ => raise(Condition::LengthError, 10, "LENGTH is negative, or far too large"),
    }
}

impl Files {
    pub(super) fn perform(
        &mut self,
        task: &mut Task,
        command: Command,
        operands: &Operands<'_>,
    ) -> Result<(), Raised> {
        let (file, sysid) =
            (operands.name("FILE", 8).unwrap_or_default(), operands.name("SYSID", 4));
        let known = self.known.entry(file.clone()).or_default();
        let (mut request, (kind, width)) = (Request::new(command, &file), id_kind(operands));
        (request.id_kind, request.sysid) =
            (kind, sysid.as_deref().filter(|sysid| !sysid.is_empty()));
        request.options =
            operands.all().filter_map(|given| Options::from_name(given.name)).collect();
        if matches!(command, Command::Rewrite | Command::Delete | Command::Unlock) {
            request.options.remove(Options::TOKEN);
            request.token = operands.number("TOKEN").map(|token| Token(token as u32));
        }
        request.key_length = operands.number("KEYLENGTH").map(|length| length as i32);
        request.reqid = operands.number("REQID").unwrap_or(0) as i16;
        request.into_length = length(operands, "INTO")?;
        if let Some((from, length)) = operands.get("FROM").zip(length(operands, "FROM")?) {
            from.load(length, &mut self.from);
            request.from = Some(&self.from);
        }
        if let Some(ridfld) = operands.get("RIDFLD") {
            if let Some(width) = width {
                let number = operands.number("RIDFLD").unwrap_or(0).to_be_bytes();
                self.ridfld.splice(.., number[8 - width..].iter().copied());
            } else {
                let length = known.key_length(task, &request).unwrap_or(ridfld.size());
                ridfld.load(length, &mut self.ridfld);
            }
            request.ridfld = Some(&self.ridfld);
        }
        let response = task.execute(&request);
        if returns_ridfld(command, kind, response) {
            store_ridfld(operands, &response.ridfld, width.is_some());
        }
        known.deliver(operands, response);
        response.fault.as_ref().map_or(Ok(()), |fault| Err(fault.into()))
    }
}

fn store_ridfld(operands: &Operands<'_>, ridfld: &[u8], is_number: bool) {
    let Some(value) =
        operands.get("RIDFLD").filter(|given| !given.constant).and_then(|given| given.value)
    else {
        return;
    };
    if is_number {
        value.set_number(ridfld.iter().fold(0, |number, &byte| number << 8 | i64::from(byte)));
    } else {
        value.store(ridfld);
    }
}

impl Known {
    /// CICS takes as many bytes as the file's key has, whatever the size of the RIDFLD item.
    fn key_length(&mut self, task: &Task, request: &Request<'_>) -> Option<usize> {
        if self.key_length.is_none() && request.sysid.is_none() {
            let key = task.inquire_file(request.file).ok().and_then(|status| status.key);
            self.key_length = key.map(|key| key.length as usize);
        }
        let stated = request.key_length.filter(|length| {
            (1..=255).contains(length) && !request.options.contains(Options::GENERIC)
        });
        self.key_length.filter(|_| request.sysid.is_none()).or(stated.map(|length| length as usize))
    }

    fn deliver(&mut self, operands: &Operands<'_>, response: &Response) {
        if let Some(length) = response.length {
            if let Some(into) = operands.get("INTO").and_then(|given| given.value) {
                into.store(&response.data);
            } else {
                self.record.clone_from(&response.data);
                // The program may well describe the longest record, and touch all of it.
                self.record.resize(length.max(i16::MAX as usize), 0);
                operands.set_address("SET", self.record.as_mut_ptr().expose_provenance());
            }
            operands.set_number("LENGTH", length as i64);
        }
        response.token.into_iter().for_each(|token| operands.set_number("TOKEN", token.0.into()));
        response.numrec.into_iter().for_each(|count| operands.set_number("NUMREC", count as i64));
    }
}
