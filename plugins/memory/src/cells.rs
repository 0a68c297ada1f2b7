//! A short cut to the records of a large table.
//!
//! The slots of such a table outgrow the processor's caches, so a read would wait for memory twice:
//! for the slot, and then for the record. Instead most nodes lie in cells of one size, in a group
//! that their hash picks, and a tag of one byte tells the cells of a group apart. The tags are
//! few enough to be cached, and the group's memory is on its way while they are read. A node that
//! finds no cell lies elsewhere, and the slots lead to every node either way.
//!
//! ```text
//! cells = tags[groups] cell[16 * groups]
//! tags  = 16 bytes, from the low end of each word: 0, or the low byte of a node's hash
//! ```

use crate::arena::{PLACE_BITS, prefetch};
use crate::view::{CELL_GROUPS, CELL_WORDS, CELLS, Node, View};
use filectl_plugin::OpenSpec;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const GROUP: usize = 16;
/// How many records a group is meant for. About one record in fifteen then finds no cell.
const RECORDS_IN_GROUP: u64 = 13;
/// The highest node that a cell takes.
const HEIGHT: usize = 3;
/// A smaller table stays in the caches with its slots.
const LEAST_BYTES: u64 = 16 << 20;
const SAMPLE: usize = 64;

#[derive(Clone, Copy)]
pub struct Cells {
    pub start: usize,
    groups: usize,
    cell_words: usize,
}

/// Judges from a table's first records whether cells suit it. A cluster's RECORDSIZE is no guide,
/// as records may be far shorter.
pub struct Sample {
    /// What the load is expected to bring.
    records: u64,
    stored_bytes: u64,
    lengths: Vec<u64>,
}

impl Sample {
    pub fn new(spec: &OpenSpec, limit: u64) -> Self {
        let records = spec.expected_records.min(limit);
        let share = records as f64 / spec.expected_records.max(1) as f64;
        let stored_bytes = (spec.expected_bytes as f64 * share) as u64;
        Self { records, stored_bytes, lengths: Vec::new() }
    }

    /// Notes a new record. The last of the sample gives cells, unless the table will be small, or
    /// its records would leave much of them empty.
    pub fn note(&mut self, length: usize) -> Option<Cells> {
        if self.lengths.len() == SAMPLE || self.stored_bytes < LEAST_BYTES {
            return None;
        }
        self.lengths.push(length as u64);
        let longest = *self.lengths.iter().max().filter(|_| self.lengths.len() == SAMPLE)?;
        let alike = self.lengths.iter().sum::<u64>() >= longest * SAMPLE as u64 * 3 / 4;
        // The upper bound holds even if the first records are not typical.
        let bounds = LEAST_BYTES..=self.stored_bytes.saturating_add(self.stored_bytes / 4);
        (alike && bounds.contains(&self.records.saturating_mul(longest)))
            .then(|| Cells::new(self.records, longest as usize))
    }
}

impl Cells {
    pub fn new(records: u64, length: usize) -> Self {
        let groups = records.div_ceil(RECORDS_IN_GROUP) as usize;
        Self { start: 0, groups, cell_words: HEIGHT + 2 + length.div_ceil(8) }
    }

    /// The table's cells, if it has any.
    #[inline]
    pub fn of(view: &View<'_>) -> Option<Self> {
        let start = view.link(CELLS).filter(|&start| start != 0)?;
        // They are cut to sizes whose product cannot overflow.
        let groups = view.word(CELL_GROUPS)? as usize & 0xFFF_FFFF;
        Some(Self { start, groups, cell_words: view.word(CELL_WORDS)? as usize & 0xFFF_FFFF })
    }

    /// Makes them the table's.
    pub fn install(self, words: &[AtomicU64]) {
        for (at, value) in
            [(CELLS, self.start), (CELL_GROUPS, self.groups), (CELL_WORDS, self.cell_words)]
        {
            words[at].store(value as u64, Relaxed);
        }
    }

    pub fn words(self) -> usize {
        self.groups * (2 + GROUP * self.cell_words)
    }

    #[inline]
    fn node(self, cell: usize) -> Node {
        self.start + 2 * self.groups + cell * self.cell_words + HEIGHT + 1
    }

    /// The cell that a node with this hash takes if it is free.
    #[inline]
    fn home(self, hash: u64) -> usize {
        (hash as usize * GROUP * self.groups) >> (u64::BITS - PLACE_BITS)
    }

