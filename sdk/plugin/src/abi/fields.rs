//! How each structure is numbered as [`Fields`]. Both sides use this one copy. Append only.

use super::{Fields, Reply};
use crate::{Change, Entry, Get, Index, Locate, Located, Phase, Scan, TableEvent};
use abi_stable::std_types::RSlice;
use filectl_types::{Command, Condition, Fault, IdKind, Options, Request, Response, Token};
use filectl_types::{Error, ErrorKind, Result};
use serde::{Serialize, de::DeserializeOwned};
use std::ops::Bound;

/// Fields for the length of one expression.
macro_rules! fields {
    ([$($number:expr),* $(,)?], [$($string:expr),* $(,)?]) => {
        Fields::new(&[$($number),*], &[$(abi_stable::std_types::RSlice::from_slice($string)),*])
    };
}
pub(super) use fields;

impl<'a> Fields<'a> {
    pub(super) const NONE: Fields<'static> = Fields::new(&[], &[]);

    #[inline]
    pub(super) const fn new(numbers: &'a [u64], strings: &'a [RSlice<'a, u8>]) -> Self {
        Self { numbers: RSlice::from_slice(numbers), strings: RSlice::from_slice(strings) }
    }

    #[inline]
    pub(super) fn number(self, at: usize) -> u64 {
        self.numbers.as_slice().get(at).copied().unwrap_or(0)
    }

    #[inline]
    pub(super) fn flag(self, at: usize) -> bool {
        self.number(at) != 0
    }

    #[inline]
    pub(super) fn index(self, at: usize) -> Index {
        Index(self.number(at) as u32)
    }

    #[inline]
    pub(super) fn bytes(self, at: usize) -> &'a [u8] {
        self.strings.as_slice().get(at).map_or(&[], RSlice::as_slice)
    }

    pub(super) fn text(self, at: usize) -> &'a str {
        str::from_utf8(self.bytes(at)).unwrap_or("")
    }

    fn optional(self, at: usize) -> Option<u64> {
        self.number(at).checked_sub(1)
    }

    /// The first string, as JSON.
    pub(super) fn json<T: DeserializeOwned>(self) -> Result<T> {
        serde_json::from_slice(self.bytes(0)).map_err(|error| mismatch(error.to_string()))
    }
}

fn optional(value: Option<u64>) -> u64 {
    value.map_or(0, |value| value.saturating_add(1))
}

fn mismatch(what: String) -> Error {
    Error::new(ErrorKind::Unsupported, format!("the plugin and the region disagree: {what}"))
}

pub(super) fn json(value: &impl Serialize) -> Result<Vec<u8>> {
    serde_json::to_vec(value).map_err(|error| mismatch(error.to_string()))
}

pub(super) fn reply_json(mut reply: Reply<'_>, value: &impl Serialize) -> Result<u64> {
    reply.send(fields!([], [&json(value)?]))
}

/// Runs a call that replies once, with JSON.
pub(super) fn receive_json<T: DeserializeOwned>(
    call: impl FnOnce(&mut dyn FnMut(Fields<'_>, Reply<'_>) -> Result<u64>) -> Result<u64>,
) -> Result<T> {
    let mut value = None;
    call(&mut |fields, _| {
        value = Some(fields.json()?);
        Ok(0)
    })?;
    value.ok_or_else(|| mismatch("a call gave no answer".into()))
}

#[inline]
pub(super) fn send_get<R>(get: &Get<'_>, send: impl FnOnce(Fields<'_>) -> R) -> R {
    send(fields!([get.index.0.into(), get.may_block.into()], [get.position]))
}

#[inline]
pub(super) fn get(fields: Fields<'_>) -> Get<'_> {
    Get::new(fields.index(0), fields.bytes(0)).blocking(fields.flag(1))
}

#[inline]
pub(super) fn send_scan<R>(scan: &Scan<'_>, send: impl FnOnce(Fields<'_>) -> R) -> R {
    let (bound, start) = match scan.start {
        Bound::Unbounded => (0, &[][..]),
        Bound::Included(start) => (1, start),
        Bound::Excluded(start) => (2, start),
    };
    send(fields!(
        [scan.index.0.into(), scan.may_block.into(), scan.backward.into(), bound],
        [start]
    ))
}

