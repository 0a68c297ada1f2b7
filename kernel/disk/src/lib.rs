//! A data directory on a real file system, behind the I/O trait.

use filectl_plugin::io::{File, Storage};
use filectl_plugin::{Error, ErrorKind, Result};
use rustix::fs::{Advice, fadvise};
use rustix::io::{Errno, ReadWriteFlags, preadv2};
use std::fs::{self, DirBuilder, OpenOptions, TryLockError};
use std::io::{self, IoSliceMut};
use std::os::fd::{AsFd, BorrowedFd, IntoRawFd};
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};

/// The file whose lock says that a process has the directory, and whose text says which.
const LOCK_FILE: &str = "region.lock";

/// A directory that this process has to itself, until this is dropped or the process ends.
pub struct Directory {
    path: PathBuf,
    handle: fs::File,
    /// `None` if it is only being visited.
    lock: Option<fs::File>,
}

impl Directory {
    /// Creates the directory if need be, for its owner alone, and takes it.
    ///
    /// # Errors
    /// `InUse`, naming the process, if another has it.
    pub fn take(path: &Path) -> Result<Self> {
        create_durably(path).map_err(at(path))?;
        let lock_path = path.join(LOCK_FILE);
        create_if_absent(&lock_path)?;
        let lock = options().open(&lock_path).map_err(at(&lock_path))?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Err(in_use(path, &lock_path)),
            Err(TryLockError::Error(error)) => return Err(at(&lock_path)(error)),
        }
        // Only a courtesy: a full disk must not keep the region shut.
        let holder = this_process();
        let _ = lock.write_all_at(holder.as_bytes(), 0).and(lock.set_len(holder.len() as u64));
        Ok(Self {
            path: path.into(),
            handle: fs::File::open(path).map_err(at(path))?,
            lock: Some(lock),
        })
    }

    /// A directory that is there, and that others use too. Its files may have any names, and those
    /// that are opened rather than created can only be read.
    pub fn visit(path: &Path) -> Result<Self> {
        Ok(Self { path: path.into(), handle: fs::File::open(path).map_err(at(path))?, lock: None })
    }

    fn path_of(&self, name: &str) -> Result<PathBuf> {
        let plain = |byte: u8| byte.is_ascii_alphanumeric() || b".-_@#$".contains(&byte);
        let odd = self.lock.is_some() && (name.starts_with('.') || !name.bytes().all(plain));
        if name.is_empty() || name.contains('/') || odd {
            let message = format!("{name:?} is not a name for a file of the data directory");
            return Err(Error::new(ErrorKind::Invalid, message));
        }
        Ok(self.path.join(name))
    }

    fn file(&self, name: &str, options: &OpenOptions) -> Result<Box<dyn File>> {
        let path = self.path_of(name)?;
        Ok(Box::new(DiskFile { file: options.open(&path).map_err(at(&path))?, path }))
    }
}

impl Drop for Directory {
    fn drop(&mut self) {
        // Closing is not enough: a child between fork and exec shares the descriptor.
        let _ = self.lock.as_ref().map(fs::File::unlock);
    }
}

fn options() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.read(true).write(true).mode(0o600);
    options
}

/// Makes an empty file. If root makes it, it goes to the owner of its directory, whose server must
/// still be able to open the region after a command that was run with `sudo`.
///
/// # Errors
/// It is not there, and cannot be made.
pub fn create_if_absent(path: &Path) -> Result<()> {
    let file = match options().create_new(true).open(path) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => return Ok(()),
        made => made.map_err(at(path))?,
    };
    give_to_parents_owner(&file, path);
    Ok(())
}

fn give_to_parents_owner(file: &fs::File, path: &Path) {
    if rustix::process::geteuid().is_root()
        && let Ok(directory) = fs::metadata(path.with_file_name("."))
        && directory.uid() != 0
    {
        // A container or a network file system may refuse, and root can go on all the same.
        let _ = fchown(file, Some(directory.uid()), Some(directory.gid()));
    }
}

