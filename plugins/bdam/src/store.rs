//! A data set's blocks, kept as a KSDS whose key is the address.
//!
//! That gives them the engine's checksums and checkpoints. A block that is as formatting left it
//! is not stored, so formatting takes no time and no space.

use crate::commands;
use crate::form::{Address, Form, Format};
use filectl_plugin::catalog::{Cluster, ExamineReport, KeyField, Organization, Statistics};
use filectl_plugin::{Change, DataSet, Entry, Error, ErrorKind, Get, Index, Locate, Located};
use filectl_plugin::{OpenSpec, Plugin, Result, Scan};
use filectl_vsam_engine::Vsam;
use std::ops::Bound;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

const ID_BYTES: usize = 8;
const LARGEST_CI_BYTES: u32 = 32768;
/// What the two digits of a zoned reference can name. Only gaps that backouts left lead so high.
const HIGHEST_RECORD: u8 = 99;

pub struct Store {
    pub form: Form,
    blocks: Box<dyn DataSet>,
    /// How many fixed blocks a load has been given addresses for. It has the data set alone, from
    /// its open to its close.
    loaded: AtomicU32,
}

impl Store {
    pub fn open(engine: &Vsam, spec: &OpenSpec) -> Result<Self> {
        let (form, mut spec) = (Form::from_cluster(&spec.cluster)?, spec.clone());
        let longest = ID_BYTES as u32 + form.block_key_length + form.block_size;
        spec.cluster = Cluster::new(&spec.cluster.name, Organization::Ksds, 1, longest);
        spec.cluster.key = KeyField { length: ID_BYTES as u32, offset: 0 };
        let roomy = (longest * 4).next_multiple_of(4096);
        spec.cluster.attributes.ci_size = roomy.min(LARGEST_CI_BYTES);
        spec.cluster.spanned = roomy > LARGEST_CI_BYTES;
        spec.options.clear();
        Ok(Self { form, blocks: engine.open(&spec)?, loaded: AtomicU32::new(0) })
    }

    fn stored(&self, id: &[u8], may_block: bool) -> Result<Option<Vec<u8>>> {
        let (get, mut stored) = (Get::new(Index::BASE, id).blocking(may_block), None);
        self.blocks.get(&get, &mut |entry| stored = Some(entry.record.to_vec()))?;
        Ok(stored)
    }

    /// The physical key and the data of the block at an address.
    pub fn block(&self, address: Address, may_block: bool) -> Result<Option<Vec<u8>>> {
        let stored = self.stored(&address.id(), may_block)?;
        Ok(stored
            .map(|mut stored| stored.split_off(ID_BYTES))
            .or_else(|| self.form.formatted(address)))
    }

    /// Visits the blocks after an address that have been written.
    pub fn written_after(
        &self,
        address: Address,
        may_block: bool,
        mut visit: impl FnMut(Address, &[u8]) -> bool,
    ) -> Result<()> {
        let id = address.id();
        let scan = Scan::new(Index::BASE, Bound::Excluded(&id[..])).blocking(may_block);
        self.blocks
            .scan(&scan, &mut |entry| visit(Address::of(entry.id), &entry.record[ID_BYTES..]))
    }

    /// Where on this track a block of this stored length would be added: in place of the first
    /// dummy, or after the last block.
    pub fn vacancy(&self, track: u32, length: usize, may_block: bool) -> Result<Option<Address>> {
        let form = &self.form;
        let cells = |length: usize| form.cells(length - form.key_bytes() + form.descriptor_bytes());
        let (mut last, mut taken) = (0, cells(length));
        self.written_after(Address { track, record: 0 }, may_block, |address, block| {
            let passed =
                form.format == Format::Fixed && (address.record > last + 1 || form.is_dummy(block));
            let counts = address.track == track && !passed;
            if counts {
                (last, taken) = (address.record, taken + cells(block.len()));
            }
            counts
        })?;
        let fits = taken <= form.cells_on(track) && last < HIGHEST_RECORD;
        Ok(fits.then_some(Address { track, record: last + 1 }))
    }

    fn check_length(&self, length: usize) -> Result<()> {
        let longest = self.form.cluster().attributes.maximum_length as usize;
        let shortest =
            if self.form.format == Format::Fixed { longest } else { self.form.key_bytes() + 1 };
        if (shortest..=longest).contains(&length) {
            return Ok(());
        }
        let range = if shortest < longest { format!("{shortest} to ") } else { String::new() };
        let message =
            format!("a block with its physical key has {range}{longest} bytes, not {length}");
        Err(Error::new(ErrorKind::BadLength, message))
    }
}

