//! Which sectors of the file are free. This is never stored: it is all that the page map of the
//! last checkpoint does not reach.

use super::{Place, SECTOR, header};
use std::collections::{BTreeMap, BTreeSet};

const FIRST_SECTOR: u64 = header::LENGTH / SECTOR;

/// Free extents. All quantities are in sectors.
#[derive(Default)]
pub(crate) struct Space {
    by_start: BTreeMap<u64, u64>,
    by_length: BTreeSet<(u64, u64)>,
    free: u64,
    /// All from here on is free too, but needs the file to grow.
    end: u64,
    /// How far the file is known to have grown.
    written: u64,
    /// Where the last allocation ended.
    cursor: u64,
}

impl Space {
    /// The space of a file that has only its header.
    pub fn empty() -> Self {
        Self { end: FIRST_SECTOR, written: FIRST_SECTOR, ..Self::default() }
    }

    /// The space that these blocks leave in a file of this many bytes.
    ///
    /// # Errors
    /// What is wrong with a block that lies outside the file or over another.
    pub fn around(size: u64, used: impl Iterator<Item = Place>) -> Result<Self, String> {
        let end = (size / SECTOR).max(FIRST_SECTOR);
        let mut taken = vec![0u64; end.div_ceil(64) as usize];
        for place in used {
            let (sectors, offset) =
                (place.sector()..place.sector() + place.sectors(), place.offset());
            if sectors.start < FIRST_SECTOR || sectors.end > end {
                return Err(format!("the block at byte {offset} is outside its {size} bytes"));
            }
            // A word at a time, here and below: a hot swap waits for this.
            let mut sector = sectors.start;
            while sector < sectors.end {
                let count = (sectors.end - sector).min(64 - sector % 64);
                let bits = u64::MAX >> (64 - count) << (sector % 64);
                let word = &mut taken[(sector / 64) as usize];
                if *word & bits != 0 {
                    return Err(format!("the block at byte {offset} overlaps another"));
                }
                *word |= bits;
                sector += count;
            }
        }
        let mut space = Self { end, written: end, ..Self::default() };
        let mut start = FIRST_SECTOR;
        for (first, mut word) in (0..).step_by(64).zip(taken) {
            while word != 0 {
                let low = word.trailing_zeros();
                let high = low + (word >> low).trailing_ones();
                space.insert(start, first + u64::from(low) - start);
                start = first + u64::from(high);
                word &= u64::MAX.unbounded_shl(high);
            }
        }
        space.insert(start, end - start);
        Ok(space)
    }

    /// How much is kept free for checkpoints: a 32nd of the file, from 32 KiB to 8 MiB.
    fn reserve(&self) -> u64 {
        (self.end / 32).clamp(64, 16 * 1024) / 8 * 8
    }

    /// How much the reserve is short of.
    pub fn shortfall(&self) -> u64 {
        self.reserve().saturating_sub(self.free)
    }

    /// Takes `length` sectors. The file grows only if no hole will do.
    pub fn allocate(&mut self, length: u64, spare_reserve: bool) -> u64 {
        let may_fill = !spare_reserve || self.free >= self.reserve() + length;
        let hole = self.find_hole(length).filter(|_| may_fill);
        let Some((hole_length, start)) = hole else { return self.grow(length) };
        self.remove(start, hole_length);
        self.insert(start + length, hole_length - length);
        self.cursor = start + length;
        start
    }

    /// The rest of the hole last used, so that writes are adjacent. Failing that, the smallest that
    /// will do, so that large holes are left for large blocks.
    fn find_hole(&self, length: u64) -> Option<(u64, u64)> {
        let next = self.by_start.get(&self.cursor).map(|&hole| (hole, self.cursor));
        next.filter(|&(hole, _)| hole >= length)
            .or_else(|| self.by_length.range((length, 0)..).next().copied())
    }

    /// Takes sectors at the end of the file.
    pub fn grow(&mut self, length: u64) -> u64 {
        self.end += length;
        self.end - length
    }

    pub fn note_written(&mut self, end: u64) {
        self.written = self.written.max(end);
    }

    pub fn written(&self) -> u64 {
        self.written
    }

    pub fn release(&mut self, mut start: u64, length: u64) {
        let mut end = start + length;
        if let Some((&before, &hole)) = self.by_start.range(..start).next_back()
            && before + hole == start
        {
            self.remove(before, hole);
            start = before;
        }
        if let Some(&hole) = self.by_start.get(&end) {
            self.remove(end, hole);
            end += hole;
        }
        // Space that a failed write could not add to the file is no hole.
        if end == self.end {
            end = self.written.clamp(start, end);
            self.end = end;
        }
        self.insert(start, end - start);
    }

    fn insert(&mut self, start: u64, length: u64) {
        if length > 0 {
            self.by_start.insert(start, length);
            self.by_length.insert((length, start));
            self.free += length;
        }
    }

    fn remove(&mut self, start: u64, length: u64) {
        self.by_start.remove(&start);
        self.by_length.remove(&(length, start));
        self.free -= length;
    }
}
