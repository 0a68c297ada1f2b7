//! A signal in shared memory, which changes when its process says so and when that process dies.
//!
//! Half of it is a robust futex that an idle thread holds. Linux marks such a word as the thread
//! ends, however it ends, and before anybody can see that the process has gone. So a watcher needs
//! no system call and no time-out, and is never late.

#![allow(unsafe_code)]

use rustix::fs::{self, MemfdFlags, SealFlags};
use rustix::mm::{self, MapFlags, ProtFlags};
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::atomic::{
    AtomicU32,
    Ordering::{Acquire, Relaxed, SeqCst},
    fence,
};
use std::sync::mpsc::{Sender, channel};
use std::thread::JoinHandle;

/// The futex, then the number of changes.
type Words = [AtomicU32; 2];
const BYTES: usize = size_of::<Words>();

/// A beacon, as any process sees it.
pub struct Watcher(*const Words);

// SAFETY: the mapping belongs to no thread, and is reached only through atomics.
unsafe impl Send for Watcher {}
// SAFETY: as above.
unsafe impl Sync for Watcher {}

impl Watcher {
    /// Watches the memory that [`Beacon::memory`] gave.
    pub fn new(memory: BorrowedFd<'_>) -> io::Result<Self> {
        let lasting = fs::fcntl_get_seals(memory)?.contains(SealFlags::SHRINK);
        if !lasting || fs::fstat(memory)?.st_size < BYTES as _ {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "the memory holds no beacon"));
        }
        Self::map(memory, ProtFlags::READ)
    }

    fn map(memory: BorrowedFd<'_>, access: ProtFlags) -> io::Result<Self> {
        // SAFETY: a new mapping at an address of the system's choosing disturbs nothing.
        let words =
            unsafe { mm::mmap(std::ptr::null_mut(), BYTES, access, MapFlags::SHARED, memory, 0) };
        Ok(Self(words?.cast()))
    }

    #[inline]
    fn words(&self) -> &Words {
        // SAFETY: they are mapped until `self` is dropped, and the file cannot shrink.
        unsafe { &*self.0 }
    }

    /// The present signal.
    #[inline]
    pub fn signal(&self) -> u64 {
        // Only relaxed loads are allowed on memory that cannot be written.
        let [life, changes] = self.words().each_ref().map(|word| u64::from(word.load(Relaxed)));
        fence(Acquire);
        life << 32 | changes
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        // SAFETY: the mapping is this watcher's, and every borrow of it has ended.
        let _ = unsafe { mm::munmap(self.0.cast_mut().cast(), BYTES) };
    }
}

/// Linux's `robust_list_head`, and the one entry of its ring.
#[repr(C)]
#[derive(Default)]
struct RobustList {
    first: usize,
    /// From an entry to its futex.
    offset: usize,
    pending: usize,
    entry: usize,
}

/// The signalling side. Dropping it looks like death.
pub struct Beacon {
    memory: OwnedFd,
    own: Watcher,
    holder: Option<(Sender<()>, JoinHandle<()>)>,
    /// Linux reads it as the holder ends. It is a vector's, so that it stays where it is.
    _list: Vec<RobustList>,
}

impl Beacon {
    /// A new beacon, which others can only read.
    pub fn new() -> io::Result<Self> {
        let memory =
            fs::memfd_create("filectl-beacon", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?;
        fs::ftruncate(&memory, BYTES as u64)?;
        let own = Watcher::map(memory.as_fd(), ProtFlags::READ | ProtFlags::WRITE)?;
        fs::fcntl_add_seals(
            &memory,
            SealFlags::SHRINK | SealFlags::FUTURE_WRITE | SealFlags::SEAL,
        )?;

        let mut list = vec![RobustList::default()];
        let head = list.as_ptr() as usize;
        let entry = head + std::mem::offset_of!(RobustList, entry);
        list[0] = RobustList {
            first: entry,
            offset: (own.0 as usize).wrapping_sub(entry),
            pending: 0,
            entry: head,
        };
        let ((stop, stopped), (report, reported)) = (channel(), channel());
        let thread = std::thread::Builder::new().name("beacon".into()).spawn(move || {
            // SAFETY: the list and the futex outlast this thread, which takes no robust mutex of
            // the C library's, whose list this replaces.
            let set = unsafe {
                libc::syscall(
                    libc::SYS_set_robust_list,
                    head,
                    std::mem::offset_of!(RobustList, entry),
                )
            };
            let _ = report.send(if set == 0 {
                Ok(rustix::thread::gettid())
            } else {
                Err(io::Error::last_os_error())
            });
            let _ = stopped.recv();
        })?;
        let this = Self { memory, own, holder: Some((stop, thread)), _list: list };
        let holder = reported.recv().map_err(io::Error::other)??;
        this.own.words()[0].store(holder.as_raw_pid().cast_unsigned(), SeqCst);
        Ok(this)
    }

    /// What a [`Watcher`] needs.
    pub fn memory(&self) -> BorrowedFd<'_> {
        self.memory.as_fd()
    }

    /// The present signal.
    pub fn signal(&self) -> u64 {
        fence(SeqCst);
        self.own.signal()
    }

    /// Changes the signal.
    pub fn change(&self) {
        self.own.words()[1].fetch_add(1, SeqCst);
    }
}

impl Drop for Beacon {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.holder.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_watcher_sees_a_change_and_the_end_of_the_holder() {
        let beacon = Beacon::new().unwrap();
        let (watcher, first) = (Watcher::new(beacon.memory()).unwrap(), beacon.signal());
        assert_eq!(watcher.signal(), first);
        beacon.change();
        let second = watcher.signal();
        assert!(second != first && second == beacon.signal());
        assert!(rustix::io::pwrite(beacon.memory(), &[0], 0).is_err());
        drop(beacon);
        assert_ne!(watcher.signal(), second);
    }
}
