//! The binary interface under the safe traits. Only the kernel and [`export_plugin!`] use it.
//!
//! Two tables of functions cross the boundary, the plugin's and the host's. Both are prefix types,
//! so a later release may append to them. Objects cross as opaque handles. Arguments cross as
//! [`Fields`]: numbered integers and borrowed byte strings, of which a missing one reads as zero
//! or empty, so a later release may append to those too. Rarely used structures cross as JSON.
//!
//! Never change a type here, or its name, or the meaning of a field's number in `fields`.
//! A test holds all of that to `tests/snapshot.txt`.
//!
//! | Module | Runs in | Job |
//! |---|---|---|
//! | `plugin_table` | the plugin | Serves its traits through [`PluginTable`] |
//! | `host_proxy` | the plugin | Presents [`HostTable`] as a [`Host`](crate::Host) |
//! | `host_table` | the host | Serves a `Host` through `HostTable` |
//! | `plugin_proxy` | the host | Presents `PluginTable` as the plugin's traits |
//!
//! [`export_plugin!`]: crate::export_plugin

#![allow(unsafe_code, missing_docs)]
// abi_stable's derives expand to these.
#![allow(non_camel_case_types, non_local_definitions, clippy::undocumented_unsafe_blocks)]

mod facility;
mod fields;
mod host_proxy;
mod host_table;
mod module;
mod plugin_proxy;
mod plugin_table;
#[cfg(test)]
mod tests;

pub use abi_stable::library;
pub use module::Module;
pub use plugin_proxy::Instance;

use abi_stable::std_types::{RResult, RSlice, RSliceMut, RString};
use abi_stable::{StableAbi, sabi_types::VersionStrings};
use filectl_types::{Error, ErrorKind, Result};
use std::marker::PhantomData;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// What a plugin offers. Each function's first argument is the handle of the object named.
#[repr(C)]
#[derive(StableAbi)]
#[sabi(kind(Prefix(prefix_ref = PluginTableRef)), missing_field(option))]
pub struct PluginTable {
    // No object.
    pub describe: Function,
    pub start: StartFunction,
    // The started plugin.
    pub stop: Function,
    pub open: Function,
    pub create_exit: Function,
    // A data set.
    pub close: Function,
    pub get: Function,
    pub scan: Function,
    pub next_address: Function,
    pub locks: Function,
    pub apply: Function,
    pub checkpoint_lsn: Function,
    pub begin_checkpoint: Function,
    pub finish_checkpoint: Function,
    pub load: Function,
    pub build_index: Function,
    pub statistics: Function,
    pub examine: Function,
    pub report_metrics: Function,
    // An exit.
    pub drop_exit: Function,
    pub before_request: Function,
    pub after_request: Function,
    pub before_state_change: Function,
    pub after_state_change: Function,
    pub logical_delete: Function,
    #[sabi(last_prefix_field)]
    pub backout_failed: Function,
    // No object.
    pub plan: Function,
    // The started plugin.
    pub attach: Function,
    // A data set.
    pub locate: Function,
    pub share: Function,
    // An exit.
    pub table_read: Function,
    pub table_add: Function,
    pub table_loaded: Function,

    // A data set.
    pub detach: Function,
    // The started plugin.
    pub facility: Function,
    // A facility.
    pub drop_facility: Function,
    pub begin_session: Function,
    // A session.
    pub end_session: Function,
    pub call_session: Function,
    // A data set.
    pub copy_record: CopyFunction,

    // Append above this. The crate's own tests are a host whose tables have grown.
    #[cfg(test)]
    pub later: Function,
}

/// What the host offers. Each function's first argument is the handle of the object named.
#[repr(C)]
#[derive(StableAbi)]
#[sabi(kind(Prefix(prefix_ref = HostTableRef)), missing_field(option))]
pub struct HostTable {
    // The host.
    pub release: Function,
    pub memory_budget: Function,
    pub log: Function,
    pub count: Function,
    pub gauge: Function,
    pub open_file: Function,
    pub create_file: Function,
    pub rename_file: Function,
    pub remove_file: Function,
    pub list_files: Function,
    pub sync_directory: Function,
    // A file.
    pub close_file: Function,
    pub read: ReadFunction,
    pub write: Function,
    pub size: Function,
    pub set_size: Function,
    #[sabi(last_prefix_field)]
    pub sync: Function,