#[inline]
pub(super) fn scan(fields: Fields<'_>) -> Scan<'_> {
    let start = match fields.number(3) {
        0 => Bound::Unbounded,
        1 => Bound::Included(fields.bytes(0)),
        _ => Bound::Excluded(fields.bytes(0)),
    };
    Scan { index: fields.index(0), start, backward: fields.flag(2), may_block: fields.flag(1) }
}

#[inline]
pub(super) fn send_entry<R>(entry: &Entry<'_>, send: impl FnOnce(Fields<'_>) -> R) -> R {
    send(fields!([entry.control_interval], [entry.position, entry.id, entry.record]))
}

#[inline]
pub(super) fn entry(fields: Fields<'_>) -> Entry<'_> {
    let (position, id, record) = (fields.bytes(0), fields.bytes(1), fields.bytes(2));
    Entry { position, id, record, control_interval: fields.number(0) }
}

#[inline]
pub(super) fn send_change<R>(change: &Change<'_>, send: impl FnOnce(Fields<'_>) -> R) -> R {
    let Change { id, before, after, via, upgrade, phase, token, may_block } = *change;
    send(fields!(
        [
            before.is_some().into(),
            after.is_some().into(),
            via.0.into(),
            upgrade.into(),
            phase as u64,
            may_block.into(),
        ],
        [id, before.unwrap_or_default(), after.unwrap_or_default(), token]
    ))
}

#[inline]
pub(super) fn change(fields: Fields<'_>) -> Change<'_> {
    Change {
        id: fields.bytes(0),
        before: fields.flag(0).then(|| fields.bytes(1)),
        after: fields.flag(1).then(|| fields.bytes(2)),
        via: fields.index(2),
        upgrade: fields.flag(3),
        phase: match fields.number(4) {
            0 => Phase::First,
            1 => Phase::Redo,
            _ => Phase::Undo,
        },
        token: fields.bytes(3),
        may_block: fields.flag(5),
    }
}

/// What passes between the two sides while an exit runs.
#[derive(Clone, Copy)]
pub(super) enum Message {
    /// To the exit: the call. From it: the response and the tokens, with the request unaltered.
    Call = 0,
    /// From the exit: as `Call`, with the request altered.
    Altered = 1,
    /// From the exit: a command to run. The reply is a `Call` with its response.
    Execute = 2,
}

/// A request and a response, with the rest of an exit's call.
pub(super) struct Exchange<'a> {
    pub message: Message,
    pub request: Request<'a>,
    pub response: &'a Response,
    /// The task, the depth, the request token and the task token.
    pub context: [u64; 4],
}

const ID_KINDS: [IdKind; 6] = {
    use IdKind::{DeblockKey, DeblockRecord, Key, Rba, Rrn, Xrba};
    [Key, Rba, Xrba, Rrn, DeblockKey, DeblockRecord]
};

pub(super) fn send_exchange<R>(exchange: &Exchange<'_>, send: impl FnOnce(Fields<'_>) -> R) -> R {
    let Exchange { message, request, response, context } = *exchange;
    let fault = response.fault.as_ref();
    send(fields!(
        [
            message as u64,
            context[0],
            context[1],
            context[2],
            context[3],
            request.command.eibfn().into(),
            request.id_kind as u64,
            request.options.bits().into(),
            request.reqid.cast_unsigned().into(),
            optional(request.key_length.map(|length| length.cast_unsigned().into())),
            optional(request.into_length.map(|length| length as u64)),
            optional(request.token.map(|token| token.0.into())),
            request.sysid.is_some().into(),
            request.ridfld.is_some().into(),
            request.from.is_some().into(),
            response.condition().resp().into(),
            response.resp2().into(),
            response.eibrcode()[2].into(),
            optional(response.length.map(|length| length as u64)),
            optional(response.token.map(|token| token.0.into())),
            optional(response.numrec),
            response.waited.into(),
        ],
        [
            request.file.as_bytes(),
            request.sysid.unwrap_or_default().as_bytes(),
            request.ridfld.unwrap_or_default(),
            request.from.unwrap_or_default(),
            &response.data,
            &response.ridfld,
            fault.map_or("", Fault::message).as_bytes(),
            fault.and_then(Fault::abend_code).unwrap_or_default().as_bytes(),
        ]
    ))
}

pub(super) fn context(fields: Fields<'_>) -> [u64; 4] {
    [1, 2, 3, 4].map(|at| fields.number(at))
}

fn command(eibfn: u64) -> Option<Command> {
    Command::ALL.iter().copied().find(|command| u64::from(command.eibfn()) == eibfn)
}

