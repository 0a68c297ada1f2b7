//! Adding and removing entries: splits and merges.

use super::node::total_length;
use super::search::{Path, child};
use super::{Attempt, Forest, Kind, Node, PageId, Shape, TreeId};
use smallvec::SmallVec;
use std::ops::Range;

const PREPARED: &str = "the change was prepared";

type Key = SmallVec<[u8; 64]>;

/// The numbers of the pages that a split put to the right of the original.
type Siblings = SmallVec<[u32; 2]>;

impl Forest {
    #[inline]
    fn cached(&self, page: PageId) -> &Node {
        self.node(page).expect(PREPARED)
    }

    /// Adds an entry without a search if it goes after all others and fits the last leaf.
    #[inline]
    pub fn try_append(&mut self, tree: TreeId, key: &[u8], parts: &[&[u8]]) -> bool {
        let Some(leaf) = self.tree(tree).last_leaf else { return false };
        let page = tree.page(Kind::Leaf, leaf);
        let Ok(node) = self.node(page) else { return false };
        let (count, shape) = (node.count(), self.tree(tree).shape(Kind::Leaf));
        if node.key(count - 1) >= key || !node.fits_another(shape, total_length(parts)) {
            return false;
        }
        self.change(page, |node, shape, buffers| node.insert(shape, buffers, count, parts));
        self.tree_mut(tree).summary.entries += 1;
        true
    }

    /// Overwrites an entry with one search, if it is there and keeps its length.
    #[inline]
    pub fn try_replace(&mut self, tree: TreeId, key: &[u8], parts: &[&[u8]]) -> bool {
        let Ok(Some((leaf, node))) = self.leaf_for(tree, key) else { return false };
        let fits = |&index: &usize| node.entry(index).len() == total_length(parts);
        let Some(index) = node.find(key).filter(fits) else { return false };
        self.change(tree.page(Kind::Leaf, leaf), |node, shape, buffers| {
            node.replace(shape, buffers, index, parts)
        });
        true
    }

    /// Adds or replaces the entry with this key, which is `parts` joined. A
    /// [`find`](Self::find) of the key prepares this.
    pub fn put(&mut self, tree: TreeId, key: &[u8], parts: &[&[u8]]) {
        if self.try_append(tree, key, parts) {
            return;
        }
        let mut path = Path::new();
        let Some((leaf, node)) = self.locate(tree, key, &mut path).expect(PREPARED) else {
            let root = self.create_leaf(tree, parts);
            let summary = &mut self.tree_mut(tree).summary;
            (summary.root, summary.height, summary.entries) = (root, 1, 1);
            return;
        };
        let page = tree.page(Kind::Leaf, leaf);
        let is_last = path.iter().all(|&(number, index)| {
            index + 1 == self.cached(tree.page(Kind::Branch, number)).count()
        });
        let (siblings, appended) = match node.search(key) {
            Ok(index) => {
                self.change(page, |node, shape, buffers| {
                    node.replace(shape, buffers, index, parts)
                });
                (self.split(page, None), false)
            }
            Err(index) => {
                let appended = is_last && index == node.count();
                (self.insert(page, index, parts, appended), appended)
            }
        };
        if is_last {
            self.tree_mut(tree).last_leaf = Some(siblings.last().copied().unwrap_or(leaf));
        }
        self.adopt(page, siblings, path, appended);
    }

    fn create_leaf(&mut self, tree: TreeId, parts: &[&[u8]]) -> u32 {
        let node = Node::single(self.tree(tree).shape(Kind::Leaf), &self.buffers, parts);
        self.create(tree, Kind::Leaf, node)
    }

