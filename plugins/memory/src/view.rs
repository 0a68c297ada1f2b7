//! The layout of a table, and searches of it that are safe while it changes.
//!
//! ```text
//! table = header head { node | slots | cells | free }     in words of 8 bytes
//! node  = next[height - 1] .. next[0] (hint << 34 | previous) ^ (height << 32 | length) record
//! slot  = 0 | (hash << 34 | node)
//! ```
//!
//! A node is named by the place marked `^`. The nodes form a skip list in order of key, which is a
//! ring through `HEAD`, and the slots are a hash table with linear probing. `cells` has a quicker
//! way to most nodes of a large table. It scatters them, so a node's hint may give the cell, from 1,
//! of one that lies a little ahead, for a browse to prefetch.

use crate::area::{Area, copy_out};
use crate::arena::{PLACE_BITS, prefetch};
use crate::cells::Cells;
use filectl_plugin::catalog::KeyField;
use smallvec::SmallVec;
use std::cmp::Ordering;
use std::sync::atomic::{
    AtomicU64,
    Ordering::{Acquire, Relaxed},
    fence,
};

/// The first word: a magic number and the version. The next two are the arena's.
pub const SIGNATURE: u64 = u64::from_le_bytes(*b"FCTLTAB\x01");
/// The key's offset, above its length.
pub const KEY: usize = 3;
pub const SEED: usize = 4;
/// Where the slots are, above the logarithm of their number.
pub const SLOTS: usize = 5;
/// Odd while a change is being made, and raised by each.
pub const SEQUENCE: usize = 6;
/// Where the cells are, or 0; how many groups of them there are; and the words in each.
pub const CELLS: usize = 7;
pub const CELL_GROUPS: usize = 8;
pub const CELL_WORDS: usize = 9;
pub const MAX_HEIGHT: usize = 14;
pub const HEAD: usize = 32;

pub type Node = usize;

pub const fn previous(node: Node) -> usize {
    node.wrapping_sub(1)
}

pub const fn next(node: Node, level: usize) -> usize {
    node.wrapping_sub(2 + level)
}

pub const fn node_of(slot: u64) -> Node {
    (slot & ((1 << PLACE_BITS) - 1)) as usize
}

/// Up to 8 bytes as a word, in the order that they have in memory.
#[inline]
pub fn word_of(bytes: &[u8]) -> u64 {
    u64::from_ne_bytes(bytes.try_into().unwrap_or_else(|_| {
        let mut word = [0; 8];
        word[..bytes.len()].copy_from_slice(bytes);
        word
    }))
}

/// The table at one value of its sequence number. A change can make it see any words at all, so
/// its methods check every place, and give `None` for nonsense. What they find counts only if
/// `is_current` afterwards.
pub struct View<'a> {
    pub words: &'a [AtomicU64],
    pub key: KeyField,
    pub sequence: u64,
}

impl<'a> View<'a> {
    #[inline]
    pub fn new(words: &'a [AtomicU64], key: KeyField) -> Self {
        let sequence = words[SEQUENCE].load(Relaxed);
        fence(Acquire);
        Self { words, key, sequence }
    }

    #[inline]
    pub fn is_current(&self) -> bool {
        fence(Acquire);
        self.sequence.is_multiple_of(2) && self.words[SEQUENCE].load(Relaxed) == self.sequence
    }

    #[inline]
    pub fn word(&self, at: usize) -> Option<u64> {
        Some(self.words.get(at)?.load(Relaxed))
    }

    #[inline]
    pub fn link(&self, at: usize) -> Option<Node> {
        self.word(at).map(node_of)
    }

    /// A key's hash, of the width that a slot keeps. It is part of the format, since other builds
    /// read the table.
    #[inline]
    pub fn hash(&self, key: &[u8]) -> u64 {
        let fold = |value: u64| {
            let product = u128::from(value) * 0x9E37_79B9_7F4A_7C15;
            (product >> 64) as u64 ^ product as u64
        };
        let seed = self.words[SEED].load(Relaxed);
        let (words, rest) = key.as_chunks::<8>();
        let hash = words.iter().fold(seed, |hash, &word| fold(hash ^ u64::from_ne_bytes(word)));
        fold(if rest.is_empty() { hash } else { fold(hash ^ word_of(rest)) }) >> PLACE_BITS
    }

