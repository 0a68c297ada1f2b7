//! The system log: checksummed records in recycled segments, with group commit.
