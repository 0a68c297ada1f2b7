//! The Rust application API of filectl.

mod browse;
mod embedded;
mod error;
mod file;
mod id;
mod record;
mod region;
mod task;

pub mod catalog;

pub use browse::Browse;
pub use catalog::Catalog;
pub use error::{FileError, FileResult};
pub use file::File;
pub use id::{Id, Rba, Rrn, Xrba};
pub use record::{Deleted, Record};
pub use region::Region;
pub use task::Task;

pub use filectl_config::{CodePage, Config};
pub use filectl_types::{
    Busy, Command, Condition, EnableStatus, Error, ErrorKind, Fault, FileChange, FileStatus,
    IdKind, OpenStatus, Operations, Options, Recovery, Request, Response, Result, TaskId, Token,
};
