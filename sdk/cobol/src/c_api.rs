//! The functions of `include/filectl.h`, which states what each pointer must be.
#![allow(unsafe_code)]

use filectl_client::{Command, Condition, Fault, IdKind, Options, Region, Request, Task, Token};
use std::cell::{OnceCell, RefCell};
use std::ffi::{CStr, CString, OsStr, c_char, c_int};
use std::os::unix::ffi::OsStrExt;
use std::{fmt::Display, ptr, slice};

#[repr(C)]
pub struct Args {
    size: usize,
    file: *const c_char,
    sysid: *const c_char,
    ridfld: *mut u8,
    ridfld_length: usize,
    from: *const u8,
    into: *mut u8,
    length: usize,
    set: *const u8,
    numrec: u64,
    options: u32,
    keylength: i32,
    token: u32,
    reqid: i16,
    reserved: i16,
}

const OPTION_BITS: u32 = (1 << 10) - 1;
/// From bit 16 of the options up.
const ID_KINDS: [IdKind; 5] =
    [IdKind::Rba, IdKind::Xrba, IdKind::Rrn, IdKind::DeblockKey, IdKind::DeblockRecord];

pub struct CTask {
    task: Task,
    fault: Option<Fault>,
    /// The fault's abend code and message, once they are asked for.
    texts: OnceCell<[CString; 2]>,
}

thread_local!(static ERROR: RefCell<CString> = RefCell::default());

fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', " ")).unwrap_or_default()
}

fn boxed<T>(outcome: Result<T, impl Display>) -> Option<Box<T>> {
    outcome.map_err(|error| ERROR.set(c_string(&error.to_string()))).ok().map(Box::new)
}

/// # Safety
/// `text` is null, or a C string that outlives the result.
unsafe fn bytes<'a>(text: *const c_char) -> Option<&'a [u8]> {
    // SAFETY: as the caller promises.
    (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) }.to_bytes())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn filectl_open(config: *const c_char) -> Option<Box<Region>> {
    // SAFETY: the header asks for a C string or NULL.
    let path = unsafe { bytes(config) };
    boxed(crate::open_region(path.map(|path| OsStr::from_bytes(path).into())))
}

#[unsafe(no_mangle)]
extern "C" fn filectl_close(region: Option<Box<Region>>) -> c_int {
    boxed(region.map_or(Ok(()), |region| region.close())).map_or(-1, |_| 0)
}

#[unsafe(no_mangle)]
extern "C" fn filectl_begin(region: Option<&Region>) -> Option<Box<CTask>> {
    let Some(region) = region else { return boxed(Err("the region is NULL")) };
    boxed(region.task().map(|task| CTask { task, fault: None, texts: OnceCell::new() }))
}

#[unsafe(no_mangle)]
extern "C" fn filectl_end(task: Option<Box<CTask>>) {
    drop(task);
}

#[unsafe(no_mangle)]
extern "C" fn filectl_error() -> *const c_char {
    ERROR.with_borrow(|error| error.as_ptr())
}

macro_rules! commands {
    ($($function:ident = $command:ident,)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $function(task: Option<&mut CTask>, args: *mut Args) -> c_int {
            // SAFETY: the header's rules for `args` are those of `file_command`.
            run(task, |task| unsafe { file_command(task, Command::$command, args) })
        }
    )*};
}

commands! {
    filectl_read = Read,
    filectl_write = Write,
    filectl_rewrite = Rewrite,
    filectl_delete = Delete,
    filectl_unlock = Unlock,
    filectl_startbr = StartBrowse,
    filectl_resetbr = ResetBrowse,
    filectl_readnext = ReadNext,
    filectl_readprev = ReadPrevious,
    filectl_endbr = EndBrowse,
}

#[unsafe(no_mangle)]
extern "C" fn filectl_syncpoint(task: Option<&mut CTask>) -> c_int {
    run(task, |task| Ok(task.commit()?))
}

#[unsafe(no_mangle)]
extern "C" fn filectl_rollback(task: Option<&mut CTask>) -> c_int {
    run(task, |task| Ok(task.rollback()?))
}

#[inline]
fn run(task: Option<&mut CTask>, command: impl FnOnce(&mut Task) -> Result<(), Fault>) -> c_int {
    let Some(this) = task else { return Condition::InvalidRequest.resp() as c_int };
    (this.fault, this.texts) = (command(&mut this.task).err(), OnceCell::new());
    this.fault.as_ref().map_or(0, |fault| fault.condition().resp() as c_int)
}

fn invalid(message: &'static str) -> Fault {
    Fault::new(Condition::InvalidRequest, 0, message)
}

impl Args {
    fn id_kind(&self) -> Result<IdKind, Fault> {
        match self.options & !OPTION_BITS {
            0 => Ok(IdKind::Key),
            bits => (0..ID_KINDS.len())
                .find_map(|at| (bits == 1 << (16 + at)).then_some(ID_KINDS[at]))
                .ok_or_else(|| invalid("`options` has an unknown bit, or two kinds of RIDFLD")),
        }
    }
}

