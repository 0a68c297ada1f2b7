//! A result as one JSON object.

use crate::run::Outcome;
use crate::statement::Action;
use filectl_client::{Fault, FileStatus, Operations};
use serde::Serialize;
use serde_json::Value;
use std::io;

/// The fields of an object, written as they come.
struct Fields<'a> {
    buffer: &'a mut Vec<u8>,
    separator: u8,
}

impl Fields<'_> {
    /// Adds a field, if it applies.
    fn add(&mut self, name: &str, value: Option<impl Serialize>) -> io::Result<()> {
        let Some(value) = value else { return Ok(()) };
        self.buffer.extend([std::mem::replace(&mut self.separator, b','), b'"']);
        self.buffer.extend(name.bytes().chain(*b"\":"));
        Ok(serde_json::to_writer(&mut *self.buffer, &value)?)
    }
}

pub(super) fn write(
    buffer: &mut Vec<u8>,
    line: u64,
    task: &str,
    outcome: &Outcome,
) -> io::Result<()> {
    let Outcome { job, response, files, resources } = outcome;
    let (statement, fault) = (&job.statement, response.fault.as_ref());
    let abend = fault.and_then(Fault::abend_code);
    let returned = abend.is_none();
    let mut fields = Fields { buffer, separator: b'{' };
    fields.add("line", Some(line))?;
    fields.add("task", Some(task))?;
    fields.add("command", Some(statement.verb))?;
    fields.add("condition", Some(response.condition().name()))?;
    fields.add("abend", abend)?;
    fields.add("resp", returned.then(|| response.condition().resp()))?;
    fields.add("resp2", returned.then(|| response.resp2()))?;
    fields.add("message", fault.map(|fault| filectl_text::harmless(fault.message())))?;
    fields.add("data", response.length.map(|_| hex::encode(&response.data)))?;
    fields.add("ridfld", (!response.ridfld.is_empty()).then(|| hex::encode(&response.ridfld)))?;
    fields.add("length", response.length)?;
    fields.add("numrec", response.numrec)?;
    fields.add("token", response.token)?;
    fields.add("waited", response.waited.then_some(true))?;
    fields.add("eibfn", Some(hex::encode(statement.eibfn.to_be_bytes())))?;
    fields.add("eibrcode", returned.then(|| hex::encode(response.eibrcode())))?;
    match statement.action {
        Action::ListFiles => fields.add("files", Some(Vec::from_iter(files.iter().map(status))))?,
        _ => fields.add("status", files.first().map(status))?,
    }
    if let Some((name, rows)) = super::resources::json(resources, &job.peers) {
        fields.add(name, Some(rows))?;
    }
    buffer.extend(b"}\n");
    Ok(())
}

/// A file's state, in the words of region.toml where it has them.
fn status(file: &FileStatus) -> Value {
    let operations = |set: Operations| set.iter_names().map(|(name, _)| name.to_lowercase());
    let mut status = serde_json::json!({
        "name": file.name,
        "open": file.open,
        "enable": file.enable,
        "access": file.access,
        "remote": file.remote.as_ref().map(|(sysid, name)| serde_json::json!({ "sysid": sysid, "name": name })),
        "dsname": file.dsname,
        "base_dsname": file.base_dsname,
        "path": file.path,
        "organization": file.organization,
        "key_length": file.key.map(|key| key.length),
        "key_offset": file.key.map(|key| key.offset),
        "record_size": file.record_size,
        "record_format": if file.fixed { "fixed" } else { "variable" },
        "recovery": file.recovery,
        "operations": Vec::from_iter(operations(file.operations)),
        "strings": file.strings,
        "empty_on_open": file.empty_on_open,
    });
    if let Value::Object(fields) = &mut status {
        fields.retain(|_, value| !value.is_null());
    }
    status
}
