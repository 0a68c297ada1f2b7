//! A sphere's trees and those of their pages that are in memory.

use super::map::Ledger;
use super::shed::Shedding;
use super::{Attempt, Buffers, Kind, Miss, Node, PageId, PageMap, Shape, Summary, Tree, TreeId};
use crate::disk::{Place, Purpose, Store};
use filectl_plugin::Result;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// What a cached page costs beside its buffer.
const FRAME_OVERHEAD: usize = size_of::<Frame>() + 32;

/// The trees of one sphere.
pub(crate) struct Forest {
    pub(super) trees: Vec<Tree>,
    pub(super) frames: Vec<Option<Frame>>,
    vacant: Vec<usize>,
    /// A bit for each frame that is not clean.
    unwritten: Vec<u64>,
    /// The clock's hand.
    hand: usize,
    pub(super) ledger: Ledger,
    pub(super) buffers: Arc<Buffers>,
    pub(super) shedding: Option<Shedding>,
}

pub(super) struct Frame {
    pub node: Node,
    pub page: PageId,
    pub status: Status,
    referenced: AtomicBool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Status {
    /// The page is as it is on disk.
    Clean,
    /// It is as the latest checkpoint captured it, but that may never be written.
    Captured,
    /// It is as a load's second thread is writing it.
    Shedding,
    Dirty,
}

/// All that it takes to read a page without holding the sphere.
pub(crate) struct Wanted {
    pub page: PageId,
    pub place: Place,
    shape: Shape,
    label: Arc<str>,
}

impl Wanted {
    pub fn new(tree: &Tree, page: PageId) -> Self {
        let place = tree.map(page.kind).place(page.number);
        Self { page, place, shape: tree.shape(page.kind), label: tree.label.clone() }
    }

    pub fn fetch(&self, store: &Store, buffers: &Buffers, may_block: bool) -> Result<Node> {
        store.read(self.place, self, may_block, |bytes| Node::decode(self.shape, buffers, bytes))
    }
}

impl std::fmt::Display for Wanted {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} of {}", self.page, self.label)
    }
}

/// What one sweep of the clock did.
pub(crate) struct Sweep {
    /// The hand came to the last frame, and starts again from the first.
    pub wrapped: bool,
    /// Whether changed pages could be written.
    pub outcome: Result<()>,
}

/// Writes pages, each with the size of its control interval, to make room in memory.
pub(super) fn write_pages<'a>(
    store: &Store,
    pages: impl Iterator<Item = (&'a Node, usize)> + Clone,
) -> Result<Vec<Place>> {
    let mut batch = store.batch(Purpose::Spill, pages.clone().map(|(node, _)| node.memory()).sum());
    for (node, ci_size) in pages {
        batch.push(ci_size, |out| node.encode(out))?;
    }
    batch.finish()
}

impl Forest {
    pub fn new(trees: Vec<Tree>, store: Arc<Store>, buffers: Arc<Buffers>) -> Self {
        let ledger = Ledger { store, epoch: 1, retired: Vec::new() };
        let (frames, vacant, unwritten) = Default::default();
        Self { trees, frames, vacant, unwritten, hand: 0, ledger, buffers, shedding: None }
    }

    #[inline]
    pub fn tree(&self, tree: TreeId) -> &Tree {
        &self.trees[tree.0 as usize]
    }

    #[inline]
    pub(super) fn tree_mut(&mut self, tree: TreeId) -> &mut Tree {
        &mut self.trees[tree.0 as usize]
    }

    pub(super) fn map_mut(&mut self, page: PageId) -> &mut PageMap {
        &mut self.tree_mut(page.tree).maps[page.kind as usize]
    }

    #[inline]
    pub(super) fn frame_of(&self, page: PageId) -> Option<usize> {
        self.tree(page.tree).map(page.kind).frame(page.number)
    }

    #[inline]
    pub(super) fn frame_mut(&mut self, frame: usize) -> &mut Frame {
        self.frames[frame].as_mut().expect("the frame is in use")
    }

