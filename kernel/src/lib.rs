//! The file control kernel: request sequence, tasks, files and recovery.
