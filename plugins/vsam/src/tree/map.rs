//! The page map: for each page number, where the page is on disk and in memory.

use crate::disk::{BLOCK, Place, Store};
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

/// The map is stored in chunks of this many places, and only changed chunks are written.
pub(super) const CHUNK_PAGES: usize = BLOCK / Place::STORED_LENGTH;

pub(super) type Places = Arc<[Place; CHUNK_PAGES]>;

const NO_FRAME: u32 = u32::MAX;

/// The pages of one kind in one tree. A page that has changed since it was written has no place,
/// and a number with neither a place nor a frame is free.
#[derive(Default)]
pub(crate) struct PageMap {
    /// Apart from the places, so that a cached read touches little memory.
    frames: Vec<u32>,
    pub(super) chunks: Vec<Chunk>,
    free: BinaryHeap<Reverse<u32>>,
}

pub(super) struct Chunk {
    pub places: Places,
    /// Where the chunk is stored, unless it has changed since.
    pub stored: Place,
    /// It has not changed since a checkpoint captured it.
    pub captured: bool,
}

/// Decides when the space of a superseded block can be used again.
pub(super) struct Ledger {
    pub store: Arc<Store>,
    /// One more than the number of checkpoints begun.
    pub epoch: u32,
    /// Blocks that a checkpoint may reach, oldest first. They are free once a checkpoint that
    /// began after they were retired is durable.
    pub retired: Vec<Place>,
}

impl Ledger {
    pub fn discard(&mut self, place: Place) {
        if place.epoch == self.epoch {
            self.store.release([place]);
        } else if !place.is_none() {
            self.retired.push(place);
        }
    }
}

impl PageMap {
    /// A stored map of `length` numbers, which the chunks must cover.
    pub(super) fn restore(length: u32, chunks: Vec<Chunk>) -> Self {
        let mut map = Self { frames: vec![NO_FRAME; length as usize], chunks, ..Self::default() };
        map.free = (0..length).filter(|&number| map.place(number).is_none()).map(Reverse).collect();
        map
    }

    /// One more than the highest number ever used.
    pub fn length(&self) -> u32 {
        self.frames.len() as u32
    }

    pub fn contains(&self, number: u32) -> bool {
        self.frame(number).is_some() || !self.place(number).is_none()
    }

    pub fn place(&self, number: u32) -> Place {
        let chunk = self.chunks.get(number as usize / CHUNK_PAGES);
        chunk.map_or(Place::NONE, |chunk| chunk.places[number as usize % CHUNK_PAGES])
    }

    /// Every block that the map points to or is stored in.
    pub fn blocks(&self) -> impl Iterator<Item = Place> {
        let all = self.chunks.iter().flat_map(|chunk| chunk.places.iter().chain([&chunk.stored]));
        all.copied().filter(|place| !place.is_none())
    }

    #[inline]
    pub(super) fn frame(&self, number: u32) -> Option<usize> {
        self.frames.get(number as usize).filter(|&&frame| frame != NO_FRAME).map(|&f| f as usize)
    }

    pub(super) fn set_frame(&mut self, number: u32, frame: Option<usize>) {
        self.frames[number as usize] = frame.map_or(NO_FRAME, |frame| frame as u32);
    }

    /// Moves a page, and discards the blocks that this supersedes.
    pub(super) fn set_place(&mut self, number: u32, place: Place, ledger: &mut Ledger) {
        let chunk = &mut self.chunks[number as usize / CHUNK_PAGES];
        chunk.captured = false;
        ledger.discard(std::mem::take(&mut chunk.stored));
        let old = self.place(number);
        if old != place {
            ledger.discard(old);
            self.record_place(number, place);
        }
    }

    /// Notes where a checkpoint put a page. Its copy of the chunk says so already.
    pub(super) fn record_place(&mut self, number: u32, place: Place) {
        let places = &mut self.chunks[number as usize / CHUNK_PAGES].places;
        Arc::make_mut(places)[number as usize % CHUNK_PAGES] = place;
    }

    /// The lowest free number.
    pub(super) fn take_number(&mut self) -> u32 {
        if let Some(Reverse(number)) = self.free.pop() {
            return number;
        }
        if self.frames.len() == self.chunks.len() * CHUNK_PAGES {
            let places = Arc::new([Place::NONE; CHUNK_PAGES]);
            self.chunks.push(Chunk { places, stored: Place::NONE, captured: false });
        }
        self.frames.push(NO_FRAME);
        self.length() - 1
    }

    pub(super) fn free_number(&mut self, number: u32) {
        self.free.push(Reverse(number));
    }
}