    #[inline]
    pub fn node(&self, page: PageId) -> Attempt<&Node> {
        let frame = self.frame_of(page).and_then(|frame| self.frames[frame].as_ref());
        let frame = frame.ok_or(Miss { page, progressed: false })?;
        // Looking first keeps a hot page's cache line shared.
        if !frame.referenced.load(Relaxed) {
            frame.referenced.store(true, Relaxed);
        }
        Ok(&frame.node)
    }

    pub fn wanted(&self, page: PageId) -> Wanted {
        Wanted::new(self.tree(page.tree), page)
    }

    /// Caches a page that was read, unless it has been cached or moved meanwhile.
    pub fn install(&mut self, wanted: &Wanted, node: Node) {
        let map = self.tree(wanted.page.tree).map(wanted.page.kind);
        if map.frame(wanted.page.number).is_none() && map.place(wanted.page.number) == wanted.place
        {
            self.occupy(wanted.page, node);
        } else {
            node.recycle(&self.buffers);
        }
    }

    /// Adds a page to a tree, and returns its number.
    pub(super) fn create(&mut self, tree: TreeId, kind: Kind, node: Node) -> u32 {
        let number = self.tree_mut(tree).maps[kind as usize].take_number();
        let frame = self.occupy(tree.page(kind, number), node);
        self.soil(frame);
        number
    }

    /// Changes a cached page.
    #[inline]
    pub(super) fn change(&mut self, page: PageId, edit: impl FnOnce(&mut Node, Shape, &Buffers)) {
        let shape = self.tree(page.tree).shape(page.kind);
        let frame = self.frame_of(page).expect("the change was prepared");
        self.soil(frame);
        let node = &mut self.frames[frame].as_mut().expect("the frame is in use").node;
        let before = node.memory();
        edit(node, shape, &self.buffers);
        self.buffers.account(before, node.memory());
    }

    /// Takes a page out of its tree.
    pub(super) fn destroy(&mut self, page: PageId) {
        if let Some(frame) = self.frame_of(page) {
            self.vacate(frame);
        }
        self.set_place(page, Place::NONE);
        self.map_mut(page).free_number(page.number);
    }

    /// Empties a tree without reading it.
    pub fn clear(&mut self, tree: TreeId) {
        for frame in 0..self.frames.len() {
            if self.frames[frame].as_ref().is_some_and(|frame| frame.page.tree == tree) {
                self.vacate(frame);
            }
        }
        let tree = self.tree_mut(tree);
        (tree.summary, tree.last_leaf, tree.run) = (Summary::default(), None, None);
        let maps = std::mem::take(&mut tree.maps);
        self.retire(maps.iter().flat_map(PageMap::blocks));
    }

    /// Frees blocks as soon as no checkpoint reaches them.
    pub fn retire(&mut self, places: impl IntoIterator<Item = Place>) {
        places.into_iter().for_each(|place| self.ledger.discard(place));
    }

    /// Moves the clock's hand until it has evicted about `bytes`, or has come to the last frame.
    pub fn sweep(&mut self, bytes: usize, may_write: bool) -> Sweep {
        let (mut found, mut unwritten) = (0, Vec::new());
        while found < bytes && self.hand < self.frames.len() {
            let at = self.hand;
            self.hand += 1;
            let Some(frame) = &mut self.frames[at] else { continue };
            let clean = frame.status == Status::Clean;
            if std::mem::take(frame.referenced.get_mut()) || !(clean || may_write) {
                continue;
            }
            found += frame.node.memory() + FRAME_OVERHEAD;
            if clean { self.vacate(at) } else { unwritten.push(at) }
        }
        let outcome = self.evict(unwritten);
        let wrapped = self.hand >= self.frames.len();
        if wrapped {
            self.hand = 0;
        }
        Sweep { wrapped, outcome }
    }

    /// Whether eviction can take a good share of the cached pages without writing.
    pub fn is_mostly_clean(&self) -> bool {
        let unwritten: usize = self.unwritten.iter().map(|word| word.count_ones() as usize).sum();
        2 * unwritten < self.frames.len() - self.vacant.len()
    }

