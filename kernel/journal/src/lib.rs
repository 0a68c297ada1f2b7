//! The streams that hold journals and forward recovery logs.
//!
//! A stream is a run of entries, numbered from 1, in segment files. One region writes it, and any
//! process may read it meanwhile. `docs/journals.md` has the format.
//!
//! This crate is no promised interface.

mod entry;
mod feed;
pub mod frame;
mod reader;
mod segment;
mod writer;

pub use entry::{Change, DataSetKey, Entry, Event, Role, Unit, now};
pub use feed::{Feed, Resume};
pub use reader::{Reader, Stored};
pub use segment::{Summary, summaries};
pub use writer::{Place, Retention, Writer};
