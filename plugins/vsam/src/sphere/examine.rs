//! EXAMINE: checks the last checkpoint as the file has it, trusting nothing in memory.

use super::Sphere;
use super::alternate::{Alternate, Pointer};
use super::layout::{BASE, HIDDEN, Ids, number};
use super::open::Image;
use crate::disk::Slots;
use crate::tree::{Kind, Node, Tree, TreeId, Wanted, child};
use filectl_plugin::catalog::ExamineReport;
use filectl_plugin::{ErrorKind, Result};
use std::hash::{DefaultHasher, Hash, Hasher};

const MOST_FAULTS: usize = 100;

/// Sums up a set in any order, so that two sets are compared without looking one up in the other.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Digest {
    count: u64,
    sum: u64,
}

impl Digest {
    fn add(&mut self, member: impl Hash) {
        let mut hasher = DefaultHasher::new();
        member.hash(&mut hasher);
        *self = Self { count: self.count + 1, sum: self.sum.wrapping_add(hasher.finish()) };
    }
}

/// Checks one entry, and says what is wrong with it.
type Check<'a> = dyn FnMut(&[u8]) -> Option<&'static str> + 'a;

/// The keys that a page may hold: from the first, to before the second.
type Bounds<'a> = (Option<&'a [u8]>, Option<&'a [u8]>);

struct Examiner<'a> {
    sphere: &'a Sphere,
    image: &'a Image,
    report: &'a mut ExamineReport,
}

/// The state of a walk over one tree.
struct Visit<'a> {
    id: TreeId,
    tree: &'a Tree,
    check: &'a mut Check<'a>,
    reached: [Vec<bool>; 2],
    entries: u64,
}

impl Sphere {
    pub(super) fn examine(&self) -> Result<ExamineReport> {
        // No checkpoint finishes meanwhile, so none of the last one's blocks is reused.
        let _checkpoints = self.checkpoints.lock();
        let mut report = ExamineReport::default();
        let mut image = Image::empty(&self.layout, self.shared()?.alternates.clone());
        let restored = Slots::read(&self.store).and_then(|slots| {
            report.faults.extend(slots.damage(&self.store).map(|damage| damage.to_string()));
            image.restore(&self.layout, &self.store, slots.header)
        });
        match restored {
            Ok(_) => Examiner { sphere: self, image: &image, report: &mut report }.sphere()?,
            Err(error) if error.kind() == ErrorKind::Io => return Err(error),
            Err(error) => report.faults.push(error.to_string()),
        }
        Ok(report)
    }
}