    /// Writes every changed page.
    pub fn flush(&mut self) -> Result<()> {
        self.unwritten_frames().chunks_mut(256).try_for_each(|frames| self.write_out(frames))
    }

    fn evict(&mut self, mut unwritten: Vec<usize>) -> Result<()> {
        self.write_out(&mut unwritten)?;
        unwritten.into_iter().for_each(|frame| self.vacate(frame));
        Ok(())
    }

    fn write_out(&mut self, frames: &mut [usize]) -> Result<()> {
        if frames.is_empty() {
            return Ok(());
        }
        frames.sort_unstable_by_key(|&frame| self.frames[frame].as_ref().map(|frame| frame.page));
        let pages = frames.iter().filter_map(|&frame| self.frames[frame].as_ref());
        let ci_size = |page: PageId| self.tree(page.tree).shape(page.kind).ci_size;
        let places = write_pages(&self.ledger.store, pages.map(|it| (&it.node, ci_size(it.page))))?;
        frames.iter().zip(places).for_each(|(&frame, place)| self.note_written(frame, place));
        Ok(())
    }

    pub(super) fn note_written(&mut self, frame: usize, mut place: Place) {
        place.epoch = self.ledger.epoch;
        let page = self.frame_mut(frame).page;
        self.set_place(page, place);
        self.set_status(frame, Status::Clean);
    }

    pub(super) fn unwritten_frames(&self) -> Vec<usize> {
        let mut frames = Vec::new();
        for (index, mut word) in self.unwritten.iter().copied().enumerate() {
            while word != 0 {
                frames.push(index * 64 + word.trailing_zeros() as usize);
                word &= word - 1;
            }
        }
        frames
    }

    pub(super) fn set_status(&mut self, frame: usize, status: Status) {
        self.frame_mut(frame).status = status;
        let (word, bit) = (&mut self.unwritten[frame / 64], 1 << (frame % 64));
        *word = if status == Status::Clean { *word & !bit } else { *word | bit };
    }

    #[inline]
    fn soil(&mut self, frame: usize) {
        let &mut Frame { page, status, .. } = self.frame_mut(frame);
        if status != Status::Dirty {
            self.set_status(frame, Status::Dirty);
            self.set_place(page, Place::NONE);
        }
    }

    fn set_place(&mut self, page: PageId, place: Place) {
        let map = &mut self.trees[page.tree.0 as usize].maps[page.kind as usize];
        map.set_place(page.number, place, &mut self.ledger);
    }

    fn occupy(&mut self, page: PageId, node: Node) -> usize {
        self.buffers.account(0, node.memory() + FRAME_OVERHEAD);
        let at = self.vacant.pop().unwrap_or_else(|| {
            self.frames.push(None);
            if self.frames.len().is_multiple_of(8192) {
                self.buffers.huge_pages.cover(&self.frames);
            }
            self.unwritten.resize(self.frames.len().div_ceil(64), 0);
            self.frames.len() - 1
        });
        self.frames[at] =
            Some(Frame { node, page, status: Status::Clean, referenced: true.into() });
        self.map_mut(page).set_frame(page.number, Some(at));
        at
    }

    pub(super) fn vacate(&mut self, at: usize) {
        self.set_status(at, Status::Clean);
        let Frame { node, page, .. } = self.frames[at].take().expect("the frame is in use");
        self.vacant.push(at);
        self.map_mut(page).set_frame(page.number, None);
        self.buffers.account(node.memory() + FRAME_OVERHEAD, 0);
        node.recycle(&self.buffers);
    }
}

impl Drop for Forest {
    fn drop(&mut self) {
        // The file's next user must have it alone.
        drop(self.shedding.take().map(|shedding| shedding.writer.join()));
        let frames = self.frames.iter().flatten();
        self.buffers.account(frames.map(|frame| frame.node.memory() + FRAME_OVERHEAD).sum(), 0);
    }
}
