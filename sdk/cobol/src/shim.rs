//! The functions and structs of `shim/shim.h`. Only the shim calls them, on the program's one thread.
#![allow(unsafe_code)]

use crate::cics::{self, Action, Exec, Phase};
use crate::files::{self, Lock, Mode, Select, Sharing, Statement, Verb};
use crate::session::{self, FATAL};
use filectl_client::catalog::KeyField;
use std::ffi::{CStr, c_char, c_int};
use std::{cell::Cell, ptr, slice};

#[repr(C)]
struct RawSelect {
    name: *const u8,
    name_length: usize,
    keys: *const [u32; 2],
    duplicates: *const bool,
    key_count: usize,
    shortest: usize,
    longest: usize,
    highest_number: u64,
    sharing: Sharing,
    sequential: bool,
    optional: bool,
    multiple_locks: bool,
    has_status: bool,
}

impl RawSelect {
    fn read(&self) -> Select {
        // SAFETY: the shim gives `name_length` bytes, and `key_count` of both arrays.
        let (name, keys) = unsafe {
            let key = |n| (self.keys.add(n).read(), self.duplicates.add(n).read());
            (
                slice::from_raw_parts(self.name, self.name_length),
                Vec::from_iter((0..self.key_count).map(key)),
            )
        };
        let key = |([length, offset], duplicates): ([u32; 2], bool)| files::Key {
            field: KeyField { length, offset },
            duplicates,
        };
        Select {
            name: String::from_utf8_lossy(name).trim_matches([' ', '\0']).into(),
            keys: keys.into_iter().map(key).collect(),
            lengths: self.shortest.max(1)..=self.longest,
            highest_number: self.highest_number,
            sharing: self.sharing,
            sequential: self.sequential,
            optional: self.optional,
            multiple_locks: self.multiple_locks,
            has_status: self.has_status,
        }
    }
}

#[repr(C)]
struct RawStatement {
    verb: Verb,
    lock: Lock,
    key: usize,
    key_length: usize,
    record: *mut u8,
    length: usize,
    number: u64,
}

#[unsafe(no_mangle)]
extern "C" fn filectl_cobol_open(select: &RawSelect, mode: Mode, handle: &mut usize) -> c_int {
    files::open(select.read(), mode, handle)
}

#[unsafe(no_mangle)]
extern "C" fn filectl_cobol_statement(handle: usize, raw: &mut RawStatement) -> c_int {
    let RawStatement { verb, lock, key, key_length, record, ref mut length, ref mut number } = *raw;
    files::perform(handle, move |longest| {
        // SAFETY: the record area is as long as the longest record of the SELECT that was opened.
        let record = unsafe { slice::from_raw_parts_mut(record, longest) };
        Statement { verb, lock, key, key_length, record, length, number }
    })
}

#[unsafe(no_mangle)]
extern "C" fn filectl_cobol_close(handle: usize, source_commits: bool) -> c_int {
    files::close(handle, source_commits)
}

#[unsafe(no_mangle)]
extern "C" fn filectl_cobol_delete_file(select: &RawSelect) -> c_int {
    files::delete(&select.read())
}

#[unsafe(no_mangle)]
extern "C" fn filectl_cobol_syncpoint(rollback: bool) -> c_int {
    session::syncpoint(rollback)
}

#[unsafe(no_mangle)]
extern "C" fn filectl_cobol_end(normal: bool) -> c_int {
    session::end(normal)
}

/// An operand of EXEC CICS, in the program's storage. As in CICS, a command takes the program's
/// word for how much storage is there: a LENGTH may reach past the item that it starts at.
#[repr(C)]
pub(crate) struct Value {
    data: *mut u8,
    size: usize,
    number: Cell<i64>,
    numeric: bool,
    number_changed: Cell<bool>,
}

impl Value {
    pub(crate) fn size(&self) -> usize {
        self.size
    }

    pub(crate) fn address(&self) -> *mut u8 {
        self.data
    }

    /// Appends `length` bytes to `buffer`.
    pub(crate) fn load(&self, length: usize, buffer: &mut Vec<u8>) {
        // SAFETY: see the type. `exec` has refused null operands.
        buffer.extend_from_slice(unsafe { slice::from_raw_parts(self.data, length) });
    }

    pub(crate) fn store(&self, bytes: &[u8]) {
        // SAFETY: as for `load`. No reference into the program's storage is ever kept.
        unsafe { ptr::copy(bytes.as_ptr(), self.data, bytes.len()) }
    }

    /// An item that is not numeric is taken for a big-endian binary one.
    pub(crate) fn number(&self) -> i64 {
        if self.numeric {
            return self.number.get();
        }
        let mut bytes = Vec::new();
        self.load(self.size.min(8), &mut bytes);
        bytes.iter().fold(0, |number, &byte| number << 8 | i64::from(byte))
    }

    pub(crate) fn set_number(&self, number: i64) {
        if self.numeric {
            self.number.set(number);
            self.number_changed.set(true);
        } else {
            self.store(&number.to_be_bytes()[8 - self.size.min(8)..]);
        }
    }
}

#[repr(C)]
struct RawExec {
    clock: cics::Clock,
    program: *const c_char,
    eib: *mut cics::Eib,
    descriptor: *const u8,
    descriptor_length: usize,
    values: *const Value,
    value_count: usize,
    phase: Phase,
    link_program: *const c_char,
    link_eib: *mut cics::Eib,
    link_commarea: *mut u8,
}

impl RawExec {
    fn program<'a>(&self) -> &'a str {
        // SAFETY: a program's name is a constant C string.
        unsafe { CStr::from_ptr(self.program) }.to_str().unwrap_or_default()
    }

    fn answer(&mut self, action: Action) -> c_int {
        match action {
            Action::GoTo(label) => label.into(),
            Action::Terminate => FATAL,
            Action::Link { program, eib, commarea } => {
                (self.link_program, self.link_eib, self.link_commarea) = (program, eib, commarea);
                -2
            }
            Action::Return => -3,
            Action::Unwind => -4,
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn filectl_cics_begin(raw: &mut RawExec) -> c_int {
    raw.answer(cics::begin(raw.program(), raw.clock))
}

#[unsafe(no_mangle)]
extern "C" fn filectl_cics_exec(raw: &mut RawExec) -> c_int {
    // SAFETY: the shim gives both lengths, and the EIB is null or a DFHEIBLK, which is all cells.
    let (descriptor, values, eib) = unsafe {
        let descriptor = slice::from_raw_parts(raw.descriptor, raw.descriptor_length);
        (descriptor, slice::from_raw_parts(raw.values, raw.value_count), raw.eib.as_ref())
    };
    let descriptor = str::from_utf8(descriptor).unwrap_or_default();
    let exec = Exec { program: raw.program(), descriptor, values, eib, clock: raw.clock };
    raw.answer(cics::exec(&exec, raw.phase))
}
