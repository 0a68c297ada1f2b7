//! PostgreSQL as a facility. `schema.sql` is its half of the work, and `docs/postgresql.md` its manual.
//!
//! A key lock is a session-level advisory lock: it covers a key that no row has yet, can be given
//! up alone, queues fairly, and is seen by PostgreSQL's deadlock detector. With a lock comes the
//! record, so a session decides each change by itself, and sends it with a later request.
//!
//! | Module | Job |
//! |---|---|
//! | `settings`, `tls` | The URL and the certificates |
//! | `socket`, `link` | One connection, driven by the thread that uses it |
//! | `server`, `pool` | Finding the primary, setting a connection up, and keeping a bounded number |
//! | `session` | Locks, reads, changes, commit and utilities |

mod link;
mod pool;
mod server;
mod session;
mod settings;
mod socket;
mod tls;

use filectl_plugin::facility::{Facility, FacilitySpec, Session};
use filectl_plugin::{Host, Result};
use server::Server;
use std::sync::Arc;

/// The schemes of the URLs that [`facility`] takes.
pub const SCHEMES: [&str; 2] = ["postgres", "postgresql"];

/// The facility at a URL. No connection is made until one is needed.
///
/// # Errors
/// The URL is wrong, or a file that the settings name cannot be read.
pub fn facility(spec: &FacilitySpec, host: Arc<dyn Host>) -> Result<Box<dyn Facility>> {
    Ok(Box::new(Postgres(Arc::new(Server::new(spec, host)?))))
}

struct Postgres(Arc<Server>);

impl Facility for Postgres {
    fn session(&self, number: u64) -> Result<Box<dyn Session>> {
        Ok(Box::new(session::Work::new(&self.0, number)))
    }
}