/// The request of an exchange, unless it is of a kind that this side does not know.
pub(super) fn request(fields: Fields<'_>) -> Option<Request<'_>> {
    let mut request = Request::new(command(fields.number(5))?, fields.text(0));
    request.id_kind = *ID_KINDS.get(fields.number(6) as usize)?;
    request.options = Options::from_bits_retain(fields.number(7) as u32);
    request.reqid = fields.number(8) as i16;
    request.key_length = fields.optional(9).map(|length| length as i32);
    request.into_length = fields.optional(10).map(|length| length as usize);
    request.token = fields.optional(11).map(|token| Token(token as u32));
    request.sysid = fields.flag(12).then(|| fields.text(1));
    request.ridfld = fields.flag(13).then(|| fields.bytes(2));
    request.from = fields.flag(14).then(|| fields.bytes(3));
    Some(request)
}

pub(super) fn response(fields: Fields<'_>, response: &mut Response) {
    response.clear();
    let (resp2, message) = (fields.number(16) as u32, fields.text(6).to_owned());
    response.fault = match Condition::from_resp(fields.number(15) as u32) {
        Some(Condition::Normal) => None,
        Some(Condition::Abend) => {
            Some(Fault::abend(fields.bytes(7).try_into().unwrap_or(b"????"), message))
        }
        Some(Condition::Illogic) if fields.flag(17) => {
            Some(Fault::illogic(fields.number(17) as u8, message))
        }
        other => Some(Fault::new(other.unwrap_or(Condition::Illogic), resp2, message)),
    };
    response.data.extend_from_slice(fields.bytes(4));
    response.ridfld.extend_from_slice(fields.bytes(5));
    response.length = fields.optional(18).map(|length| length as usize);
    response.token = fields.optional(19).map(|token| Token(token as u32));
    response.numrec = fields.optional(20);
    response.waited = fields.flag(21);
}

pub(super) fn send_locate<R>(locate: &Locate<'_>, send: impl FnOnce(Fields<'_>) -> R) -> R {
    send(fields!(
        [
            locate.command.eibfn().into(),
            locate.kind as u64,
            optional(locate.key_length.map(|length| length.cast_unsigned().into())),
            locate.blank.into(),
            locate.may_block.into(),
        ],
        [locate.ridfld, locate.place, locate.from, locate.addressing]
    ))
}

pub(super) fn locate(fields: Fields<'_>) -> Result<Locate<'_>> {
    let known = command(fields.number(0)).zip(ID_KINDS.get(fields.number(1) as usize));
    let (command, &kind) = known.ok_or_else(|| mismatch("the command is not known".into()))?;
    Ok(Locate {
        command,
        kind,
        ridfld: fields.bytes(0),
        key_length: fields.optional(2).map(|length| length as i32),
        place: fields.bytes(1),
        from: fields.bytes(2),
        addressing: fields.bytes(3),
        blank: fields.number(3) as u8,
        may_block: fields.flag(4),
    })
}

pub(super) fn send_located(located: &Located, mut reply: Reply<'_>) -> Result<u64> {
    let Located { id, place, ridfld, data, before, fault } = located;
    let fault = fault.as_ref().map(json).transpose()?.unwrap_or_default();
    let stored = before.as_deref().unwrap_or_default();
    reply.send(fields!([before.is_some().into()], [&fault, id, place, ridfld, data, stored]))
}

pub(super) fn located(fields: Fields<'_>) -> Result<Located> {
    let [id, place, ridfld, data, before] = [1, 2, 3, 4, 5].map(|at| fields.bytes(at).to_vec());
    let fault = (!fields.bytes(0).is_empty()).then(|| fields.json()).transpose()?;
    Ok(Located { id, place, ridfld, data, before: fields.flag(0).then_some(before), fault })
}

pub(super) fn send_table<R>(
    table: &TableEvent<'_>,
    record: &[u8],
    send: impl FnOnce(Fields<'_>) -> R,
) -> R {
    let texts = [table.file, table.access, table.dsname, table.failure.unwrap_or_default()];
    let [file, access, dsname, failure] = texts.map(str::as_bytes);
    send(fields!(
        [table.by_load.into(), table.failure.is_some().into()],
        [record, table.key, file, access, dsname, failure]
    ))
}

/// The event. Its record is the first string.
pub(super) fn table(fields: Fields<'_>) -> TableEvent<'_> {
    TableEvent {
        key: fields.bytes(1),
        file: fields.text(2),
        access: fields.text(3),
        dsname: fields.text(4),
        by_load: fields.flag(0),
        failure: fields.flag(1).then(|| fields.text(5)),
    }
}
