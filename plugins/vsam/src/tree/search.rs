//! Finding entries, and walking them in order.

use super::{Attempt, Forest, Kind, Miss, Node, TreeId};
use smallvec::SmallVec;
use std::ops::Bound;

/// The branches from the root down: each one's number, and the index of the child taken.
pub(super) type Path = SmallVec<[(u32, usize); 8]>;

/// An entry, and the number of its leaf.
#[derive(Clone, Copy)]
pub(crate) struct Found<'a> {
    pub entry: &'a [u8],
    pub leaf: u32,
}

/// A walk over one tree. After a miss it goes on after the last entry that it visited.
pub(crate) struct Walk<'a> {
    tree: TreeId,
    start: Bound<&'a [u8]>,
    backward: bool,
    visited: Option<Vec<u8>>,
}

/// The page that a branch's entry points to.
#[inline(always)]
pub(crate) fn child(branch: &Node, index: usize) -> u32 {
    u32::from_le_bytes(*branch.entry(index).last_chunk().expect("a branch entry ends in a number"))
}

#[inline]
fn route(branch: &Node, key: &[u8]) -> usize {
    branch.search(key).unwrap_or_else(|after| after.saturating_sub(1))
}

impl Forest {
    /// Goes down to a leaf from a page at this level, by the children that `choose` picks.
    #[inline]
    fn descend(
        &self,
        tree: TreeId,
        (mut number, level): (u32, u8),
        mut choose: impl FnMut(u32, &Node) -> usize,
    ) -> Attempt<(u32, &Node)> {
        for _ in 1..level {
            let branch = self.node(tree.page(Kind::Branch, number))?;
            number = child(branch, choose(number, branch));
        }
        Ok((number, self.node(tree.page(Kind::Leaf, number))?))
    }

    #[inline]
    fn top(&self, tree: TreeId) -> Option<(u32, u8)> {
        let summary = &self.tree(tree).summary;
        (summary.height > 0).then_some((summary.root, summary.height))
    }

    /// The leaf where a key belongs, unless the tree is empty. This extends `path` to it.
    pub(super) fn locate(
        &self,
        tree: TreeId,
        key: &[u8],
        path: &mut Path,
    ) -> Attempt<Option<(u32, &Node)>> {
        let choose = |number, branch: &Node| path_step(path, number, route(branch, key));
        self.top(tree).map(|top| self.descend(tree, top, choose)).transpose()
    }

    /// As [`locate`](Self::locate), with no path.
    #[inline]
    pub(super) fn leaf_for(&self, tree: TreeId, key: &[u8]) -> Attempt<Option<(u32, &Node)>> {
        let descend = |top| self.descend(tree, top, |_, branch| route(branch, key));
        self.top(tree).map(descend).transpose()
    }

    /// The entry with this key. This also prepares a [`put`](Self::put) of that key.
    #[inline(always)]
    pub fn find(&self, tree: TreeId, key: &[u8]) -> Attempt<Option<Found<'_>>> {
        let Some((leaf, node)) = self.leaf_for(tree, key)? else { return Ok(None) };
        Ok(node.find(key).map(|index| Found { entry: node.entry(index), leaf }))
    }

    /// The first entry whose key starts with these bytes.
    pub fn first_with_prefix(&self, tree: TreeId, prefix: &[u8]) -> Attempt<Option<&[u8]>> {
        let mut first = None;
        Walk::new(tree, Bound::Included(prefix), false).run(self, |found| {
            first = Some(found.entry);
            Ok(false)
        })?;
        let key = self.tree(tree).shape(Kind::Leaf).key();
        Ok(first.filter(|entry| entry[key].starts_with(prefix)))
    }
}

fn path_step(path: &mut Path, number: u32, index: usize) -> usize {
    path.push((number, index));
    index
}

impl<'a> Walk<'a> {
    pub fn new(tree: TreeId, start: Bound<&'a [u8]>, backward: bool) -> Self {
        Self { tree, start, backward, visited: None }
    }

    /// Visits entries until `visit` returns false or the tree ends. If `visit` misses, it gets the
    /// same entry next time.
    #[inline]
    pub fn run<'f>(
        &mut self,
        forest: &'f Forest,
        mut visit: impl FnMut(Found<'f>) -> Attempt<bool>,
    ) -> Attempt<()> {
        let mut last = None;
        let outcome = self.walk(forest, |found| {
            let more = visit(found)?;
            last = Some(found.entry);
            Ok(more)
        });
        outcome.map_err(|miss| {
            if let Some(entry) = last {
                let key = &entry[forest.tree(self.tree).shape(Kind::Leaf).key()];
                key.clone_into(self.visited.get_or_insert_default());
            }
            Miss { progressed: last.is_some(), ..miss }
        })
    }

    #[inline]
    fn walk<'f>(
        &self,
        forest: &'f Forest,
        mut visit: impl FnMut(Found<'f>) -> Attempt<bool>,
    ) -> Attempt<()> {
        let start = self.visited.as_deref().map_or(self.start, Bound::Excluded);
        let mut path = Path::new();
        let first = match start {
            Bound::Included(key) | Bound::Excluded(key) => {
                forest.locate(self.tree, key, &mut path)?
            }
            Bound::Unbounded => {
                forest.top(self.tree).map(|top| self.enter(forest, top, &mut path)).transpose()?
            }
        };
        let Some((mut leaf, mut node)) = first else { return Ok(()) };
        let cut = |key, past| node.search(key).map_or_else(|at| at, |at| at + usize::from(past));
        let mut indexes = match (start, self.backward) {
            (Bound::Unbounded, _) => node.all(),
            (Bound::Included(key), false) => cut(key, false)..node.count(),
            (Bound::Excluded(key), false) => cut(key, true)..node.count(),
            (Bound::Included(key), true) => 0..cut(key, true),
            (Bound::Excluded(key), true) => 0..cut(key, false),
        };
        loop {
            while let Some(index) = if self.backward { indexes.next_back() } else { indexes.next() }
            {
                if !visit(Found { entry: node.entry(index), leaf })? {
                    return Ok(());
                }
            }
            let Some(next) = self.next_leaf(forest, &mut path)? else { return Ok(()) };
            (leaf, node) = next;
            indexes = node.all();
        }
    }

    /// The nearest leaf under a page.
    fn enter<'f>(
        &self,
        forest: &'f Forest,
        from: (u32, u8),
        path: &mut Path,
    ) -> Attempt<(u32, &'f Node)> {
        forest.descend(self.tree, from, |number, branch| {
            path_step(path, number, if self.backward { branch.count() - 1 } else { 0 })
        })
    }

    fn next_leaf<'f>(
        &self,
        forest: &'f Forest,
        path: &mut Path,
    ) -> Attempt<Option<(u32, &'f Node)>> {
        while let Some((number, index)) = path.pop() {
            let branch = forest.node(self.tree.page(Kind::Branch, number))?;
            let next = if self.backward { index.wrapping_sub(1) } else { index + 1 };
            if next < branch.count() {
                path.push((number, next));
                let level = forest.tree(self.tree).summary.height - path.len() as u8;
                return self.enter(forest, (child(branch, next), level), path).map(Some);
            }
        }
        Ok(None)
    }
}