    // Append above this, as in `PluginTable`.
    #[cfg(test)]
    pub later: Function,
}

impl library::RootModule for PluginTableRef {
    abi_stable::declare_root_module_statics! {PluginTableRef}
    const BASE_NAME: &'static str = "filectl_plugin";
    const NAME: &'static str = "filectl_plugin";
    const VERSION_STRINGS: VersionStrings = abi_stable::package_version_strings!();
}

/// The arguments of a call.
#[repr(C)]
#[derive(StableAbi, Clone, Copy)]
pub struct Fields<'a> {
    numbers: RSlice<'a, u64>,
    strings: RSlice<'a, RSlice<'a, u8>>,
}

/// An [`Error`] as it crosses.
#[repr(C)]
#[derive(StableAbi)]
pub struct Failure {
    kind: u32,
    message: RString,
}

type Status = RResult<u64, Failure>;

/// A function on an object, which may call `reply` any number of times before it returns.
#[repr(transparent)]
#[derive(StableAbi, Clone, Copy)]
pub struct Function(
    unsafe extern "C" fn(this: u64, fields: &Fields<'_>, reply: Reply<'_>) -> Status,
);

/// Starts a plugin, which takes over the host's handle.
#[repr(transparent)]
#[derive(StableAbi, Clone, Copy)]
pub struct StartFunction(unsafe extern "C" fn(table: HostTableRef, host: u64) -> Status);

/// Reads from a file.
#[repr(transparent)]
#[derive(StableAbi, Clone, Copy)]
pub struct ReadFunction(
    unsafe extern "C" fn(this: u64, into: RSliceMut<'_, u8>, offset: u64, block: bool) -> Status,
);

/// A function on an object, which answers in an area of the caller's.
#[repr(transparent)]
#[derive(StableAbi, Clone, Copy)]
pub struct CopyFunction(
    unsafe extern "C" fn(this: u64, fields: &Fields<'_>, area: RSliceMut<'_, u8>) -> Status,
);

/// A borrowed closure of the caller's.
#[repr(C)]
#[derive(StableAbi)]
pub struct Reply<'a> {
    closure: u64,
    function: Function,
    lifetime: PhantomData<&'a mut ()>,
}

/// Runs `body`, and turns a panic into an error: one that unwinds out of a library ends the process.
#[inline]
fn guard(body: impl FnOnce() -> Result<u64>) -> Status {
    let result = catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let text = text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no message");
        let error = Error::new(ErrorKind::Panic, format!("the plugin panicked: {text}"));
        // Dropping the payload could panic again.
        if !payload.is::<String>() {
            std::mem::forget(payload);
        }
        Err(error)
    });
    result.map_err(|e| Failure { kind: e.kind() as u32, message: e.message().into() }).into()
}

#[inline]
fn received(status: Status) -> Result<u64> {
    let error =
        |f: Failure| Error::new(ErrorKind::from_code(f.kind), f.message.as_str().to_owned());
    status.into_result().map_err(error)
}

impl Function {
    /// # Safety
    /// `this` is a live handle of the kind that the function takes, from the same table's owner.
    #[inline]
    unsafe fn call(
        self,
        this: u64,
        fields: Fields<'_>,
        mut reply: impl FnMut(Fields<'_>, Reply<'_>) -> Result<u64>,
    ) -> Result<u64> {
        // SAFETY: the caller vouches for `this`, and the closure outlives the call.
        received(unsafe { (self.0)(this, &fields, Reply::new(&mut reply)) })
    }
}

impl<'a> Reply<'a> {
    #[inline]
    fn new<F: FnMut(Fields<'_>, Reply<'_>) -> Result<u64>>(closure: &'a mut F) -> Self {
        unsafe extern "C" fn call<F>(this: u64, fields: &Fields<'_>, reply: Reply<'_>) -> Status
        where
            F: FnMut(Fields<'_>, Reply<'_>) -> Result<u64>,
        {
            // SAFETY: `this` is the `&mut F` that the `Reply` borrows, and `ask` takes `&mut self`.
            let closure = unsafe { &mut *(this as *mut F) };
            guard(|| closure(*fields, reply))
        }
        let closure = std::ptr::from_mut(closure) as u64;
        Self { closure, function: Function(call::<F>), lifetime: PhantomData }
    }

