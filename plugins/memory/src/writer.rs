//! Changing a table. All that can fail or take long comes before the few stores that readers see.

use crate::arena::{Arena, HUGE_PAGE_BYTES, PLACE_BITS};
use crate::cells::{Cells, Sample};
use crate::view::{self, HEAD, KEY, MAX_HEIGHT, Node, SEED, SEQUENCE, SIGNATURE, SLOTS, View};
use filectl_plugin::catalog::KeyField;
use filectl_plugin::{Change, Error, ErrorKind, Phase, Result};
use std::collections::{BTreeMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{
    AtomicU64,
    Ordering::{Relaxed, Release},
    fence,
};

const FIRST_SLOTS: usize = 64;
/// How many nodes ahead a hint points.
const HINT_DISTANCE: usize = 6;

/// What only the table's owner knows.
pub struct Writer {
    key: KeyField,
    limit: u64,
    pub records: u64,
    /// The first word that has never been used.
    end: usize,
    /// The first free block of each size. Each holds the place of the next, or 0.
    free: BTreeMap<usize, usize>,
    sample: Sample,
    /// Cells whose memory is still being gathered.
    pub planned: Option<Cells>,
    /// The last nodes to be added, if none has gone since. In a load their keys ascend.
    recent: VecDeque<Node>,
}

pub fn damaged() -> Error {
    Error::new(ErrorKind::Damaged, "the table's memory has been damaged")
}

/// The words that a node takes. Eight sizes to each doubling let freed blocks be used again.
fn block_words(height: usize, length: usize) -> usize {
    let words = height + 2 + length.div_ceil(8);
    words.next_multiple_of(1 << words.ilog2().saturating_sub(3))
}

fn put(words: &[AtomicU64], at: usize, value: usize) {
    words[at].store(value as u64, Relaxed);
}

fn put_record(words: &[AtomicU64], node: Node, height: usize, record: &[u8]) {
    put(words, node, height << 32 | record.len());
    for (word, bytes) in words[node + 1..].iter().zip(record.chunks(8)) {
        word.store(view::word_of(bytes), Relaxed);
    }
}

fn put_slot(slots: &[AtomicU64], slot: u64) {
    let mut at = (slot >> PLACE_BITS) as usize & (slots.len() - 1);
    while slots[at].load(Relaxed) != 0 {
        at = (at + 1) & (slots.len() - 1);
    }
    slots[at].store(slot, Relaxed);
}

/// Empties a slot, and moves back those after it that a probe would no longer reach.
fn clear_slot(slots: &[AtomicU64], mut hole: usize) {
    let (mask, mut at) = (slots.len() - 1, hole);
    loop {
        at = (at + 1) & mask;
        let slot = slots[at].load(Relaxed);
        if slot == 0 {
            return slots[hole].store(0, Relaxed);
        }
        let strayed = at.wrapping_sub((slot >> PLACE_BITS) as usize) & mask;
        if strayed >= at.wrapping_sub(hole) & mask {
            slots[hole].store(slot, Relaxed);
            hole = at;
        }
    }
}

/// Makes stores that no reader may see in part.
fn publish(words: &[AtomicU64], stores: impl FnOnce()) {
    let sequence = words[SEQUENCE].load(Relaxed);
    words[SEQUENCE].store(sequence + 1, Relaxed);
    fence(Release);
    stores();
    words[SEQUENCE].store(sequence + 2, Release);
}

impl Writer {
    /// Lays an empty table out in new memory.
    pub fn new(arena: &Arena, key: KeyField, limit: u64, sample: Sample) -> Self {
        let words = arena.words();
        words[0].store(SIGNATURE, Relaxed);
        put(words, KEY, (key.offset as usize) << 32 | key.length as usize);
        words[SEED].store(RandomState::new().hash_one(0), Relaxed);
        put(words, SLOTS, (HEAD + 1) << 5 | FIRST_SLOTS.ilog2() as usize);
        put(words, view::previous(HEAD), HEAD);
        (0..MAX_HEIGHT).for_each(|level| put(words, view::next(HEAD, level), HEAD));
        let (end, free, recent) = (HEAD + 1 + FIRST_SLOTS, BTreeMap::new(), VecDeque::new());
        Self { key, limit, records: 0, end, free, sample, planned: None, recent }
    }

    pub fn apply(&mut self, arena: &Arena, change: &Change<'_>) -> Result<()> {
        let (view, id) = (View::new(arena.words(), self.key), change.id);
        if change.after.is_some_and(|record| self.key.of(record) != Some(id)) {
            return Err(Error::new(ErrorKind::BadLength, "the record does not hold its key"));
        }
        match (view.find(id).ok_or_else(damaged)?, change.before, change.after) {
            (Some(_), None, _) => Err(Error::new(ErrorKind::Duplicate, "the table has this key")),
            (None, None, Some(record)) => {
                // A backout may pass the limit: others can have taken the room that its DELETE left.
                if self.records >= self.limit && change.phase == Phase::First {
                    let message = format!("the table has its `max_records`, {}", self.limit);
                    return Err(Error::new(ErrorKind::TableFull, message));
                }
                self.make_slot(arena)?;
                self.make_cells(arena, record.len());
                self.relink(arena, id, None, Some(record))
            }
            (None, ..) => Err(Error::new(ErrorKind::NotFound, "the table lacks this key")),
            (Some((slot, node)), _, after) => {
                let (height, length) = measure(&view, node);
                let fits = |new| match Cells::of(&view) {
                    Some(cells) if cells.cell_of(node).is_some() => cells.fits(new),
                    _ => block_words(height, new) == block_words(height, length),
                };
                match after {
                    Some(record) if fits(record.len()) => {
                        publish(view.words, || put_record(view.words, node, height, record));
                        Ok(())
                    }
                    _ => self.relink(arena, id, Some((slot, node)), after),
                }
            }
        }
    }

    /// Takes out a key's old node, if it has one, and puts in a new one, if there is a record.
    fn relink(
        &mut self,
        arena: &Arena,
        key: &[u8],
        old: Option<(usize, Node)>,
        record: Option<&[u8]>,
    ) -> Result<()> {
        let view = View::new(arena.words(), self.key);
        let (hash, cells) = (view.hash(key), Cells::of(&view));
        // One node in four reaches the next level.
        let height = (1 + (hash as u32).trailing_zeros() as usize / 2).min(MAX_HEIGHT);
        let mut place = |length| match cells.and_then(|it| it.vacancy(&view, hash, height, length))
        {
            Some(node) => Ok(node),
            None => self.allocate(arena, block_words(height, length)).map(|at| at + height + 1),
        };
        let new = record.map(|record| place(record.len())).transpose()?;
        let cell_of = |node: Option<Node>| cells.zip(node).and_then(|(it, node)| it.cell_of(node));
        let (old_cell, new_cell) = (cell_of(old.map(|(_, node)| node)), cell_of(new));
        let view = View::new(arena.words(), self.key);
        let (path, slots) = view.below(key).zip(view.slots()).ok_or_else(damaged)?;
        let (words, link) = (view.words, |at: usize| view.words[at].load(Relaxed) as Node);
        if let Some((node, record)) = new.zip(record) {
            put_record(words, node, height, record);
            put(words, view::previous(node), path[0]);
        }
        publish(words, || {
            for (level, &before) in path[..height].iter().enumerate() {
                let after = link(view::next(old.map_or(before, |(_, node)| node), level));
                new.into_iter().for_each(|node| put(words, view::next(node, level), after));
                put(words, view::next(before, level), new.unwrap_or(after));
                if level == 0 {
                    put(words, view::previous(after), new.unwrap_or(before));
                }
            }
            old.into_iter().for_each(|(slot, _)| clear_slot(slots, slot));
            new.into_iter().for_each(|node| put_slot(slots, hash << PLACE_BITS | node as u64));
            cells.zip(old_cell).into_iter().for_each(|(cells, cell)| cells.tag(words, cell, 0));
            cells.zip(new_cell).into_iter().for_each(|(cells, cell)| cells.tag(words, cell, hash));
        });
        match new.filter(|_| old.is_none()) {
            Some(node) => self.hint(words, node, new_cell),
            None => self.recent.clear(),
        }
        if let (Some((_, node)), None) = (old, old_cell) {
            let (block, size) = (node - height - 1, block_words(height, measure(&view, node).1));
            put(words, block, self.free.insert(size, block).unwrap_or(0));
        }
        self.records = self.records + u64::from(new.is_some()) - u64::from(old.is_some());
        Ok(())
    }

    /// Has a node that was added a little earlier point to this new one's cell.
    fn hint(&mut self, words: &[AtomicU64], node: Node, cell: Option<usize>) {
        self.recent.push_back(node);
        let due = self.recent.len() > HINT_DISTANCE;
        if let Some((behind, cell)) = self.recent.pop_front_if(|_| due).zip(cell) {
            let at = view::previous(behind);
            put(words, at, (cell + 1) << PLACE_BITS | view::node_of(words[at].load(Relaxed)));
        }
    }

    /// Gathers a little more memory for the planned cells, so that no one change waits for all of
    /// it. If there is not enough, the table does without them.
    fn make_cells(&mut self, arena: &Arena, length: usize) {
        self.planned = self.planned.or(self.sample.note(length));
        let Some(mut cells) = self.planned.filter(|it| it.words() <= arena.limit() / 2) else {
            return;
        };
        // On a cache line's boundary, so that no group's tags straddle two.
        cells.start = self.end.next_multiple_of(8);
        let end = cells.start + cells.words();
        if arena.grow(end.min(arena.words().len() + HUGE_PAGE_BYTES / 8)).is_err() {
            self.planned = None;
        } else if arena.words().len() >= end {
            (self.end, self.planned) = (end, None);
            publish(arena.words(), || cells.install(arena.words()));
        }
    }

    fn allocate(&mut self, arena: &Arena, size: usize) -> Result<usize> {
        match self.free.get_mut(&size).filter(|first| **first != 0) {
            Some(first) => {
                Ok(std::mem::replace(first, arena.words()[*first].load(Relaxed) as usize))
            }
            None => self.extend(arena, size),
        }
    }

    /// Takes words that are still zero.
    fn extend(&mut self, arena: &Arena, size: usize) -> Result<usize> {
        arena.grow(self.end + size)?;
        self.end += size;
        Ok(self.end - size)
    }

    /// Doubles the slots when half are taken. The old ones are not used again, which at worst
    /// wastes as much as the new ones take.
    fn make_slot(&mut self, arena: &Arena) -> Result<()> {
        let old = View::new(arena.words(), self.key).slots().ok_or_else(damaged)?;
        if (self.records as usize) < old.len() / 2 {
            return Ok(());
        }
        let count = old.len() * 2;
        let start = self.extend(arena, count)?;
        let words = arena.words();
        for slot in old.iter().map(|slot| slot.load(Relaxed)).filter(|&slot| slot != 0) {
            put_slot(&words[start..start + count], slot);
        }
        publish(words, || put(words, SLOTS, start << 5 | count.ilog2() as usize));
        Ok(())
    }
}

/// A node's height, and its record's length.
fn measure(view: &View<'_>, node: Node) -> (usize, usize) {
    let word = view.words[node].load(Relaxed);
    ((word >> 32) as usize, word as u32 as usize)
}