    /// Inserts into a leaf. An ascending run splits where it is, and so leaves full pages behind.
    fn insert(&mut self, page: PageId, index: usize, parts: &[&[u8]], appended: bool) -> Siblings {
        let (tree, node) = (self.tree(page.tree), self.cached(page));
        let ascending = appended || tree.run == Some((page.number, index));
        let at_end = index == node.count();
        let shape = tree.shape(Kind::Leaf);
        let (siblings, run) =
            if ascending && at_end && !node.fits_another(shape, total_length(parts)) {
                let sibling = self.create_leaf(page.tree, parts);
                (Siblings::from_slice(&[sibling]), (sibling, 1))
            } else {
                self.change(page, |node, shape, buffers| node.insert(shape, buffers, index, parts));
                let cut = (ascending && !at_end).then_some(index + 1);
                (self.split(page, cut), (page.number, index + 1))
            };
        let tree = self.tree_mut(page.tree);
        tree.summary.entries += 1;
        tree.run = Some(run);
        siblings
    }

    /// Splits a page that holds more than fits, before the entry `cut` if one is given.
    fn split(&mut self, page: PageId, cut: Option<usize>) -> Siblings {
        let (shape, node) = (self.tree(page.tree).shape(page.kind), self.cached(page));
        if node.fits(shape, node.all()) {
            return Siblings::new();
        }
        let mut ranges = Vec::new();
        partition(node, shape, node.all(), cut, &mut ranges);
        let piece = |range: Range<usize>| {
            let runs: Vec<_> = node.runs(range.clone()).collect();
            Node::new(shape, &self.buffers, &runs, &[node.data(range)])
        };
        let mut pieces: Vec<_> = ranges.into_iter().map(piece).collect();
        self.overwrite(page, pieces.remove(0));
        self.tree_mut(page.tree).summary.splits += u64::from(page.kind == Kind::Leaf);
        pieces.into_iter().map(|piece| self.create(page.tree, page.kind, piece)).collect()
    }

    fn overwrite(&mut self, page: PageId, new: Node) {
        self.change(page, |node, _, buffers| std::mem::replace(node, new).recycle(buffers));
    }

    fn first_key(&self, page: PageId) -> Key {
        Key::from_slice(self.cached(page).key(0))
    }

    /// Enters new siblings of a page in its parent, and so on up the path.
    fn adopt(&mut self, mut page: PageId, mut siblings: Siblings, mut path: Path, appended: bool) {
        while !siblings.is_empty() {
            let (number, index) = path.pop().unwrap_or_else(|| (self.raise_root(page), 0));
            let parent = page.tree.page(Kind::Branch, number);
            if index == 0 {
                // The first key bounds nothing, but must stay below the one that comes after it.
                self.set_first_key(parent, &self.first_key(page));
            }
            for (index, &number) in (index + 1..).zip(&siblings) {
                let key = self.first_key(PageId { number, ..page });
                let parts = [&key[..], &number.to_le_bytes()];
                self.change(parent, |node, shape, buffers| {
                    node.insert(shape, buffers, index, &parts)
                });
            }
            siblings = self.split(parent, appended.then_some(index + 1));
            page = parent;
        }
    }

    fn set_first_key(&mut self, branch: PageId, key: &[u8]) {
        self.change(branch, |node, shape, buffers| {
            let first = child(node, 0).to_le_bytes();
            node.remove(shape, buffers, 0);
            node.insert(shape, buffers, 0, &[key, &first]);
        });
    }

    /// Puts a new root over the old one, and returns its number.
    fn raise_root(&mut self, old: PageId) -> u32 {
        let shape = self.tree(old.tree).shape(Kind::Branch);
        let parts = [self.cached(old).key(0), &old.number.to_le_bytes()];
        let node = Node::single(shape, &self.buffers, &parts);
        let root = self.create(old.tree, Kind::Branch, node);
        let summary = &mut self.tree_mut(old.tree).summary;
        (summary.root, summary.height) = (root, summary.height + 1);
        root
    }

    /// Prepares a [`remove`](Self::remove), and says whether the key is there. The preparation
    /// outlasts puts in the same tree, but not other removals.
    pub fn prepare_remove(&self, tree: TreeId, key: &[u8]) -> Attempt<bool> {
        let mut path = Path::new();
        let Some((_, mut node)) = self.locate(tree, key, &mut path)? else { return Ok(false) };
        let Ok(index) = node.search(key) else { return Ok(false) };
        let (mut kind, mut removed) = (Kind::Leaf, node.entry(index).len());
        while self.tree(tree).shape(kind).is_sparse(node.bytes() - removed)
            && let Some((number, index)) = path.pop()
        {
            let parent = self.node(tree.page(Kind::Branch, number))?;
            if node.count() > 1 {
                for neighbour in index.saturating_sub(1)..parent.count().min(index + 2) {
                    self.node(tree.page(kind, child(parent, neighbour)))?;
                }
            }
            (node, kind, removed) = (parent, Kind::Branch, parent.entry(0).len());
        }
        Ok(true)
    }

