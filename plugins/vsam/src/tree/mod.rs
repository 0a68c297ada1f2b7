//! B+trees of byte strings with fixed-width keys, over a cache of pages.
//!
//! These are textbook B+trees, with three departures:
//!
//! - Pages point to each other by number, through a page map, so writing a page to a new place
//!   does not touch its parent. Leaves have no sibling links: a walk keeps its path.
//! - A page has no least size. It is freed when empty, and merged when it and a neighbour are small.
//! - Nothing here reads the disk. An operation that needs an absent page stops with a [`Miss`], and
//!   its caller fetches the page and tries again. A change is first *prepared*, which may miss, and
//!   then made, which cannot fail.

mod buffers;
mod cache;
mod edit;
mod hardware;
mod map;
mod node;
mod search;
mod shape;
mod shed;
mod snapshot;

pub(crate) use buffers::Buffers;
pub(crate) use cache::{Forest, Wanted};
pub(crate) use node::Node;
pub(crate) use search::{Found, Walk, child};
pub(crate) use shape::Shape;
pub(crate) use snapshot::{Snapshot, StoredMaps};

use map::PageMap;
use std::fmt;

/// Leaves and branches are numbered apart, so that the base's leaves are numbered as VSAM's data
/// control intervals are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Kind {
    Leaf,
    Branch,
}

impl Kind {
    pub const BOTH: [Self; 2] = [Self::Leaf, Self::Branch];

    /// The kind of the pages at this level of a tree, counting leaves as 1.
    #[inline]
    pub fn at(level: u8) -> Self {
        if level > 1 { Self::Branch } else { Self::Leaf }
    }
}

/// A page of a sphere.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PageId {
    pub tree: TreeId,
    pub kind: Kind,
    pub number: u32,
}

impl fmt::Display for PageId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let component = if self.kind == Kind::Leaf { "data" } else { "index" };
        write!(f, "{component} CI {}", self.number)
    }
}

/// A tree's position in its [`Forest`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TreeId(pub u16);

impl TreeId {
    #[inline]
    pub fn page(self, kind: Kind, number: u32) -> PageId {
        PageId { tree: self, kind, number }
    }
}

/// An operation stopped at a page that is not in memory.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Miss {
    pub page: PageId,
    /// It first did some work that it will not have to repeat.
    pub progressed: bool,
}

pub(crate) type Attempt<T> = Result<T, Miss>;

/// What a checkpoint records about a tree, beside its page maps.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Summary {
    pub root: u32,
    /// 0 if the tree is empty, and 1 if the root is a leaf.
    pub height: u8,
    pub entries: u64,
    pub splits: u64,
}

/// One tree.
pub(crate) struct Tree {
    /// Names it in messages.
    pub label: std::sync::Arc<str>,
    pub summary: Summary,
    shapes: [Shape; 2],
    maps: [PageMap; 2],
    /// The last leaf, if it is known.
    last_leaf: Option<u32>,
    /// The leaf and the index just after the latest insert, to notice ascending runs.
    run: Option<(u32, usize)>,
}

impl Tree {
    pub fn new(label: &str, leaf: Shape) -> Self {
        let (summary, maps, last_leaf, run) = Default::default();
        Self { label: label.into(), summary, shapes: [leaf, leaf.branch()], maps, last_leaf, run }
    }

    #[inline]
    pub fn shape(&self, kind: Kind) -> Shape {
        self.shapes[kind as usize]
    }

    #[inline]
    pub fn map(&self, kind: Kind) -> &PageMap {
        &self.maps[kind as usize]
    }
}