/// Converts a number between this machine's order of bytes and RIDFLD's, either way.
fn swap(number: &mut [u8]) {
    if cfg!(target_endian = "little") {
        number.reverse();
    }
}

/// # Safety
/// `args` is null or has `size` bytes, and each pointer in it is null or has its stated length.
unsafe fn file_command(task: &mut Task, command: Command, args: *mut Args) -> Result<(), Fault> {
    // SAFETY: `size` comes first in every version, and says whether the rest is there.
    let args = unsafe {
        if args.is_null() || args.cast::<usize>().read() < size_of::<Args>() {
            return Err(invalid("`args` must start from FILECTL_ARGS_INIT"));
        }
        &mut *args
    };
    let (id_kind, options) =
        (args.id_kind()?, Options::from_bits_retain(args.options & OPTION_BITS));
    let width = match id_kind {
        IdKind::Rba | IdKind::Rrn => Some(4),
        IdKind::Xrba => Some(8),
        _ => None,
    };
    let ridfld_length = width.unwrap_or(args.ridfld_length);
    if args.length.max(ridfld_length) > i32::MAX as usize {
        return Err(invalid("a length is negative, or above 2 GiB"));
    }
    let reads = matches!(command, Command::Read | Command::ReadNext | Command::ReadPrevious);
    let stores = matches!(command, Command::Write | Command::Rewrite);
    // SAFETY: as the caller promises. These borrows end before anything is stored.
    let (file, sysid, ridfld, from) = unsafe {
        let area = |start: *const u8, length| {
            (!start.is_null()).then(|| slice::from_raw_parts(start, length))
        };
        let from = if stores { area(args.from, args.length) } else { None };
        (bytes(args.file), bytes(args.sysid), area(args.ridfld, ridfld_length), from)
    };
    let text = |name| str::from_utf8(name).unwrap_or("?");
    let mut request = Request::new(command, text(file.ok_or_else(|| invalid("`file` is NULL"))?));
    let mut number = [0; 8];
    request.ridfld = ridfld.map(|ridfld| match width {
        Some(width) => {
            number[..width].copy_from_slice(ridfld);
            swap(&mut number[..width]);
            &number[..width]
        }
        None => ridfld,
    });
    (request.id_kind, request.from, request.sysid) = (id_kind, from, sysid.map(text));
    request.options = if reads { options } else { options - Options::TOKEN };
    request.token = (!reads && options.contains(Options::TOKEN)).then_some(Token(args.token));
    let generic = options.contains(Options::GENERIC)
        && matches!(
            command,
            Command::Read | Command::Delete | Command::StartBrowse | Command::ResetBrowse
        );
    request.key_length = (generic || args.keylength != 0).then_some(args.keylength);
    request.into_length = (reads && !args.into.is_null()).then_some(args.length);
    request.reqid = args.reqid;

    let response = task.execute(&request);
    let returns_id = crate::cics::returns_ridfld(command, id_kind, response);
    // SAFETY: the kernel delivers at most `into_length` bytes, and RIDFLD's length is checked here.
    unsafe {
        if returns_id && !args.ridfld.is_null() && response.ridfld.len() <= ridfld_length {
            let ridfld = slice::from_raw_parts_mut(args.ridfld, response.ridfld.len());
            ridfld.copy_from_slice(&response.ridfld);
            swap(&mut ridfld[..width.unwrap_or(0).min(response.ridfld.len())]);
        }
        if !args.into.is_null() && response.length.is_some() {
            ptr::copy(response.data.as_ptr(), args.into, response.data.len().min(args.length));
        }
    }
    if let Some(length) = response.length {
        (args.length, args.set) = (length, response.data.as_ptr());
    }
    args.token = response.token.map_or(args.token, |token| token.0);
    args.numrec = response.numrec.unwrap_or(args.numrec);
    response.fault.clone().map_or(Ok(()), Err)
}

fn fault(task: Option<&CTask>) -> Option<&Fault> {
    task?.fault.as_ref()
}

#[unsafe(no_mangle)]
extern "C" fn filectl_resp2(task: Option<&CTask>) -> c_int {
    fault(task).map_or(0, |fault| fault.resp2() as c_int)
}

#[unsafe(no_mangle)]
extern "C" fn filectl_eibrcode(task: Option<&CTask>, eibrcode: Option<&mut [u8; 6]>) {
    eibrcode.into_iter().for_each(|code| *code = fault(task).map_or([0; 6], Fault::eibrcode));
}

fn text(task: Option<&CTask>, which: usize) -> *const c_char {
    let Some((task, fault)) = task.zip(fault(task)) else { return c"".as_ptr() };
    let texts = || [fault.abend_code().unwrap_or_default(), fault.message()].map(c_string);
    task.texts.get_or_init(texts)[which].as_ptr()
}

#[unsafe(no_mangle)]
extern "C" fn filectl_abend_code(task: Option<&CTask>) -> *const c_char {
    text(task, 0)
}

#[unsafe(no_mangle)]
extern "C" fn filectl_message(task: Option<&CTask>) -> *const c_char {
    text(task, 1)
}
