//! The stable ABI for filectl access methods and exits.
//!
//! Implement [`Plugin`], and with it a [`DataSet`] or an [`Exit`], in safe Rust. Then
//! [`export_plugin!`] in a `cdylib` crate makes a library that any later region loads.
//!
//! ```
//! use filectl_plugin::{Call, Command, Description, Exit, ExitSpec, Host, Plugin, Result, Verdict};
//! use filectl_plugin::{Condition, Fault, Module};
//! use std::sync::Arc;
//!
//! struct NoDeletes;
//!
//! impl Plugin for NoDeletes {
//!     fn describe() -> Description {
//!         Description::new("nodeletes", "1.0.0").with_exit()
//!     }
//!     fn start(_: Arc<dyn Host>) -> Result<Self> {
//!         Ok(Self)
//!     }
//!     fn exit(&self, _: &ExitSpec) -> Result<Box<dyn Exit>> {
//!         Ok(Box::new(Self))
//!     }
//! }
//!
//! impl Exit for NoDeletes {
//!     fn before_request(&self, call: &mut Call<'_>) -> Result<Verdict> {
//!         if call.request.get().command != Command::Delete {
//!             return Ok(Verdict::Continue);
//!         }
//!         call.response.fault = Some(Fault::new(Condition::NotAuthorized, 101, "no deletes"));
//!         Ok(Verdict::Bypass)
//!     }
//! }
//!
//! filectl_plugin::export_plugin!(NoDeletes);
//! # assert!(Module::new::<NoDeletes>().describe().unwrap().exit);
//! ```
//!
//! Plugins are trusted native code: one runs with all the rights of the region. A panic is caught
//! on the plugin's side of the boundary, so do not build with `panic = "abort"`.

#[doc(hidden)]
pub mod abi;
mod access;
mod direct;
mod exit;
#[doc(hidden)]
pub mod facility;
pub mod io;
mod plan;
mod plugin;

pub use abi::Module;
#[doc(hidden)]
pub use access::copy_by_get;
pub use access::{Change, DataSet, Entry, Get, Index, OpenSpec, Phase, Scan};
pub use direct::{Locate, Located};
pub use exit::{Admission, TableEvent};
pub use exit::{Arguments, Backout, Call, Exit, ExitSpec, Runner, StateChange, Verdict};
pub use filectl_types::Recovery;
pub use filectl_types::{Command, Condition, Fault, IdKind, Options, Request, Response};
pub use filectl_types::{Error, ErrorKind, Result, TaskId, Token, catalog};
pub use plan::{BadOption, FilePlan, FileSpec, NamedTable, ReadIntegrity, Stores};
pub use plugin::{AccessMethod, Description, Host, Level, Plugin};
