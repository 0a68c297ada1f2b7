//! A file that takes the place of the old one only when it is complete.

use rustix::fs::{AtFlags, CWD, Mode, OFlags};
use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, IsTerminal, Write};
use std::os::{fd::AsRawFd, unix::fs::PermissionsExt};
use std::path::{Path, PathBuf};
use tempfile::{Builder, TempPath};

const PREFIX: &str = ".filectl-";

/// A file being written. If it is dropped uncommitted, its path is left as it was.
pub struct OutputFile {
    file: File,
    /// Its final name. A device or a pipe is written directly.
    target: Option<PathBuf>,
    /// Its name till then, on a file system that has no unnamed files.
    temporary: Option<TempPath>,
}

/// The only path that leads to an unnamed file.
fn path_of(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

/// A file that vanishes with the process, even a killed one, unless it is given a name.
fn unnamed_in(directory: &Path, mode: &Permissions) -> Option<File> {
    let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
    let file = rustix::fs::open(directory, flags, Mode::from_raw_mode(mode.mode())).ok()?.into();
    path_of(&file).exists().then_some(file)
}

impl OutputFile {
    /// Starts a file that will replace `path`, beginning with the old content if `append`.
    ///
    /// # Errors
    /// The path is write-protected, or its directory cannot be written.
    pub fn create(path: &Path, append: bool) -> io::Result<Self> {
        let old = match fs::metadata(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            other => Some(other?),
        };
        if let Some(old) = &old {
            // A rename would pass over the file's own protection.
            let file = File::options().append(true).open(path)?;
            if !old.is_file() || path.starts_with("/dev/fd") || path == Path::new("/dev/stdout") {
                return Ok(Self { file, target: None, temporary: None });
            }
        }
        // The file behind a symbolic link is replaced, not the link.
        let target =
            if old.is_some() { fs::canonicalize(path)? } else { std::path::absolute(path)? };
        let directory = target.parent().ok_or(ErrorKind::IsADirectory)?;
        fs::metadata(directory)?;
        let mode = old.as_ref().map_or(Permissions::from_mode(0o666), fs::Metadata::permissions);
        let (mut file, temporary) = match unnamed_in(directory, &mode) {
            Some(file) => (file, None),
            None => {
                let named =
                    Builder::new().prefix(PREFIX).permissions(mode.clone()).tempfile_in(directory);
                let (file, name) = named?.into_parts();
                (file, Some(name))
            }
        };
        if old.is_some() {
            file.set_permissions(mode)?;
            if append {
                io::copy(&mut File::open(&target)?, &mut file)?;
            }
        }
        Ok(Self { file, target: Some(target), temporary })
    }

    /// Whether it is a terminal.
    pub fn is_terminal(&self) -> bool {
        self.file.is_terminal()
    }

    /// Makes the file durable under its name.
    ///
    /// # Errors
    /// The device failed.
    pub fn commit(self) -> io::Result<()> {
        let Some(target) = self.target else { return Ok(()) };
        let directory = target.parent().ok_or(ErrorKind::IsADirectory)?;
        self.file.sync_all()?;
        // A link cannot replace a file, so it is made under another name first.
        let link = |name: &Path| {
            Ok(rustix::fs::linkat(CWD, path_of(&self.file), CWD, name, AtFlags::SYMLINK_FOLLOW)?)
        };
        let name = match self.temporary {
            Some(name) => name,
            None => Builder::new().prefix(PREFIX).make_in(directory, link)?.into_temp_path(),
        };
        name.persist(&target)?;
        // The file's count of links has changed too.
        self.file.sync_all()?;
        File::open(directory)?.sync_all()
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}