impl Examiner<'_> {
    fn fault(&mut self, fault: impl ToString) {
        if self.report.faults.len() < MOST_FAULTS {
            self.report.faults.push(fault.to_string());
        }
    }

    fn sphere(&mut self) -> Result<()> {
        let (layout, Image { alternates, totals, .. }) = (&self.sphere.layout, self.image);
        let end = totals.tail.ci.saturating_mul(layout.ci_size()).saturating_add(totals.tail.data);
        let mut expected = vec![Digest::default(); alternates.len()];
        let (mut records, mut next_address) = (0, 0);
        let sound = self.tree(BASE, &mut |entry| {
            let (id, record) = layout.split(entry);
            records += 1;
            for (alternate, digest) in alternates.iter().zip(&mut expected) {
                alternate.definition.key.of(record).inspect(|key| digest.add((key, id)));
            }
            let address = number(id).filter(|_| layout.ids == Ids::Addresses)?;
            let overlaps = address < next_address;
            next_address = address.saturating_add(record.len() as u64);
            (overlaps || next_address > end).then_some("a record's RBA is out of place")
        })?;
        self.report.records = records;
        self.tree(HIDDEN, &mut |entry| {
            (number(entry)? >= end).then_some("an RBA is past the end")
        })?;
        for (alternate, expected) in alternates.iter().zip(expected) {
            self.alternate(alternate, (sound && !alternate.counts.stale).then_some(expected))?;
        }
        Ok(())
    }

    /// `expected` is the keys and ids that the index must hold, if that is known.
    fn alternate(&mut self, alternate: &Alternate, expected: Option<Digest>) -> Result<()> {
        let [mut pointers, mut numbered, mut arrivals] = [Digest::default(); 3];
        let (highest, mut last_key) = (self.image.totals.arrivals, Vec::new());
        let entries_sound = self.tree(alternate.entries, &mut |entry| {
            let Pointer { key, arrival, id } = alternate.pointer(entry);
            pointers.add((key, id));
            if arrival > 0 {
                numbered.add((key, arrival, id));
            }
            if alternate.definition.unique && key == last_key {
                return Some("a unique key is repeated");
            }
            key.clone_into(&mut last_key);
            (arrival > highest).then_some("an arrival number was never given out")
        })?;
        let arrivals_sound = self.tree(alternate.arrivals, &mut |entry| {
            let Pointer { key, arrival, id } = alternate.arrival(entry);
            arrivals.add((key, arrival, id));
            None
        })?;
        let name = &alternate.definition.name;
        if entries_sound && arrivals_sound && numbered != arrivals {
            self.fault(format!(
                "{name}: its entries and their arrival numbers disagree; rebuild it"
            ));
        }
        if let Some(expected) = expected.filter(|&expected| entries_sound && expected != pointers) {
            let (has, wants) = (pointers.count, expected.count);
            self.fault(format!(
                "{name}: its {has} entries do not match the base's {wants} keys; rebuild it"
            ));
        }
        Ok(())
    }

    /// Checks a tree's structure and each of its entries, and returns whether it is sound.
    fn tree<'v>(&mut self, id: TreeId, check: &'v mut Check<'v>) -> Result<bool>
    where
        Self: 'v,
    {
        let (tree, faults) = (&self.image.trees[id.0 as usize], self.report.faults.len());
        let reached = Kind::BOTH.map(|kind| vec![false; tree.map(kind).length() as usize]);
        let mut visit = Visit { id, tree, check, reached, entries: 0 };
        if tree.summary.height > 0 {
            self.page(&mut visit, tree.summary.root, tree.summary.height, (None, None))?;
        }
        // The pages below a damaged one are out of reach too, which is no news.
        if self.report.faults.len() == faults {
            for (kind, reached) in Kind::BOTH.into_iter().zip(&visit.reached) {
                for (number, _) in
                    (0..).zip(reached).filter(|&(n, &was)| !was && tree.map(kind).contains(n))
                {
                    self.damage(&Wanted::new(tree, id.page(kind, number)), "nothing points to it");
                }
            }
            let (found, counted) = (visit.entries, tree.summary.entries);
            if found != counted {
                self.fault(format!("{}: it has {found} entries, but counts {counted}", tree.label));
            }
        }
        Ok(self.report.faults.len() == faults && faults < MOST_FAULTS)
    }

    fn damage(&mut self, page: &Wanted, cause: &str) {
        self.fault(self.sphere.store.damage(page, page.place.offset(), cause));
    }

    fn page(
        &mut self,
        visit: &mut Visit<'_>,
        number: u32,
        level: u8,
        bounds: Bounds<'_>,
    ) -> Result<()> {
        let kind = Kind::at(level);
        let wanted = Wanted::new(visit.tree, visit.id.page(kind, number));
        if visit.reached[kind as usize]
            .get_mut(number as usize)
            .is_some_and(|was| std::mem::replace(was, true))
        {
            self.damage(&wanted, "two entries point to it");
            return Ok(());
        }
        let node = match wanted.fetch(&self.sphere.store, &self.sphere.pool.buffers, true) {
            Err(error) if error.kind() == ErrorKind::Damaged => {
                self.fault(error);
                return Ok(());
            }
            fetched => fetched?,
        };
        self.report.control_intervals += 1;
        let mut cause = misshapen(&node, visit.tree, kind, bounds);
        for index in node.all() {
            if kind == Kind::Leaf {
                visit.entries += 1;
                cause = cause.or((visit.check)(node.entry(index)));
            } else {
                let low = if index == 0 { bounds.0 } else { Some(node.key(index)) };
                let high =
                    if index + 1 == node.count() { bounds.1 } else { Some(node.key(index + 1)) };
                self.page(visit, child(&node, index), level - 1, (low, high))?;
            }
        }
        if let Some(cause) = cause {
            self.damage(&wanted, cause);
        }
        node.recycle(&self.sphere.pool.buffers);
        Ok(())
    }
}

fn misshapen(
    node: &Node,
    tree: &Tree,
    kind: Kind,
    (low, high): Bounds<'_>,
) -> Option<&'static str> {
    let within = |key| low.is_none_or(|low| low <= key) && high.is_none_or(|high| key < high);
    if !node.all().is_sorted_by(|&a, &b| node.key(a) < node.key(b)) {
        Some("its keys are out of order")
    } else if !node
        .all()
        .skip(usize::from(kind == Kind::Branch))
        .all(|index| within(node.key(index)))
    {
        Some("a key belongs in another control interval")
    } else {
        (!node.fits(tree.shape(kind), node.all())).then_some("it holds more than fits")
    }
}
