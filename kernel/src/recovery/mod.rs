//! Units of work, backout, checkpoints and restart.
//!
//! This is ARIES at the level of records, over stores that only ever publish whole checkpoints.
//! Every change is logged with both images, backouts too. Restart repeats history above each
//! sphere's checkpoint, then backs out the units of work that have no end record. There are no page
//! LSNs and no dirty page table: a checkpoint holds exactly the changes below one LSN.
//!
//! A unit of work's changes are chained backward through the log, and backout reads them from
//! there. A compensation record points past the change that it reverses, so a backout that was
//! interrupted goes on where it stopped.
//!
//! Nothing that is stuck holds the log. The records of a sphere that cannot be opened are copied
//! to a file of its own (`redo`), and those of a unit of work that cannot end are logged again at
//! the tail (`shunt`).

mod backout;
mod commit;
mod control;
mod decisions;
mod housekeeping;
mod record;
mod redo;
mod resolve;
mod restart;
mod shunt;
mod unit;

pub use control::Control;
pub use decisions::{Outcome, Participant};
pub use housekeeping::{Housekeeper, Signals, remove_discarded, trim_log};
pub use record::{Logged, Record, Role};
pub use redo::{catch_up, is_redo_file, replay, set_aside};
pub use restart::{open_changes, restart, shut_down};
pub use unit::{Edit, Unit, Units};
