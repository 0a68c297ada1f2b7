//! A data directory on a real file system, behind the I/O trait.
