//! Hints to the processor and the operating system. None of them changes a result.

#![allow(unsafe_code)]

use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::ffi::{c_int, c_void};
use std::ops::Range;
use std::sync::{OnceLock, mpsc};

const HUGE_PAGE_BYTES: usize = 2 << 20;

/// Starts to fetch the first cache lines of these bytes, so that their misses overlap.
#[inline]
pub(super) fn prefetch(bytes: &[u8]) {
    #[cfg(target_arch = "x86_64")]
    for line in 0..(bytes.as_ptr().addr() % 64 + bytes.len()).min(512).div_ceil(64) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: every x86-64 processor has SSE, and a prefetch neither reads nor faults.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(bytes.as_ptr().wrapping_add(64 * line).cast()) }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = bytes;
}

/// Has Linux move the parts of the heap that hold cached pages to huge pages. Without them, finding
/// a record's memory in the page tables costs as much as reading it.
///
/// An arena of the pool's own would get huge pages at once. But pages differ in size, and the
/// allocator keeps them within the budget as sizes come and go, which slabs would not.
#[derive(Default)]
pub(super) struct HugePages {
    /// By huge page of the address space: how many bytes of it have been allocated for the pool.
    filled: Mutex<BTreeMap<usize, usize>>,
    /// A move copies the memory, so a thread of its own asks for it.
    mover: OnceLock<Option<mpsc::SyncSender<Range<usize>>>>,
}

impl HugePages {
    /// Notes a new allocation. A huge page is moved once the heap has grown well past it.
    pub fn note(&self, buffer: &[u8]) {
        const DENSE: usize = HUGE_PAGE_BYTES / 2;
        let (page, mut filled) = (buffer.as_ptr().addr() / HUGE_PAGE_BYTES, self.filled.lock());
        let bytes = filled.entry(page).or_default();
        if *bytes >= DENSE {
            return;
        }
        *bytes += buffer.len();
        let before = page.saturating_sub(1);
        if *bytes >= DENSE && filled.get(&before).is_some_and(|&bytes| bytes >= DENSE) {
            self.request(before * HUGE_PAGE_BYTES..page * HUGE_PAGE_BYTES);
        }
    }

    /// Moves the huge pages that lie wholly within these items.
    pub fn cover<T>(&self, items: &[T]) {
        let Range { start, end } = items.as_ptr_range();
        self.request(
            start.addr().next_multiple_of(HUGE_PAGE_BYTES)..end.addr() & !(HUGE_PAGE_BYTES - 1),
        );
    }

    fn request(&self, addresses: Range<usize>) {
        if !addresses.is_empty()
            && let Some(mover) = self.mover.get_or_init(start_mover)
        {
            let _ = mover.try_send(addresses);
        }
    }
}

/// `None` where the administrator has turned huge pages off.
fn start_mover() -> Option<mpsc::SyncSender<Range<usize>>> {
    const MADV_COLLAPSE: c_int = 25;
    unsafe extern "C" {
        fn madvise(address: *mut c_void, length: usize, advice: c_int) -> c_int;
    }
    let setting = std::fs::read_to_string("/sys/kernel/mm/transparent_hugepage/enabled").ok()?;
    if setting.contains("[never]") {
        return None;
    }
    let (sender, requests) = mpsc::sync_channel::<Range<usize>>(1024);
    let work = move || {
        for addresses in requests {
            let start = std::ptr::without_provenance_mut(addresses.start);
            // SAFETY: this advice keeps the content and the protection of whatever is mapped there.
            // It fails if nothing is, or before Linux 6.1, and then nothing has changed.
            unsafe { madvise(start, addresses.len(), MADV_COLLAPSE) };
        }
    };
    std::thread::Builder::new().name("huge-pages".into()).spawn(work).ok().map(|_| sender)
}