    /// The first cell of a group that has this tag.
    #[inline]
    fn tagged(self, view: &View<'_>, group: usize, tag: u8) -> Option<usize> {
        const ONES: u128 = u128::MAX / 0xFF;
        let half = |half| view.word(self.start + 2 * group + half).map(u128::from);
        let differences = (half(0)? | half(1)? << 64) ^ u128::from_ne_bytes([tag; GROUP]);
        let zeros = differences.wrapping_sub(ONES) & !differences & (ONES << 7);
        (zeros != 0).then(|| group * GROUP + zeros.trailing_zeros() as usize / 8)
    }

    /// The one node in a cell that may have a key with this hash.
    #[inline]
    pub fn guess(self, view: &View<'_>, hash: u64) -> Option<Node> {
        let (home, tag) = (self.home(hash), Some(hash as u8).filter(|&tag| tag != 0)?);
        // Half of the nodes are at home, and most others lie near enough to share its page.
        prefetch(view.words.get(self.node(home)..)?);
        self.tagged(view, home / GROUP, tag).map(|cell| self.node(cell))
    }

    /// Where a new node may lie.
    pub fn vacancy(self, view: &View<'_>, hash: u64, height: usize, bytes: usize) -> Option<Node> {
        let (home, tag) = (self.home(hash), hash as u8);
        let distinct = tag != 0 && self.tagged(view, home / GROUP, tag).is_none();
        if !distinct || height > HEIGHT || !self.fits(bytes) {
            return None;
        }
        let is_free = |cell: &usize| {
            view.word(self.start + cell / 8).is_some_and(|tags| tags.to_le_bytes()[cell % 8] == 0)
        };
        let group = (home - home % GROUP..).take(GROUP);
        group.filter(is_free).min_by_key(|cell| cell.abs_diff(home)).map(|cell| self.node(cell))
    }

    pub fn fits(self, bytes: usize) -> bool {
        HEIGHT + 2 + bytes.div_ceil(8) <= self.cell_words
    }

    /// The number of a node's cell, if it lies in one.
    pub fn cell_of(self, node: Node) -> Option<usize> {
        let cell = node.checked_sub(self.node(0))? / self.cell_words;
        (node < self.start + self.words()).then_some(cell)
    }

    /// Gives a cell to a node with this hash, or with 0 frees it.
    pub fn tag(self, words: &[AtomicU64], cell: usize, hash: u64) {
        let (word, shift) = (&words[self.start + cell / 8], cell % 8 * 8);
        word.store(word.load(Relaxed) & !(0xFF << shift) | (hash & 0xFF) << shift, Relaxed);
    }

    /// The node in a cell, of which a browse has been given the number.
    #[inline]
    pub fn hinted(self, hint: u64) -> Option<Node> {
        (hint as usize).checked_sub(1).map(|cell| self.node(cell))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_low_node_just_after_the_cells_is_in_none() {
        let cells = Cells { start: 104, ..Cells::new(13, 300) };
        assert_eq!(cells.cell_of(cells.node(15)), Some(15));
        for height in 1..5 {
            assert_eq!(cells.cell_of(cells.start + cells.words() + height + 1), None);
        }
        assert_eq!(cells.cell_of(cells.start - 1), None);
    }

    #[test]
    fn cells_are_for_many_records_of_much_the_same_length() {
        let plan = |records: u64, megabytes: u64, limit: u64, lengths: &[usize]| {
            let mut spec = OpenSpec::default();
            (spec.expected_records, spec.expected_bytes) = (records, megabytes * 1_000_000);
            let mut sample = Sample::new(&spec, limit);
            let plans = lengths.iter().cycle().take(200).filter_map(|&length| sample.note(length));
            Vec::from_iter(plans.map(|cells| (cells.groups, cells.cell_words)))
        };
        assert_eq!(plan(1_300_000, 110, u64::MAX, &[80, 72]), [(100_000, 15)]);
        assert_eq!(plan(1_300_000, 110, 260_000, &[80]), [(20_000, 15)]);
        assert_eq!(plan(1_300_000, 110, 1000, &[80]), []);
        assert_eq!(plan(5000, 100, u64::MAX, &[80]), []);
        assert_eq!(plan(1_300_000, 110, u64::MAX, &[80, 20]), []);
        assert_eq!(plan(1_300_000, 110, u64::MAX, &[4000]), []);
    }
}
