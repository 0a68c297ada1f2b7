//! A file that takes the place of the old one only when it is complete.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use tempfile::TempPath;

/// A file being written. If it is dropped uncommitted, its path is left as it was.
pub struct OutputFile {
    file: File,
    /// The temporary name and the final one. A device or a pipe is written directly.
    rename: Option<(TempPath, PathBuf)>,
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
                return Ok(Self { file, rename: None });
            }
        }
        // The file behind a symbolic link is replaced, not the link.
        let target =
            if old.is_some() { fs::canonicalize(path)? } else { std::path::absolute(path)? };
        let directory = target.parent().ok_or(ErrorKind::IsADirectory)?;
        fs::metadata(directory)?;
        let mode = old.as_ref().map_or(Permissions::from_mode(0o666), fs::Metadata::permissions);
        let temporary = tempfile::Builder::new()
            .prefix(".filectl-")
            .permissions(mode.clone())
            .tempfile_in(directory)?;
        let (mut file, name) = temporary.into_parts();
        if old.is_some() {
            file.set_permissions(mode)?;
            if append {
                io::copy(&mut File::open(&target)?, &mut file)?;
            }
        }
        Ok(Self { file, rename: Some((name, target)) })
    }

    /// Makes the file durable under its name.
    ///
    /// # Errors
    /// The device failed.
    pub fn commit(self) -> io::Result<()> {
        let Some((name, target)) = self.rename else { return Ok(()) };
        self.file.sync_all()?;
        name.persist(&target)?;
        target.parent().map_or(Ok(()), |directory| File::open(directory)?.sync_all())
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
