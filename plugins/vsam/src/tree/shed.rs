//! Writing a load's finished pages on a second thread, while the load fills the next.
//!
//! A page stays cached until its write has succeeded, and may be changed or evicted meanwhile. Then
//! it is no longer `Shedding`, and the block that was written for it is free again.

use super::cache::{Status, write_pages};
use super::{Forest, Kind, PageId, TreeId};
use crate::disk::Place;
use filectl_plugin::Result;
use std::thread::{Builder, JoinHandle};

/// Pages on their way to disk.
pub(super) struct Shedding {
    pages: Vec<PageId>,
    pub writer: JoinHandle<Result<Vec<Place>>>,
}

impl Forest {
    /// Starts to write a tree's changed leaves, all but the last. It fails if those of the call
    /// before could not be written.
    pub fn shed(&mut self, tree: TreeId) -> Result<()> {
        self.finish_shedding()?;
        let (last, ci_size) =
            (self.tree(tree).last_leaf, self.tree(tree).shape(Kind::Leaf).ci_size);
        let mut chosen = Vec::new();
        for at in self.unwritten_frames() {
            let frame = self.frame_mut(at);
            let is_leaf = (frame.page.tree, frame.page.kind) == (tree, Kind::Leaf);
            if is_leaf && frame.status == Status::Dirty && Some(frame.page.number) != last {
                chosen.push((frame.page, at, frame.node.clone()));
            }
        }
        chosen.sort_unstable_by_key(|&(page, ..)| page);
        let (pages, frames, nodes): (Vec<_>, Vec<_>, Vec<_>) = chosen.into_iter().collect();
        let store = self.ledger.store.clone();
        let write = move || write_pages(&store, nodes.iter().map(|node| (node, ci_size)));
        // With no thread to be had, they are left to eviction.
        if let Ok(writer) = Builder::new().name("load".into()).spawn(write) {
            frames.into_iter().for_each(|frame| self.set_status(frame, Status::Shedding));
            self.shedding = Some(Shedding { pages, writer });
        }
        Ok(())
    }

    /// Waits for the pages that are being written, and evicts them. After an error they are dirty.
    pub fn finish_shedding(&mut self) -> Result<()> {
        let Some(Shedding { pages, writer }) = self.shedding.take() else { return Ok(()) };
        let written = writer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        for (index, page) in pages.into_iter().enumerate() {
            let frame = self.frame_of(page);
            let untouched = frame.filter(|&at| self.frame_mut(at).status == Status::Shedding);
            match (untouched, &written) {
                (Some(frame), Ok(places)) => {
                    self.note_written(frame, places[index]);
                    self.vacate(frame);
                }
                (Some(frame), Err(_)) => self.set_status(frame, Status::Dirty),
                (None, Ok(places)) => self.ledger.store.release([places[index]]),
                (None, Err(_)) => {}
            }
        }
        written.map(drop)
    }
}
