//! How a process finds the server of a data directory.

use std::fs::{File, TryLockError};
use std::path::Path;

/// The server's socket.
pub const SOCKET_FILE: &str = "region.sock";
/// The file that a server keeps locked from before its restart until after its last checkpoint.
pub const SERVER_LOCK_FILE: &str = "server.lock";

/// Whether a server has the directory. It may be starting or stopping, and so have no socket.
pub fn has_server(data_dir: &Path) -> bool {
    File::open(data_dir.join(SERVER_LOCK_FILE)).is_ok_and(|file| match file.try_lock_shared() {
        // Closing is not enough: a child between fork and exec shares the descriptor.
        Ok(()) => file.unlock().is_err(),
        Err(error) => matches!(error, TryLockError::WouldBlock),
    })
}
