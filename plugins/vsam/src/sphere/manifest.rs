//! The manifest: the block that a checkpoint's header points to, and that names all else.

use super::esds::Tail;
use super::layout::{Ids, Layout};
use crate::disk::{Reader, put_number};
use crate::tree::StoredMaps;
use filectl_plugin::Index;

/// What belongs to the sphere as a whole.
#[derive(Clone, Copy, Default)]
pub(super) struct Totals {
    /// The highest arrival number given to an entry of an alternate index.
    pub arrivals: u64,
    pub retrieved: u64,
    /// The highest RRN ever filled.
    pub highest_slot: u64,
    pub tail: Tail,
}

/// The history of the base or of an alternate index.
#[derive(Clone, Copy, Default)]
pub(super) struct Counts {
    pub inserted: u64,
    pub deleted: u64,
    pub updated: u64,
    pub ever_loaded: bool,
    /// An alternate index may differ from the base: it missed a change, or left out a repeat.
    pub stale: bool,
}

/// The parts of a definition that stored entries depend on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Signature {
    pub key_offset: u64,
    pub key_length: u64,
    /// For the base, 0 if it is a KSDS, 1 an ESDS, and 2 an RRDS; else the length of its ids.
    pub ids: u64,
    pub ci_size: u64,
}

impl Signature {
    pub fn of_base(layout: &Layout) -> Self {
        let ids = match layout.ids {
            Ids::Keys => 0,
            Ids::Addresses => 1,
            Ids::Slots(_) => 2,
        };
        let (key_offset, key_length) = (layout.shape.key_offset as _, layout.shape.key_length as _);
        Self { key_offset, key_length, ids, ci_size: layout.ci_size() }
    }
}

/// The base or an alternate index, apart from its two trees.
#[derive(Clone, Copy)]
pub(super) struct Component {
    pub index: Index,
    pub signature: Signature,
    pub counts: Counts,
}

pub(super) struct Manifest {
    pub totals: Totals,
    pub components: Vec<Component>,
    /// Two for each component.
    pub trees: Vec<StoredMaps>,
}

impl Manifest {
    pub fn encode(&self, out: &mut Vec<u8>) {
        let Totals { arrivals, retrieved, highest_slot, tail } = self.totals;
        put_numbers(out, [arrivals, retrieved, highest_slot]);
        put_numbers(out, [tail.ci, tail.data, tail.control, tail.length, tail.run]);
        put_number(out, self.components.len() as u64);
        for (component, trees) in self.components.iter().zip(self.trees.chunks(2)) {
            let Signature { key_offset, key_length, ids, ci_size } = component.signature;
            let Counts { inserted, deleted, updated, ever_loaded, stale } = component.counts;
            let flags = u64::from(ever_loaded) | u64::from(stale) << 1;
            put_numbers(out, [component.index.0.into(), key_offset, key_length, ids, ci_size]);
            put_numbers(out, [inserted, deleted, updated, flags]);
            trees.iter().for_each(|tree| tree.encode(out));
        }
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let reader = &mut Reader(bytes);
        let [arrivals, retrieved, highest_slot, ci, data, control, length, run] = numbers(reader)?;
        let tail = Tail { ci, data, control, length, run };
        let totals = Totals { arrivals, retrieved, highest_slot, tail };
        let (mut components, mut trees) = (Vec::new(), Vec::new());
        for _ in 0..reader.number::<u16>()? {
            let index = Index(reader.number()?);
            let [key_offset, key_length, ids, ci_size] = numbers(reader)?;
            let [inserted, deleted, updated, flags] = numbers(reader)?;
            let (ever_loaded, stale) = (flags & 1 != 0, flags & 2 != 0);
            components.push(Component {
                index,
                signature: Signature { key_offset, key_length, ids, ci_size },
                counts: Counts { inserted, deleted, updated, ever_loaded, stale },
            });
            trees.extend([StoredMaps::decode(reader)?, StoredMaps::decode(reader)?]);
        }
        Some(Self { totals, components, trees })
    }
}

fn put_numbers<const N: usize>(out: &mut Vec<u8>, numbers: [u64; N]) {
    numbers.into_iter().for_each(|number| put_number(out, number));
}

fn numbers<const N: usize>(reader: &mut Reader<'_>) -> Option<[u64; N]> {
    let mut numbers = [0; N];
    for number in &mut numbers {
        *number = reader.number()?;
    }
    Some(numbers)
}