    #[inline]
    pub fn slots(&self) -> Option<&'a [AtomicU64]> {
        let word = self.word(SLOTS)?;
        self.words.get((word >> 5) as usize..)?.get(..1 << (word & 31))
    }

    /// The first slot and node with this hash that `is_it` accepts.
    #[inline]
    fn probe(
        &self,
        hash: u64,
        mut is_it: impl FnMut(Node) -> Option<bool>,
    ) -> Option<Option<(usize, Node)>> {
        let slots = self.slots()?;
        for distance in 0..slots.len() {
            let at = (hash as usize + distance) & (slots.len() - 1);
            let slot = slots[at].load(Relaxed);
            if slot == 0 {
                return Some(None);
            } else if slot >> PLACE_BITS == hash && is_it(node_of(slot))? {
                return Some(Some((at, node_of(slot))));
            }
        }
        None
    }

    pub fn find(&self, key: &[u8]) -> Option<Option<(usize, Node)>> {
        self.probe(self.hash(key), |node| self.compare(node, key).map(Ordering::is_eq))
    }

    /// The node with this key's hash that `is_it` accepts, by the quickest way.
    #[inline(always)]
    fn look_up(
        &self,
        key: &[u8],
        mut is_it: impl FnMut(Node) -> Option<bool>,
    ) -> Option<Option<Node>> {
        let hash = self.hash(key);
        match Cells::of(self).and_then(|cells| cells.guess(self, hash)) {
            Some(node) if is_it(node)? => Some(Some(node)),
            _ => Some(self.probe(hash, is_it)?.map(|(_, node)| node)),
        }
    }

    /// Returns the length of the record that has this key, and copies it if the area has room.
    #[inline(always)]
    pub fn fetch(&self, key: &[u8], area: &mut (impl Area + ?Sized)) -> Option<Option<usize>> {
        let mut length = 0;
        let found = self.look_up(
            key,
            #[inline(always)]
            |node| {
                length = self.copy(node, area)?;
                match area.room(length).get(..length) {
                    Some(record) => Some(self.key.of(record) == Some(key)),
                    None => self.compare(node, key).map(Ordering::is_eq),
                }
            },
        )?;
        Some(found.map(|_| length))
    }

    /// Starts to fetch the node that this one's hint names.
    #[inline]
    pub fn look_ahead(&self, node: Node) {
        let hint = self.word(previous(node)).unwrap_or(0) >> PLACE_BITS;
        let ahead = Cells::of(self).and_then(|cells| cells.hinted(hint));
        ahead.and_then(|node| self.words.get(next(node, 0)..)).into_iter().for_each(prefetch);
    }

    /// Returns the length of a node's record, and copies it if the area has room.
    #[inline(always)]
    pub fn copy(&self, node: Node, area: &mut (impl Area + ?Sized)) -> Option<usize> {
        let rest = self.words.get(node..)?;
        prefetch(rest);
        let length = rest.first()?.load(Relaxed) as u32 as usize;
        let words = rest[1..].get(..length.div_ceil(8))?;
        let area = area.room(length);
        if length <= area.len() {
            copy_out(words, area);
        }
        (length >= self.key.end()).then_some(length)
    }

    /// How a node's key compares with `key`, which may be of any length.
    fn compare(&self, node: Node, key: &[u8]) -> Option<Ordering> {
        let (start, end) = (self.key.offset as usize, self.key.end());
        let words = self.words.get(node + 1..)?.get(start / 8..end.div_ceil(8))?;
        let bytes: SmallVec<[_; 8]> =
            words.iter().map(|word| word.load(Relaxed).to_ne_bytes()).collect();
        Some(bytes.as_flattened()[start % 8..][..end - start].cmp(key))
    }

    /// At each level, the last node whose key is below `key`.
    pub fn below(&self, key: &[u8]) -> Option<[Node; MAX_HEIGHT]> {
        let (mut path, mut node) = ([HEAD; MAX_HEIGHT], HEAD);
        for level in (0..MAX_HEIGHT).rev() {
            loop {
                let ahead = self.link(next(node, level))?;
                if ahead == HEAD || self.compare(ahead, key)?.is_ge() {
                    break;
                }
                // A change could lead it in a circle.
                node = self.is_current().then_some(ahead)?;
            }
            path[level] = node;
        }
        Some(path)
    }

    /// The node beside this one.
    #[inline]
    pub fn step(&self, node: Node, backward: bool) -> Option<Node> {
        self.link(if backward { previous(node) } else { next(node, 0) })
    }

    /// The first node that a scan from `key` meets, or `HEAD`.
    pub fn seek(&self, key: &[u8], inclusive: bool, backward: bool) -> Option<Node> {
        match self.look_up(key, |node| self.compare(node, key).map(Ordering::is_eq))? {
            Some(node) if inclusive => Some(node),
            Some(node) => self.step(node, backward),
            None if backward => Some(self.below(key)?[0]),
            None => self.step(self.below(key)?[0], false),
        }
    }
}
