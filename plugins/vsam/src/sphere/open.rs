//! Creating a sphere's file, and reading its last checkpoint back.

use super::alternate::Alternate;
use super::checkpoint::Checkpoints;
use super::counters::{Counter, Counters};
use super::layout::{Layout, NUMBER, check_key};
use super::manifest::{Counts, Manifest, Signature, Totals};
use super::{Pool, Sphere, State};
use crate::disk::{Header, Place, Slots, Space, Store};
use crate::tree::{Forest, Shape, Tree, TreeId};
use filectl_plugin::{Error, ErrorKind, Host, Index, Level, OpenSpec, Result};
use std::sync::Arc;

/// VSAM allows 255 in an upgrade set, and a few hundred in all.
const MOST_ALTERNATES: usize = 4096;

/// A sphere with no page in memory.
pub(super) struct Image {
    pub totals: Totals,
    pub base: Counts,
    pub alternates: Vec<Alternate>,
    /// Two for the base, then two for each alternate index.
    pub trees: Vec<Tree>,
    /// The blocks of stored indexes that are no longer defined.
    orphans: Vec<Place>,
}

impl Image {
    pub fn empty(layout: &Layout, alternates: Vec<Alternate>) -> Self {
        let hidden = format!("the backed-out addresses of {}", layout.name);
        let base = [
            Tree::new(&layout.name, layout.shape),
            Tree::new(&hidden, Shape::fixed(NUMBER, NUMBER)),
        ];
        let trees = base.into_iter().chain(alternates.iter().flat_map(Alternate::trees)).collect();
        let (totals, base, orphans) = Default::default();
        Self { totals, base, alternates, trees, orphans }
    }

    /// Fills an empty image from a checkpoint, and returns the space that the checkpoint leaves.
    pub fn restore(&mut self, layout: &Layout, store: &Store, header: Header) -> Result<Space> {
        let manifest = store.read(header.manifest, "the manifest", true, Manifest::decode)?;
        self.totals = manifest.totals;
        for alternate in &mut self.alternates {
            let base = manifest.trees.first();
            let stale = base.is_some_and(|base| base.summary.entries > 0);
            alternate.counts = Counts { stale, ..Counts::default() };
        }
        for (component, stored) in manifest.components.iter().zip(manifest.trees.chunks(2)) {
            let same = |alternate: &Alternate| {
                alternate.index == component.index
                    && alternate.component().signature == component.signature
            };
            let first = if component.index == Index::BASE {
                // ALTER may redefine a cluster that has no records.
                if component.signature != Signature::of_base(layout)
                    && stored[0].summary.entries > 0
                {
                    let cause =
                        format!("{} was written with other keys or another CI size", store.name());
                    return Err(layout.error(ErrorKind::Invalid, cause));
                }
                self.base = component.counts;
                Some(0)
            } else {
                self.alternates.iter_mut().find(|alternate| same(alternate)).map(|alternate| {
                    alternate.counts = component.counts;
                    alternate.entries.0 as usize
                })
            };
            for (at, stored) in stored.iter().enumerate() {
                let mut orphan = Tree::new("a deleted index", layout.shape);
                stored.restore(
                    store,
                    first.map_or(&mut orphan, |first| &mut self.trees[first + at]),
                )?;
                self.orphans.extend(orphan.blocks());
            }
        }
        let others = self.orphans.iter().copied().chain([header.manifest]);
        Space::around(store.file().size()?, self.trees.iter().flat_map(Tree::blocks).chain(others))
            .map_err(|cause| {
                Error::new(ErrorKind::Damaged, format!("{} is damaged: {cause}", store.name()))
            })
    }
}

fn alternates(layout: &Layout, spec: &OpenSpec) -> Result<Vec<Alternate>> {
    if spec.indexes.len() > MOST_ALTERNATES {
        let cause = format!("it has more than {MOST_ALTERNATES} alternate indexes");
        return Err(layout.error(ErrorKind::Invalid, cause));
    }
    let define = |(first, (index, definition)): (u16, &(Index, _))| {
        let alternate = Alternate {
            index: *index,
            definition: Clone::clone(definition),
            id_length: layout.shape.key_length,
            entries: TreeId(first),
            arrivals: TreeId(first + 1),
            counts: Counts::default(),
        };
        check_key(&alternate.definition.name, alternate.definition.key).map(|()| alternate)
    };
    (2..).step_by(2).zip(&spec.indexes).map(define).collect()
}

impl Sphere {
    pub(super) fn open(host: &dyn Host, pool: &Arc<Pool>, spec: &OpenSpec) -> Result<Self> {
        let layout = Layout::new(&spec.cluster)?;
        let mut image = Image::empty(&layout, alternates(&layout, spec)?);
        let (storage, name) = (host.storage(), format!("{}.vsam", spec.stem));
        let file = if spec.create { storage.create(&name) } else { storage.open(&name) }?;
        let store = Arc::new(Store::new(file, name));
        let mut slots = if spec.create { Slots::create(&store) } else { Slots::read(&store) }?;
        if !spec.create {
            store.set_space(image.restore(&layout, &store, slots.header)?);
            // A killed process may have left this checkpoint unsynced, and the one before it
            // reaches space that now looks free.
            if !slots.is_mirrored() {
                store.sync()?;
            }
            if let Some(damage) = slots.damage(&store) {
                host.log(Level::Warn, &format!("{damage}; repairing it from its copy"));
            }
            slots.mirror(&store)?;
        }
        let Image { totals, base, alternates, trees, orphans } = image;
        let mut forest = Forest::new(trees, store.clone(), pool.buffers.clone());
        forest.retire(orphans);
        let counters = Counters::default();
        counters.add(Counter::Retrieved, totals.retrieved);
        let state =
            State { forest, totals, base, alternates, loading: false, backlog: 0, starved: false }
                .into();
        let checkpoint_lsn = slots.header.lsn.into();
        let checkpoints = Checkpoints { slots, capture: None, spent: false }.into();
        let sphere = Self {
            layout,
            state,
            checkpoints,
            checkpoint_lsn,
            store,
            pool: pool.clone(),
            counters,
        };
        if spec.create {
            sphere.finish_checkpoint(0)?;
            storage.sync()?;
        }
        Ok(sphere)
    }
}
