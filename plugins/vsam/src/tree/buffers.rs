//! The memory of pages: how much is in use, and buffers kept for reuse.

use super::hardware::HugePages;
use parking_lot::Mutex;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const MOST_SPARES: usize = 512;
const LARGEST_SPARE: usize = 64 * 1024;

/// Shared by all spheres. An evicted page's buffer goes to the next page that needs one. Left to
/// the allocator, it would return to the arena of the thread that made it, and each thread's arena
/// could grow to the size of the pool.
#[derive(Default)]
pub(crate) struct Buffers {
    used: AtomicUsize,
    spares: Mutex<VecDeque<Arc<[u8]>>>,
    pub(super) huge_pages: HugePages,
}

impl Buffers {
    /// The bytes that cached pages take.
    #[inline]
    pub fn used(&self) -> usize {
        self.used.load(Relaxed)
    }

    pub(super) fn account(&self, before: usize, after: usize) {
        if before != after {
            self.used.fetch_add(after.wrapping_sub(before), Relaxed);
        }
    }

    /// An unshared buffer of at least this length, with any content.
    pub(super) fn take(&self, length: usize) -> Arc<[u8]> {
        static ZEROS: [u8; LARGEST_SPARE] = [0; _];
        let length = length.next_multiple_of(256);
        let mut spares = self.spares.lock();
        let found = spares.iter().rposition(|spare| spare.len() == length);
        let spare = found.and_then(|at| spares.swap_remove_back(at));
        drop(spares);
        spare.unwrap_or_else(|| {
            let new = ZEROS.get(..length).map_or_else(|| vec![0; length].into(), Arc::from);
            self.huge_pages.note(&new);
            new
        })
    }

    pub(super) fn give(&self, mut buffer: Arc<[u8]>) {
        if buffer.len() <= LARGEST_SPARE && Arc::get_mut(&mut buffer).is_some() {
            let mut spares = self.spares.lock();
            if spares.len() == MOST_SPARES {
                spares.pop_front();
            }
            spares.push_back(buffer);
        }
    }
}
