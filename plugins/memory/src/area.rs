//! Where a record goes when it is copied out of a table.

use smallvec::SmallVec;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub trait Area {
    /// All of it, grown to this length if it can grow.
    fn room(&mut self, length: usize) -> &mut [u8];
}

impl Area for [u8] {
    #[inline(always)]
    fn room(&mut self, _: usize) -> &mut [u8] {
        self
    }
}

/// An area that grows. Most records need no more room than it has at first.
pub struct Buffer(SmallVec<[u8; 512]>);

impl Buffer {
    #[inline(always)]
    pub fn new() -> Self {
        Self(SmallVec::from_buf([0; _]))
    }
}

impl Area for Buffer {
    #[inline(always)]
    fn room(&mut self, length: usize) -> &mut [u8] {
        if self.0.len() < length {
            self.0.resize(length, 0);
        }
        &mut self.0
    }
}

/// Copies words to the start of an area, in which the last may be cut short.
#[inline(always)]
pub fn copy_out(words: &[AtomicU64], area: &mut [u8]) {
    let (whole, rest) = area.as_chunks_mut::<8>();
    for (bytes, word) in whole.iter_mut().zip(words) {
        *bytes = word.load(Relaxed).to_ne_bytes();
    }
    if let Some(last) = words.get(whole.len()) {
        rest.copy_from_slice(&last.load(Relaxed).to_ne_bytes()[..rest.len()]);
    }
}