    /// Calls the closure, which may answer through `reply`.
    #[inline]
    fn ask(
        &mut self,
        fields: Fields<'_>,
        reply: impl FnMut(Fields<'_>, Reply<'_>) -> Result<u64>,
    ) -> Result<u64> {
        // SAFETY: `new` paired the closure with its function, and its borrow is still live.
        unsafe { self.function.call(self.closure, fields, reply) }
    }

    #[inline]
    fn send(&mut self, fields: Fields<'_>) -> Result<u64> {
        self.ask(fields, no_reply)
    }
}

fn no_reply(_: Fields<'_>, _: Reply<'_>) -> Result<u64> {
    Ok(0)
}

/// Gives an object to the other side, which frees it through a [`destructor!`].
fn into_handle<T>(object: T) -> u64 {
    Box::into_raw(Box::new(object)) as u64
}

/// An object on the other side, which is freed when this is dropped.
struct Remote {
    handle: u64,
    destructor: Function,
}

impl Remote {
    /// # Safety
    /// `handle` is live and unshared, and `destructor` takes it. So must every function that is
    /// later passed to `call`.
    unsafe fn new(handle: u64, destructor: Function) -> Self {
        Self { handle, destructor }
    }

    #[inline]
    fn call(
        &self,
        function: Function,
        fields: Fields<'_>,
        reply: impl FnMut(Fields<'_>, Reply<'_>) -> Result<u64>,
    ) -> Result<u64> {
        // SAFETY: by the contract of `new`.
        unsafe { function.call(self.handle, fields, reply) }
    }

    #[inline]
    fn send(&self, function: Function, fields: Fields<'_>) -> Result<u64> {
        self.call(function, fields, no_reply)
    }
}

impl Drop for Remote {
    fn drop(&mut self) {
        // A panic in the object's `Drop` has been reported by the other side's hook.
        let _ = self.send(self.destructor, Fields::NONE);
    }
}

/// A [`Function`] whose handle came from `into_handle::<$type>`.
macro_rules! method {
    ($type:ty, $body:expr) => {{
        unsafe extern "C" fn call(this: u64, fields: &Fields<'_>, reply: Reply<'_>) -> Status {
            // SAFETY: the caller passes a live handle of this type.
            let this = unsafe { &*(this as *const $type) };
            let body: fn(&$type, Fields<'_>, Reply<'_>) -> Result<u64> = $body;
            guard(|| body(this, *fields, reply))
        }
        Function(call)
    }};
}

/// The [`Function`] that frees a handle from `into_handle::<$type>`.
macro_rules! destructor {
    ($type:ty) => {{
        unsafe extern "C" fn call(this: u64, _: &Fields<'_>, _: Reply<'_>) -> Status {
            guard(|| {
                // SAFETY: the caller gives up its only handle of this type.
                drop(unsafe { Box::from_raw(this as *mut $type) });
                Ok(0)
            })
        }
        Function(call)
    }};
}

use {destructor, method};

/// Makes a `cdylib` crate a plugin library. The argument is the type that implements
/// [`Plugin`](crate::Plugin).
#[macro_export]
macro_rules! export_plugin {
    ($plugin:ty) => {
        const _: () = {
            use $crate::abi::{PluginTableRef, library};

            extern "C" fn table() -> library::RootModuleResult {
                library::__call_root_module_loader(|| $crate::Module::new::<$plugin>().table())
            }

            // The name that `abi_stable` looks for.
            #[unsafe(export_name = "_1as_0lib_1header_0root_bmodule_bloader")]
            // SAFETY: `table` returns a `PluginTableRef`.
            static HEADER: library::LibHeader = unsafe {
                library::LibHeader::from_constructor::<PluginTableRef>(
                    table,
                    library::CheckTypeLayout::Yes,
                )
            };
        };
    };
}
