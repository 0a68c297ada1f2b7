//! The stable ABI for filectl access methods and exits.

mod access;
pub mod io;
mod plugin;

pub use access::{Change, DataSet, Entry, Get, Index, OpenSpec, Phase, Scan};
pub use filectl_types::{Error, ErrorKind, Result, catalog};
pub use plugin::{AccessMethod, Description, Host, Level, Plugin};
