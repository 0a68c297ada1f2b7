//! The directory of a job's temporary data sets.

use std::fs::{self, File};
use std::{io, path::Path};
use tempfile::TempDir;

const PREFIX: &str = "job-";
const RANDOM_CHARACTERS: usize = 6;

/// It goes when it is dropped. Its lock tells it from one that a killed job left.
pub(crate) struct Scratch {
    directory: TempDir,
    _lock: File,
}

impl Scratch {
    /// Makes one in the data directory, and removes those that no job has.
    pub(crate) fn new(data_dir: &Path) -> io::Result<Self> {
        // No other job may look between the making of a directory and its locking.
        let turn = File::open(data_dir)?;
        turn.lock()?;
        for entry in fs::read_dir(data_dir)?.flatten() {
            let name = entry.file_name();
            let rest = name.to_str().and_then(|name| name.strip_prefix(PREFIX));
            if rest.is_some_and(|rest| rest.len() == RANDOM_CHARACTERS)
                && File::open(entry.path()).is_ok_and(|left| left.try_lock().is_ok())
            {
                let _ = fs::remove_dir_all(entry.path());
            }
        }
        let mut builder = tempfile::Builder::new();
        let directory =
            builder.prefix(PREFIX).rand_bytes(RANDOM_CHARACTERS).tempdir_in(data_dir)?;
        let lock = File::open(&directory)?;
        lock.lock()?;
        Ok(Self { directory, _lock: lock })
    }

    pub(crate) fn path(&self) -> &Path {
        self.directory.path()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_killed_job_left_goes_and_a_running_jobs_stays() {
        let data = tempfile::tempdir().unwrap();
        let running = Scratch::new(data.path()).unwrap();
        let left = Scratch::new(data.path()).unwrap().directory.keep();
        fs::write(left.join("TEMP"), "records").unwrap();
        let _next = Scratch::new(data.path()).unwrap();
        assert!(running.path().exists() && !left.exists());
    }
}
