//! Shared memory as a growing array of atomic words, which never moves.

#![allow(unsafe_code)]

use filectl_plugin::{Error, ErrorKind, Result};
use rustix::fs::{self, FallocateFlags, MemfdFlags, SealFlags};
use rustix::mm::{self, MapFlags, ProtFlags};
use std::ffi::c_void;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::atomic::{
    AtomicU64,
    Ordering::{Relaxed, Release},
    fence,
};

/// The word that says how many words there are. It only rises, and only after the file has.
const SIZE: usize = 1;
/// The word that says how many there can ever be.
const LIMIT: usize = 2;
const FIRST_BYTES: usize = 16 << 10;
pub const HUGE_PAGE_BYTES: usize = 2 << 20;
/// A word's number fits in this many bits.
pub const PLACE_BITS: u32 = 34;
/// `MADV_COLLAPSE`, which not every C library names.
const COLLAPSE: i32 = 25;

pub struct Arena {
    file: OwnedFd,
    /// The address space that was taken, in which the file is mapped at a huge page's boundary.
    reserved: (*mut c_void, usize),
    base: *const AtomicU64,
    limit: usize,
}

// SAFETY: the mapping belongs to no thread, and is reached only through atomics.
unsafe impl Send for Arena {}
// SAFETY: as above.
unsafe impl Sync for Arena {}

fn no_memory(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::NoMemory, format!("there is no memory for the table: {cause}"))
}

pub fn foreign() -> Error {
    Error::new(ErrorKind::Unsupported, "the shared memory holds no table of a known version")
}

/// Starts to fetch the first cache lines of these words, so that their misses overlap.
#[inline]
pub fn prefetch(words: &[AtomicU64]) {
    #[cfg(target_arch = "x86_64")]
    for line in 0..6 {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: every x86-64 processor has SSE, and a prefetch neither reads nor faults.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(words.as_ptr().wrapping_add(8 * line).cast()) }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = words;
}

impl Arena {
    /// New memory of zeros, which may grow to the size of the machine's.
    pub fn create() -> Result<Self> {
        let flags = MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING;
        let file = fs::memfd_create("filectl-table", flags).map_err(no_memory)?;
        fs::fallocate(&file, FallocateFlags::empty(), 0, FIRST_BYTES as u64).map_err(no_memory)?;
        let machine = rustix::system::sysinfo();
        let machine = (machine.totalram + machine.totalswap) * u64::from(machine.mem_unit);
        let mut bytes = machine.min(8 << PLACE_BITS) as usize;
        let this = loop {
            let rounded = bytes.next_multiple_of(HUGE_PAGE_BYTES).max(HUGE_PAGE_BYTES);
            match Self::map(file.try_clone()?, rounded, ProtFlags::READ | ProtFlags::WRITE) {
                // The process may have a limit on its address space.
                Err(_) if bytes > HUGE_PAGE_BYTES => bytes /= 4,
                mapped => break mapped?,
            }
        };
        this.size().store(FIRST_BYTES as u64 / 8, Relaxed);
        this.words()[LIMIT].store(this.limit as u64, Relaxed);
        // Before Linux 5.1 this fails, and the table is not shared.
        let _ = fs::fcntl_add_seals(
            &file,
            SealFlags::SHRINK | SealFlags::FUTURE_WRITE | SealFlags::SEAL,
        );
        Ok(this)
    }

    /// Another process's memory. It must only be loaded from, and with relaxed ordering.
    pub fn attach(file: OwnedFd) -> Result<Self> {
        let mut limit = [0; 8];
        let read = rustix::io::pread(&file, &mut limit, LIMIT as u64 * 8);
        let limit = u64::from_ne_bytes(limit);
        let possible = (FIRST_BYTES as u64 / 8..=1 << PLACE_BITS).contains(&limit);
        if read != Ok(8) || !possible || !is_sealed(&file) {
            return Err(foreign());
        }
        Self::map(file, limit as usize * 8, ProtFlags::READ)
    }

    fn map(file: OwnedFd, bytes: usize, access: ProtFlags) -> Result<Self> {
        let (anywhere, length) = (std::ptr::null_mut(), bytes + HUGE_PAGE_BYTES);
        // SAFETY: a new mapping at an address of the system's choosing disturbs nothing.
        let start =
            unsafe { mm::mmap_anonymous(anywhere, length, ProtFlags::empty(), MapFlags::PRIVATE) };
        let start = start.map_err(no_memory)?;
        let base = start.map_addr(|address| address.next_multiple_of(HUGE_PAGE_BYTES));
        let this = Self { file, reserved: (start, length), base: base.cast(), limit: bytes / 8 };
        // SAFETY: this replaces part of the range that was just reserved.
        unsafe { mm::mmap(base, bytes, access, MapFlags::SHARED | MapFlags::FIXED, &this.file, 0) }
            .map_err(no_memory)?;
        Ok(this)
    }

    #[inline]
    fn size(&self) -> &AtomicU64 {
        // SAFETY: the file has its first page, and cannot shrink.
        unsafe { &*self.base.add(SIZE) }
    }

    /// All the words that there are now.
    #[inline]
    pub fn words(&self) -> &[AtomicU64] {
        let count = (self.size().load(Relaxed) as usize).min(self.limit);
        // SAFETY: that many are mapped, and in the file, until `self` is dropped.
        unsafe { std::slice::from_raw_parts(self.base, count) }
    }

    /// How many words there can ever be.
    pub fn limit(&self) -> usize {
        self.limit
    }

    /// Makes there be at least `count` words. Only the one writer may call this.
    pub fn grow(&self, count: usize) -> Result<()> {
        let (old, wanted) = (self.words().len() * 8, count * 8);
        if wanted <= old {
            return Ok(());
        } else if count > self.limit {
            return Err(no_memory(format_args!("it has reached {} bytes", self.limit * 8)));
        }
        let new = wanted.next_power_of_two().min(wanted.next_multiple_of(HUGE_PAGE_BYTES));
        // Allocating now turns a shortage into an error, where a first touch would get a signal.
        fs::fallocate(&self.file, FallocateFlags::empty(), old as u64, (new - old) as u64)
            .map_err(no_memory)?;
        if new > HUGE_PAGE_BYTES {
            let from = old - old % HUGE_PAGE_BYTES;
            // Huge pages spare a random read its walks of the page table. A refusal does no harm.
            // SAFETY: the range is mapped, and the advice keeps its content.
            unsafe {
                libc::madvise(self.base.byte_add(from).cast_mut().cast(), new - from, COLLAPSE)
            };
        }
        fence(Release);
        self.size().store(new as u64 / 8, Relaxed);
        Ok(())
    }

    /// The memory, if those who get it cannot change it.
    pub fn share(&self) -> Option<BorrowedFd<'_>> {
        is_sealed(&self.file).then(|| self.file.as_fd())
    }
}

fn is_sealed(file: &OwnedFd) -> bool {
    fs::fcntl_get_seals(file)
        .is_ok_and(|seals| seals.contains(SealFlags::SHRINK | SealFlags::FUTURE_WRITE))
}

impl Drop for Arena {
    fn drop(&mut self) {
        // SAFETY: the range is this arena's, and every borrow of it has ended.
        let _ = unsafe { mm::munmap(self.reserved.0, self.reserved.1) };
    }
}