fn at(path: &Path) -> impl Fn(io::Error) -> Error {
    move |error| Error::from(error).at(path.display())
}

/// A commit is only as durable as the entries that lead to its directory.
fn create_durably(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        // Whoever made it may not have synced. Its parent may be unreadable, or on a read-only disk.
        let _ = fs::File::open(path.join("..")).and_then(|parent| parent.sync_all());
        return Ok(());
    }
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty());
    let parent = parent.unwrap_or(Path::new("."));
    create_durably(parent)?;
    DirBuilder::new().mode(0o700).recursive(true).create(path)?;
    let no_link = rustix::fs::OFlags::NOFOLLOW.bits() as i32;
    give_to_parents_owner(&OpenOptions::new().read(true).custom_flags(no_link).open(path)?, path);
    fs::File::open(parent)?.sync_all()
}

fn this_process() -> String {
    let words: Vec<_> = std::env::args_os().map(|word| word.display().to_string()).collect();
    let command: String = words.join(" ").chars().filter(|c| !c.is_control()).take(200).collect();
    format!("process {} ({command})\n", std::process::id())
}

fn in_use(directory: &Path, lock_path: &Path) -> Error {
    let text = fs::read_to_string(lock_path).unwrap_or_default();
    let holder = text.lines().next().unwrap_or("another process");
    let directory = directory.display();
    Error::new(ErrorKind::InUse, format!("the region in {directory} is in use by {holder}"))
}

impl Storage for Directory {
    fn open(&self, name: &str) -> Result<Box<dyn File>> {
        self.file(name, options().write(self.lock.is_some()))
    }

    fn create(&self, name: &str) -> Result<Box<dyn File>> {
        create_if_absent(&self.path_of(name)?)?;
        self.file(name, options().truncate(true))
    }

    fn rename(&self, from: &str, to: &str) -> Result<()> {
        let from = self.path_of(from)?;
        fs::rename(&from, self.path_of(to)?).map_err(at(&from))
    }

    fn remove(&self, name: &str) -> Result<()> {
        let path = self.path_of(name)?;
        fs::remove_file(&path).map_err(at(&path))
    }

    fn list(&self) -> Result<Vec<String>> {
        let mut names = Vec::new();
        for entry in fs::read_dir(&self.path).map_err(at(&self.path))? {
            names.extend(entry.map_err(at(&self.path))?.file_name().into_string());
        }
        Ok(names)
    }

    fn sync(&self) -> Result<()> {
        self.handle.sync_all().map_err(sync_failed(&self.path))
    }
}

/// Always `Io`, even for want of space: callers retry after `NoSpace`, and must not after this.
fn sync_failed(path: &Path) -> impl Fn(io::Error) -> Error {
    move |error| Error::new(ErrorKind::Io, format!("{}: sync failed: {error}", path.display()))
}

struct DiskFile {
    file: fs::File,
    path: PathBuf,
}

/// A write of this size is part of a load or a checkpoint, which a sync will follow.
const BULK_BYTES: usize = 256 << 10;

