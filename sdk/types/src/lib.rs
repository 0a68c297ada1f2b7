//! The commands, conditions and definitions that every part of filectl shares.
//!
//! Applications meet these types through `filectl-client`, and plugins through `filectl-plugin`.
//! Structs and enums are `#[non_exhaustive]` so that they can grow: start from a constructor or
//! `Default`, then set fields.

pub mod catalog;
mod condition;
mod error;
#[doc(hidden)]
pub mod facility;
mod file;
mod request;
#[doc(hidden)]
pub mod service;

pub use condition::{Condition, Fault};
pub use error::{Error, ErrorKind, Result};
pub use file::{Busy, EnableStatus, FileChange, FileStatus, OpenStatus, Operations, Recovery};
pub use request::{Command, IdKind, Options, Request, Response, TaskId, Token};
