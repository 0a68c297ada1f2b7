//! The trees' part in a checkpoint: capturing pages and page maps, storing them, and reading the
//! maps back.

use super::cache::Status;
use super::map::{CHUNK_PAGES, Chunk, Places};
use super::{Buffers, Forest, Kind, Node, PageId, PageMap, Summary, Tree, TreeId};
use crate::disk::{BLOCK, Batch, Place, Reader, Store, put_number};
use filectl_plugin::Result;
use std::sync::Arc;

/// A tree as a checkpoint's manifest has it: its summary, and where its page maps are.
#[derive(Clone)]
pub(crate) struct StoredMaps {
    pub summary: Summary,
    /// For each kind of page, the map's length and the places of its chunks.
    maps: [(u32, Vec<Place>); 2],
}

impl StoredMaps {
    pub fn encode(&self, out: &mut Vec<u8>) {
        let Summary { root, height, entries, splits } = self.summary;
        for number in [root.into(), height.into(), entries, splits] {
            put_number(out, number);
        }
        for (length, chunks) in &self.maps {
            put_number(out, (*length).into());
            chunks.iter().for_each(|place| place.encode(out));
        }
    }

    pub fn decode(reader: &mut Reader<'_>) -> Option<Self> {
        let (root, height) = (reader.number()?, reader.number().filter(|&height| height < 128)?);
        let summary = Summary { root, height, entries: reader.number()?, splits: reader.number()? };
        let mut map = || {
            let length: u32 = reader.number()?;
            let chunks =
                (0..(length as usize).div_ceil(CHUNK_PAGES)).map(|_| Place::decode(reader));
            Some((length, chunks.collect::<Option<_>>()?))
        };
        Some(Self { summary, maps: [map()?, map()?] })
    }

    /// Reads the page maps into an empty tree.
    pub fn restore(&self, store: &Store, tree: &mut Tree) -> Result<()> {
        let what = format!("the page map of {}", tree.label);
        let read = |&stored: &Place| {
            let places = store.read(stored, &what, true, |bytes| {
                let (mut reader, mut places) = (Reader(bytes), [Place::NONE; CHUNK_PAGES]);
                for place in &mut places {
                    *place = Place::decode(&mut reader)?;
                }
                Some(Arc::new(places))
            })?;
            Ok(Chunk { places, stored, captured: false })
        };
        for (map, (length, chunks)) in tree.maps.iter_mut().zip(&self.maps) {
            *map = PageMap::restore(*length, chunks.iter().map(read).collect::<Result<_>>()?);
        }
        tree.summary = self.summary;
        Ok(())
    }
}

impl Tree {
    /// Every block that the tree takes in the file.
    pub fn blocks(&self) -> impl Iterator<Item = Place> {
        self.maps.iter().flat_map(PageMap::blocks)
    }
}

/// The trees at one moment. It shares memory with them until they change.
pub(crate) struct Snapshot {
    /// The pages that have no place yet, with the sizes of their blocks. Each is let go once it is
    /// written, so that a later change need not copy it.
    pages: Vec<(PageId, Option<Node>, usize)>,
    /// The chunks that have no place yet, in order, each under the id of its first page.
    chunks: Vec<(PageId, Places)>,
    trees: Vec<StoredMaps>,
    /// How many blocks had been retired.
    retired: usize,
}

impl Snapshot {
    /// About how much [`write`](Self::write) writes.
    pub fn bytes(&self) -> usize {
        self.pages.iter().map(|(.., least)| least).sum::<usize>() + self.chunks.len() * BLOCK
    }

    /// Writes the pages and then the chunks, once, and returns the trees for the manifest.
    pub fn write(&mut self, batch: &mut Batch<'_>, buffers: &Buffers) -> Result<Vec<StoredMaps>> {
        self.pages.sort_unstable_by_key(|&(page, ..)| page);
        for (page, node, least) in &mut self.pages {
            let (page, node) = (&*page, node.take().expect("a snapshot is written once"));
            let place = batch.push(*least, |out| node.encode(out))?;
            node.recycle(buffers);
            // A changed page's chunk has changed too, so it is here.
            let chunk = self.chunks.partition_point(|(first, _)| first <= page) - 1;
            Arc::make_mut(&mut self.chunks[chunk].1)[page.number as usize % CHUNK_PAGES] = place;
        }
        let mut trees = self.trees.clone();
        for (first, places) in &self.chunks {
            let place =
                batch.push(BLOCK, |out| places.iter().for_each(|place| place.encode(out)))?;
            let (_, chunks) = &mut trees[first.tree.0 as usize].maps[first.kind as usize];
            chunks[first.number as usize / CHUNK_PAGES] = place;
        }
        Ok(trees)
    }
}

impl Forest {
    /// Captures the trees, copying no page. An earlier snapshot can no longer be settled.
    pub fn snapshot(&mut self) -> Snapshot {
        // What could not be written is captured with the rest.
        let _ = self.finish_shedding();
        let frames = self.unwritten_frames();
        let mut pages = Vec::with_capacity(frames.len());
        for frame in frames {
            let frame = self.frame_mut(frame);
            frame.status = Status::Captured;
            let (page, node) = (frame.page, frame.node.clone());
            pages.push((page, Some(node), self.tree(page.tree).shape(page.kind).ci_size));
        }
        let (mut chunks, mut trees) = (Vec::new(), Vec::new());
        for (id, tree) in (0..).map(TreeId).zip(&mut self.trees) {
            let maps = Kind::BOTH.map(|kind| {
                let map = &mut tree.maps[kind as usize];
                for (first, chunk) in (0..).step_by(CHUNK_PAGES).zip(&mut map.chunks) {
                    chunk.captured = chunk.stored.is_none();
                    if chunk.captured {
                        chunks.push((id.page(kind, first), chunk.places.clone()));
                    }
                }
                (map.length(), map.chunks.iter().map(|chunk| chunk.stored).collect())
            });
            trees.push(StoredMaps { summary: tree.summary, maps });
        }
        self.ledger.epoch = self.ledger.epoch.checked_add(1).unwrap_or(1);
        Snapshot { pages, chunks, trees, retired: self.ledger.retired.len() }
    }

    /// Takes over the blocks of a snapshot that is now durable, given in the order written, and
    /// returns the blocks that it has freed.
    pub fn settle(&mut self, snapshot: &Snapshot, places: &[Place]) -> Vec<Place> {
        let freed = self.ledger.retired.drain(..snapshot.retired).collect();
        let (page_places, chunk_places) = places.split_at(snapshot.pages.len());
        for (&(page, ..), &place) in snapshot.pages.iter().zip(page_places) {
            match self.frame_of(page) {
                Some(frame) if self.frame_mut(frame).status == Status::Captured => {
                    self.set_status(frame, Status::Clean);
                    self.map_mut(page).record_place(page.number, place);
                }
                _ => self.ledger.discard(place),
            }
        }
        for (&(first, _), &place) in snapshot.chunks.iter().zip(chunk_places) {
            match self.map_mut(first).chunks.get_mut(first.number as usize / CHUNK_PAGES) {
                Some(chunk) if chunk.captured => chunk.stored = place,
                _ => self.ledger.discard(place),
            }
        }
        freed
    }
}
