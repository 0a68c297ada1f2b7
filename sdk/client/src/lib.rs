//! The Rust application API of filectl.
//!
//! Open a [`Region`], start a [`Task`] for each thread of work, and use its [`File`]s. Changes
//! become durable at [`Task::commit`]; a task that is dropped without one is backed out.
//!
//! ```
//! use filectl_client::{Id, Region};
//! # use filectl_client::catalog::{Cluster, Entry, KeyField, Organization};
//! # let dir = tempfile::tempdir()?;
//! # let path = dir.path().join("region.toml");
//! # std::fs::write(&path, "region.name = 'DEV1'\nfiles.ACCTFIL.dsname = 'ACCOUNTS'")?;
//!
//! let region = Region::open(path)?;
//! # let mut cluster = Cluster::new("ACCOUNTS", Organization::Ksds, 20, 80);
//! # cluster.key = KeyField { length: 5, offset: 0 };
//! # region.catalog().define(Entry::Cluster(cluster))?;
//! let task = region.task()?;
//! let mut accounts = task.file("ACCTFIL");
//! accounts.write(b"00042", b"00042Lovelace")?;
//! accounts.write(b"00107", b"00107Babbage")?;
//! task.commit()?;
//!
//! assert_eq!(&*accounts.read(Id::generic(b"001"))?, b"00107Babbage");
//! assert_eq!(accounts.get(b"99999")?, None);
//!
//! let last = accounts.browse_all_backward()?.next().transpose()?;
//! assert_eq!(last.as_deref(), Some(&b"00107Babbage"[..]));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod browse;
mod connected;
mod embedded;
mod error;
mod file;
mod id;
mod record;
mod region;
mod task;

pub mod catalog;

pub use browse::{Browse, ReadAhead};
pub use catalog::Catalog;
pub use connected::ConnectOptions;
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

#[cfg(doctest)]
#[doc = include_str!("../../../docs/rust-api.md")]
struct ManualExamples;
