//! The bodies that are not JSON: commands, responses and records. Numbers are big-endian.

use crate::malformed;
use filectl_types::service::Batch;
use filectl_types::{Command, Condition, Fault, IdKind, Options, Request, Response, Token};
use std::io;

/// One more than the longest record. What is longer still is cut to this, and fails as it would.
const LONGEST_RECORD_BYTES: usize = (16 << 20) + 1;
/// Likewise for names and identifiers, so that every command fits a frame.
const LONGEST_NAME_BYTES: usize = 64 << 10;

/// By their codes.
const ID_KINDS: [IdKind; 7] = [
    IdKind::Key,
    IdKind::Rba,
    IdKind::Xrba,
    IdKind::Rrn,
    IdKind::DeblockKey,
    IdKind::DeblockRecord,
    IdKind::Position,
];

fn put_bytes(body: &mut Vec<u8>, bytes: &[u8], limit: usize) {
    let bytes = &bytes[..bytes.len().min(limit)];
    body.extend_from_slice(&(bytes.len() as u32).to_be_bytes());
    body.extend_from_slice(bytes);
}

fn put_text(body: &mut Vec<u8>, text: &str) {
    put_bytes(body, text.as_bytes(), text.floor_char_boundary(LONGEST_NAME_BYTES));
}

fn put<const N: usize>(body: &mut Vec<u8>, field: Option<[u8; N]>) {
    if let Some(bytes) = field {
        body.extend_from_slice(&bytes);
    }
}

/// A byte whose bit N says whether the Nth optional field follows.
fn presence<const N: usize>(fields: [bool; N]) -> u8 {
    fields.iter().rev().fold(0, |bits, &present| bits << 1 | u8::from(present))
}

/// What is left of a body.
struct Fields<'a> {
    rest: &'a [u8],
    /// The presence bits that have not been used.
    present: u8,
}

impl<'a> Fields<'a> {
    fn new(body: &'a [u8]) -> Self {
        Self { rest: body, present: 0 }
    }

    fn array<const N: usize>(&mut self) -> io::Result<[u8; N]> {
        let (bytes, rest) = self.rest.split_first_chunk().ok_or_else(cut_short)?;
        self.rest = rest;
        Ok(*bytes)
    }

    fn bytes(&mut self) -> io::Result<&'a [u8]> {
        let length = u32::from_be_bytes(self.array()?) as usize;
        self.rest.split_off(..length).ok_or_else(cut_short)
    }

    fn text(&mut self) -> io::Result<&'a str> {
        str::from_utf8(self.bytes()?).map_err(|_| malformed("a name is not UTF-8"))
    }

    fn flag(&mut self) -> bool {
        let set = self.present & 1 == 1;
        self.present >>= 1;
        set
    }

    fn optional<T>(
        &mut self,
        read: impl FnOnce(&mut Self) -> io::Result<T>,
    ) -> io::Result<Option<T>> {
        self.flag().then(|| read(self)).transpose()
    }

    fn end(self) -> io::Result<()> {
        if self.rest.is_empty() && self.present == 0 {
            return Ok(());
        }
        Err(malformed("a frame holds more than its fields"))
    }
}

fn cut_short() -> io::Error {
    malformed("a frame ends inside a field")
}

/// Appends a command.
pub fn put_request(body: &mut Vec<u8>, request: &Request<'_>) {
    let Request { ridfld, key_length, from, into_length, token, sysid, .. } = *request;
    let kind = ID_KINDS.iter().position(|&kind| kind == request.id_kind);
    body.extend_from_slice(&request.command.eibfn().to_be_bytes());
    body.extend_from_slice(&request.options.bits().to_be_bytes());
    body.extend_from_slice(&request.reqid.to_be_bytes());
    body.push(kind.map_or(u8::MAX, |code| code as u8));
    body.push(presence([
        ridfld.is_some(),
        key_length.is_some(),
        from.is_some(),
        into_length.is_some(),
        token.is_some(),
        sysid.is_some(),
    ]));
    put_text(body, request.file);
    ridfld.inspect(|ridfld| put_bytes(body, ridfld, LONGEST_NAME_BYTES));
    put(body, key_length.map(i32::to_be_bytes));
    from.inspect(|from| put_bytes(body, from, LONGEST_RECORD_BYTES));
    put(body, into_length.map(|length| (length as u64).to_be_bytes()));
    put(body, token.map(|token| token.0.to_be_bytes()));
    sysid.inspect(|sysid| put_text(body, sysid));
}