/// Lets the device work while the rest is still being prepared. This waits for nothing, so it
/// leaves any failure for the sync to report.
#[allow(unsafe_code)]
fn start_writeback(file: &fs::File, offset: u64, length: usize) {
    const SYNC_FILE_RANGE_WRITE: u32 = 2;
    // SAFETY: this is the C library's signature, and the function touches no memory.
    unsafe extern "C" {
        safe fn sync_file_range(file: BorrowedFd<'_>, offset: i64, length: i64, flags: u32) -> i32;
    }
    sync_file_range(file.as_fd(), offset as i64, length as i64, SYNC_FILE_RANGE_WRITE);
}

impl File for DiskFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        self.file.read_exact_at(buffer, offset).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => {
                let end = offset.saturating_add(buffer.len() as u64);
                let message = format!("the file is cut short: it ends before byte {end}");
                Error::new(ErrorKind::Damaged, message).at(self.path.display())
            }
            _ => at(&self.path)(error),
        })
    }

    fn try_read_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        match preadv2(&self.file, &mut [IoSliceMut::new(buffer)], offset, ReadWriteFlags::NOWAIT) {
            Ok(length) if length == buffer.len() => Ok(()),
            Ok(_) | Err(Errno::AGAIN) => Err(Error::new(ErrorKind::WouldBlock, "not in memory")),
            // The file system cannot tell, or has an error that a plain read will report.
            Err(_) => self.read_at(buffer, offset),
        }
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> Result<()> {
        self.file.write_all_at(bytes, offset).map_err(at(&self.path))?;
        if bytes.len() >= BULK_BYTES {
            start_writeback(&self.file, offset, bytes.len());
        }
        Ok(())
    }

    fn size(&self) -> Result<u64> {
        Ok(self.file.metadata().map_err(at(&self.path))?.len())
    }

    fn set_size(&self, size: u64) -> Result<()> {
        self.file.set_len(size).map_err(at(&self.path))
    }

    fn sync(&self) -> Result<()> {
        // Linux keeps the pages that it failed to write, marked clean. Dropping them makes the next
        // run recover from what the disk really has.
        let forget = |_: &io::Error| _ = fadvise(&self.file, 0, None, Advice::DontNeed);
        self.file.sync_data().inspect_err(forget).map_err(sync_failed(&self.path))
    }
}

/// Copies a file into memory, and returns a path to the copy that this process has never used and
/// that lasts until it ends. It suits a library, where the temporary directory may forbid running.
pub fn private_copy(file: &mut fs::File) -> Result<PathBuf> {
    let memory = rustix::fs::memfd_create("filectl-plugin", rustix::fs::MemfdFlags::CLOEXEC);
    let mut copy = fs::File::from(memory.map_err(io::Error::from)?);
    io::copy(file, &mut copy)?;
    Ok(format!("/proc/self/fd/{}", copy.into_raw_fd()).into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_second_taker_is_told_who_has_the_directory() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a/b");
        let first = Directory::take(&path).unwrap();
        let error = Directory::take(&path).err().unwrap();
        assert_eq!(error.kind(), ErrorKind::InUse);
        assert!(error.message().contains(&format!("process {}", std::process::id())), "{error}");
        drop(first);
        assert!(Directory::take(&path).is_ok());
    }

    #[test]
    fn new_files_belong_to_the_owner_of_the_directory() {
        let folder = tempfile::tempdir().unwrap();
        // Only root can give it away, and only root could leave files of another owner in it.
        let _ = std::os::unix::fs::chown(&folder, Some(54321), None);
        Directory::take(folder.path()).unwrap().create("f").unwrap();
        let owner = |name| fs::metadata(folder.path().join(name)).unwrap().uid();
        Directory::take(&folder.path().join("journals")).unwrap();
        assert_eq!([owner("f"), owner(LOCK_FILE), owner("journals")], [owner("."); 3]);
    }

    #[test]
    fn names_cannot_leave_the_directory() {
        let folder = tempfile::tempdir().unwrap();
        let directory = Directory::take(&folder.path().join("data")).unwrap();
        for name in ["../x", "..", "", "/etc/x", "a/b", ".hidden"] {
            assert_eq!(directory.create(name).err().unwrap().kind(), ErrorKind::Invalid, "{name}");
        }
    }

    #[test]
    fn a_short_file_is_damage_with_its_place() {
        let folder = tempfile::tempdir().unwrap();
        let file = Directory::take(folder.path()).unwrap().create("f").unwrap();
        file.write_at(b"abcd", 0).unwrap();
        let mut bytes = [0; 3];
        file.try_read_at(&mut bytes, 1).unwrap();
        assert_eq!(&bytes, b"bcd");
        let error = file.read_at(&mut bytes, 2).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Damaged);
        assert!(error.message().ends_with("f: the file is cut short: it ends before byte 5"));
    }
}