impl DataSet for Store {
    fn locate(&self, command: &Locate<'_>) -> Result<Located> {
        commands::locate(self, command)
    }

    /// A fixed data set has every block, whether or not it has been written.
    fn scan(&self, scan: &Scan<'_>, visit: &mut dyn FnMut(&Entry<'_>) -> bool) -> Result<()> {
        if self.form.format != Format::Fixed {
            return self
                .blocks
                .scan(scan, &mut |entry| visit(&Entry::new(entry.id, &entry.record[ID_BYTES..])));
        } else if scan.backward {
            return Err(Error::new(ErrorKind::Unsupported, "BDAM is only read forward"));
        }
        let mut next = match scan.start {
            Bound::Unbounded => Some(self.form.address(0)),
            Bound::Included(id) if self.form.formatted(Address::of(id)).is_some() => {
                Some(Address::of(id))
            }
            Bound::Included(id) | Bound::Excluded(id) => self.form.after(Address::of(id)),
        };
        while let Some(address) = next {
            let block = self.block(address, scan.may_block)?.unwrap_or_default();
            let more = visit(&Entry::new(&address.id(), &block));
            next = self.form.after(address).filter(|_| more);
        }
        Ok(())
    }

    /// A load fills a fixed data set from its first block, and adds to any other after its last.
    fn next_address(&self, length: usize) -> Result<u64> {
        let form = &self.form;
        let address = if form.format == Format::Fixed {
            // A record that is refused keeps its place, so that those after it get their addresses.
            Some(form.address(self.loaded.fetch_add(1, Relaxed))).filter(|&at| form.contains(at))
        } else {
            self.check_length(length)?;
            let mut last = 0;
            self.blocks.scan(
                &Scan::new(Index::BASE, Bound::Unbounded).reversed(),
                &mut |entry| {
                    last = Address::of(entry.id).track;
                    false
                },
            )?;
            self.vacancy(last, length, true)?.or(self.vacancy(last + 1, length, true)?)
        };
        let full =
            || Error::new(ErrorKind::NoSpace, format!("it is full: `blocks` is {}", form.blocks));
        Ok(u64::from_be_bytes(address.ok_or_else(full)?.id()))
    }

    fn load(&self, id: &[u8], block: &[u8]) -> Result<()> {
        if self.stored(id, true)?.is_some_and(|stored| stored[ID_BYTES..] != *block) {
            return Err(Error::new(
                ErrorKind::Duplicate,
                "its block has been written; REPLACE overwrites it",
            ));
        }
        self.apply(&Change::new(id, None, Some(block)), &mut Vec::new())
    }

    fn apply(&self, change: &Change<'_>, token: &mut Vec<u8>) -> Result<()> {
        change.after.map_or(Ok(()), |block| self.check_length(block.len()))?;
        let before = self.stored(change.id, change.may_block)?;
        let formatted = self.form.formatted(Address::of(change.id));
        let after = change.after.filter(|&block| Some(block) != formatted.as_deref());
        let after = after.map(|block| [change.id, block].concat());
        if before == after {
            return Ok(());
        }
        let mut stored = *change;
        (stored.before, stored.after) = (before.as_deref(), after.as_deref());
        self.blocks.apply(&stored, token)
    }

    fn checkpoint_lsn(&self) -> Result<u64> {
        self.blocks.checkpoint_lsn()
    }

    fn begin_checkpoint(&self) -> Result<bool> {
        self.blocks.begin_checkpoint()
    }

    fn finish_checkpoint(&self, lsn: u64) -> Result<()> {
        self.blocks.finish_checkpoint(lsn)
    }

    fn statistics(&self, index: Index) -> Result<Statistics> {
        let mut statistics = self.blocks.statistics(index)?;
        if self.form.format == Format::Fixed {
            statistics.records = self.form.blocks.into();
        }
        statistics.ever_loaded = true;
        Ok(statistics)
    }

    fn examine(&self) -> Result<ExamineReport> {
        self.blocks.examine()
    }

    fn report_metrics(&self) {
        self.blocks.report_metrics();
    }
}