    /// Removes the entry with this key, if there is one.
    pub fn remove(&mut self, tree: TreeId, key: &[u8]) {
        let mut path = Path::new();
        let Some((leaf, node)) = self.locate(tree, key, &mut path).expect(PREPARED) else { return };
        let Ok(mut index) = node.search(key) else { return };
        let mut page = tree.page(Kind::Leaf, leaf);
        let state = self.tree_mut(tree);
        state.summary.entries = state.summary.entries.saturating_sub(1);
        state.last_leaf = None;
        loop {
            self.change(page, |node, shape, buffers| node.remove(shape, buffers, index));
            let Some((number, at)) = path.pop() else { return self.lower_root(page) };
            let parent = tree.page(Kind::Branch, number);
            let node = self.cached(page);
            index = if node.count() == 0 {
                self.destroy(page);
                at
            } else if self.tree(tree).shape(page.kind).is_sparse(node.bytes())
                && let Some(right) =
                    (at..at + 2).find(|&right| self.merge(parent, page.kind, right))
            {
                right
            } else {
                return;
            };
            page = parent;
        }
    }

    /// Moves the entries of a parent's child `right` into the child before, if there is room.
    fn merge(&mut self, parent: PageId, kind: Kind, right: usize) -> bool {
        let (branch, shape) = (self.cached(parent), self.tree(parent.tree).shape(kind));
        if right == 0 || right >= branch.count() {
            return false;
        }
        let pages = [right - 1, right].map(|index| parent.tree.page(kind, child(branch, index)));
        let [Ok(low), Ok(high)] = pages.map(|page| self.node(page)) else { return false };
        if !shape.is_roomy(low.count() + high.count(), low.bytes() + high.bytes()) {
            return false;
        }
        // A branch's first key bounds nothing until it stops being first: the parent has the bound.
        let bound = if kind == Kind::Branch { branch.key(right) } else { &[] };
        let parts = [low.data(low.all()), bound, &high.data(high.all())[bound.len()..]];
        let runs: Vec<_> = low.runs(low.all()).chain(high.runs(high.all())).collect();
        let merged = Node::new(shape, &self.buffers, &runs, &parts);
        self.overwrite(pages[0], merged);
        self.destroy(pages[1]);
        true
    }

    /// Drops a root that is empty or has only one child.
    fn lower_root(&mut self, mut root: PageId) {
        while let Ok(node) = self.node(root) {
            let (number, height) = match (node.count(), root.kind) {
                (0, _) => (0, 0),
                (1, Kind::Branch) => (child(node, 0), self.tree(root.tree).summary.height - 1),
                _ => return,
            };
            self.destroy(root);
            let summary = &mut self.tree_mut(root.tree).summary;
            (summary.root, summary.height) = (number, height);
            if height == 0 {
                return;
            }
            root = root.tree.page(Kind::at(height), number);
        }
    }
}

/// Cuts entries into ranges that each fit a page: at `cut`, and then in halves by bytes.
fn partition(
    node: &Node,
    shape: Shape,
    range: Range<usize>,
    cut: Option<usize>,
    ranges: &mut Vec<Range<usize>>,
) {
    if node.fits(shape, range.clone()) {
        return ranges.push(range);
    }
    let half = node.offset(range.start).midpoint(node.offset(range.end));
    let middle = || (range.start + 1..range.end).min_by_key(|&at| node.offset(at).abs_diff(half));
    let cut = cut.or_else(middle).expect("a lone entry fits");
    partition(node, shape, range.start..cut, None, ranges);
    partition(node, shape, cut..range.end, None, ranges);
}