/// Reads a command, which borrows the body.
pub fn request(body: &[u8]) -> io::Result<Request<'_>> {
    let mut fields = Fields::new(body);
    let eibfn = u16::from_be_bytes(fields.array()?);
    let command = Command::ALL.iter().find(|command| command.eibfn() == eibfn);
    let mut request = Request::new(*command.ok_or_else(|| malformed("unknown command"))?, "");
    request.options = Options::from_bits_retain(u32::from_be_bytes(fields.array()?));
    request.reqid = i16::from_be_bytes(fields.array()?);
    let [kind, present] = fields.array()?;
    fields.present = present;
    request.id_kind =
        *ID_KINDS.get(usize::from(kind)).ok_or_else(|| malformed("unknown kind of RIDFLD"))?;
    request.file = fields.text()?;
    request.ridfld = fields.optional(Fields::bytes)?;
    request.key_length = fields.optional(Fields::array)?.map(i32::from_be_bytes);
    request.from = fields.optional(Fields::bytes)?;
    request.into_length = fields.optional(Fields::array)?.map(|n| u64::from_be_bytes(n) as usize);
    request.token = fields.optional(Fields::array)?.map(|n| Token(u32::from_be_bytes(n)));
    request.sysid = fields.optional(Fields::text)?;
    fields.end().map(|()| request)
}

/// Appends the outcome of a command.
pub fn put_response(body: &mut Vec<u8>, response: &Response) {
    let Response { fault, length, token, numrec, waited, .. } = response;
    body.push(presence([
        fault.is_some(),
        length.is_some(),
        token.is_some(),
        numrec.is_some(),
        *waited,
    ]));
    put_bytes(body, &response.ridfld, LONGEST_NAME_BYTES);
    put_bytes(body, &response.data, LONGEST_RECORD_BYTES);
    if let Some(fault) = fault {
        let [_, code, reason, ..] = fault.eibrcode();
        let abend = fault.abend_code().and_then(|code| code.as_bytes().try_into().ok());
        body.extend_from_slice(&fault.condition().resp().to_be_bytes());
        body.extend_from_slice(&fault.resp2().to_be_bytes());
        body.extend_from_slice(&abend.unwrap_or([code, reason, 0, 0]));
        put_text(body, fault.message());
    }
    put(body, length.map(|length| (length as u64).to_be_bytes()));
    put(body, token.map(|token| token.0.to_be_bytes()));
    put(body, numrec.map(u64::to_be_bytes));
}

/// Reads the outcome of a command into `response`, reusing its buffers.
pub fn response(body: &[u8], response: &mut Response) -> io::Result<()> {
    let mut fields = Fields::new(body);
    [fields.present] = fields.array()?;
    response.clear();
    response.ridfld.extend_from_slice(fields.bytes()?);
    response.data.extend_from_slice(fields.bytes()?);
    response.fault = fields.optional(fault)?;
    response.length = fields.optional(Fields::array)?.map(|n| u64::from_be_bytes(n) as usize);
    response.token = fields.optional(Fields::array)?.map(|n| Token(u32::from_be_bytes(n)));
    response.numrec = fields.optional(Fields::array)?.map(u64::from_be_bytes);
    response.waited = fields.flag();
    fields.end()
}

fn fault(fields: &mut Fields<'_>) -> io::Result<Fault> {
    let condition = Condition::from_resp(u32::from_be_bytes(fields.array()?));
    let resp2 = u32::from_be_bytes(fields.array()?);
    let (detail, message) = (fields.array::<4>()?, fields.text()?.to_owned());
    Ok(match condition {
        Some(Condition::Abend) => Fault::abend(&detail, message),
        Some(Condition::Illogic) if detail[0] != 0 => Fault::illogic(detail[1], message),
        // A condition of a later release is a remote failure that fits no other.
        other => Fault::new(other.unwrap_or(Condition::IscInvalidRequest), resp2, message),
    })
}

/// Appends the records from `start` on.
pub fn put_batch(body: &mut Vec<u8>, batch: &Batch, start: usize) {
    for (id, record) in batch.iter().skip(start) {
        put_bytes(body, id, LONGEST_NAME_BYTES);
        put_bytes(body, record, LONGEST_RECORD_BYTES);
    }
}

/// Replaces the content of `batch`.
pub fn batch(body: &[u8], batch: &mut Batch) -> io::Result<()> {
    let mut fields = Fields::new(body);
    batch.clear();
    while !fields.rest.is_empty() {
        batch.push(fields.bytes()?, fields.bytes()?);
    }
    Ok(())
}
