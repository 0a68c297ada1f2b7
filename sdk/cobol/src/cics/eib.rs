//! The EXEC interface block, as the translator declares it.

use super::operands::Operands;
use filectl_client::{Command, Condition, TaskId};
use std::cell::Cell;
use time::PrimitiveDateTime;

const LENGTH: usize = 85;
const EIBTIME: usize = 0;
const EIBDATE: usize = 4;
const EIBTRNID: usize = 8;
const EIBTASKN: usize = 12;
const EIBCALEN: usize = 24;
const EIBFN: usize = 27;
const EIBRCODE: usize = 29;
const EIBDS: usize = 35;
const EIBRSRCE: usize = 51;
const EIBRESP: usize = 76;
const EIBRESP2: usize = 80;
const EIBRLDBK: usize = 84;

const FUNCTIONS: &[(&str, u16)] = &[
    ("ADDRESS", 0x0202),
    ("HANDLE-CONDITION", 0x0204),
    ("ASSIGN", 0x0208),
    ("IGNORE-CONDITION", 0x020A),
    ("PUSH-HANDLE", 0x020C),
    ("POP-HANDLE", 0x020E),
    ("LINK", 0x0E02),
    ("HANDLE-ABEND", 0x0E0E),
    ("DELAY", 0x1004),
    ("ASKTIME", 0x4A02),
    ("FORMATTIME", 0x4A04),
];

/// It is cells, since the program changes it too.
#[repr(transparent)]
#[derive(Clone)]
pub(crate) struct Eib([Cell<u8>; LENGTH]);

/// As PIC S9(7) COMP-3.
fn packed(number: u32) -> [u8; 4] {
    let digits = (0..7).map(|place| (number / 10u32.pow(place) % 10) << (4 * place + 4));
    digits.fold(0xC, |all, digit| all | digit).to_be_bytes()
}

impl Eib {
    pub(super) fn new(transaction: &str, task: TaskId) -> Self {
        let eib = Self([const { Cell::new(0) }; LENGTH]);
        eib.put_name(EIBTRNID, transaction, 4);
        eib.put(EIBTASKN, packed((task.0 % 10_000_000) as u32));
        eib
    }

    fn put(&self, offset: usize, bytes: impl IntoIterator<Item = u8>) {
        self.0[offset..].iter().zip(bytes).for_each(|(cell, byte)| cell.set(byte));
    }

    fn put_name(&self, offset: usize, name: &str, width: usize) {
        self.put(offset, name.bytes().chain(std::iter::repeat(b' ')).take(width));
    }

    pub(super) fn set_time(&self, now: PrimitiveDateTime) {
        let [hour, minute, second] = [now.hour(), now.minute(), now.second()].map(u32::from);
        self.put(EIBTIME, packed(hour * 10_000 + minute * 100 + second));
        self.put(
            EIBDATE,
            packed((now.year() - 1900).max(0) as u32 * 1000 + u32::from(now.ordinal())),
        );
    }

    pub(super) fn set_commarea_length(&self, length: usize) {
        self.put(EIBCALEN, (length as u16).to_be_bytes());
    }

    pub(super) fn set_outcome(
        &self,
        operands: &Operands<'_>,
        resp: u32,
        resp2: u32,
        rcode: [u8; 6],
    ) {
        let files = Command::ALL.iter().map(|command| (command.name(), command.eibfn()));
        let function =
            files.chain(FUNCTIONS.iter().copied()).find(|(verb, _)| *verb == operands.verb);
        self.put(EIBFN, function.map_or(0, |(_, code)| code).to_be_bytes());
        self.put(EIBRCODE, rcode);
        self.put(EIBRESP, resp.to_be_bytes());
        self.put(EIBRESP2, resp2.to_be_bytes());
        self.put(EIBRLDBK, [if resp == Condition::RolledBack.resp() { 0xFF } else { 0 }]);
        if let Some(file) = operands.text("FILE") {
            self.put_name(EIBDS, &file, 8);
            self.put_name(EIBRSRCE, &file, 8);
        } else if operands.verb == "LINK" {
            self.put_name(EIBRSRCE, &operands.text("PROGRAM").unwrap_or_default(), 8);
        }
    }
}
