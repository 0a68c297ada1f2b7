//! What each command comes to: searches, deblocking and adds.
//!
//! A place is a block's id, and for a record its number in the block in 2 bytes.

use crate::form::{Address, DESCRIPTOR_BYTES, Form, Format};
use crate::ridfld::{Addressing, Named, invalid, not_found};
use crate::store::Store;
use filectl_plugin::{Command, Condition, Error, Fault, IdKind, Locate, Located, Result};
use std::ops::Range;

enum Stop {
    Fault(Fault),
    Error(Error),
}

impl From<Fault> for Stop {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

fn illogic(message: impl Into<String>) -> Fault {
    Fault::new(Condition::Illogic, 110, message.into())
}

/// A block as programs see it.
struct Block {
    address: Address,
    key: Vec<u8>,
    /// With its length field, if it is variable.
    data: Vec<u8>,
}

fn descriptor(length: usize) -> [u8; DESCRIPTOR_BYTES] {
    ((length as u32) << 16).to_be_bytes()
}

/// The length that the field at the start of these bytes gives.
fn described_length(bytes: &[u8]) -> Option<usize> {
    bytes.first_chunk().map(|&[high, low, _, _]| u16::from_be_bytes([high, low]).into())
}

impl Block {
    fn new(form: &Form, address: Address, stored: &[u8]) -> Self {
        let (key, data) = stored.split_at(form.key_bytes());
        let field = &descriptor(data.len() + DESCRIPTOR_BYTES)[..form.descriptor_bytes()];
        Self { address, key: key.to_vec(), data: [field, data].concat() }
    }

    fn stored(&self, form: &Form) -> Vec<u8> {
        [&self.key, &self.data[form.descriptor_bytes()..]].concat()
    }

    /// Where its records lie in its data.
    fn records(&self, form: &Form) -> Result<Vec<Range<usize>>, Fault> {
        let (mut records, mut start) = (Vec::new(), form.descriptor_bytes());
        while start < self.data.len() {
            let rest = &self.data[start..];
            let length = match form.format {
                Format::Fixed => Some(rest.len().min(form.record_size as usize)),
                Format::Undefined => Some(rest.len()),
                Format::Variable => described_length(rest)
                    .filter(|length| (DESCRIPTOR_BYTES..=rest.len()).contains(length)),
            };
            let length = length.ok_or_else(|| {
                illogic(format!(
                    "the block cannot be deblocked: byte {start} starts no record's length field"
                ))
            })?;
            records.push(start..start + length);
            start += length;
        }
        Ok(records)
    }
}

/// One command on one file.
struct Run<'a> {
    store: &'a Store,
    form: &'a Form,
    addressing: Addressing,
    command: &'a Locate<'a>,
}

pub fn locate(store: &Store, command: &Locate<'_>) -> Result<Located> {
    match Run::new(store, command).map_err(Stop::from).and_then(|run| run.perform()) {
        Ok(located) => Ok(located),
        Err(Stop::Fault(fault)) => Ok(fault.into()),
        Err(Stop::Error(error)) => Err(error),
    }
}

impl<'a> Run<'a> {
    fn new(store: &'a Store, command: &'a Locate<'a>) -> Result<Self, Fault> {
        let addressing = Addressing::decode(command.addressing);
        let addressing = addressing
            .ok_or_else(|| illogic("another build opened the file; close it and open it"))?;
        // The catalog's form may not be the one that the options were checked against.
        addressing.check(&store.form).map_err(|cause| illogic(format!("`addressing`: {cause}")))?;
        Ok(Self { store, form: &store.form, addressing, command })
    }

    fn perform(&self) -> Result<Located, Stop> {
        let named = || self.addressing.parse(self.form, self.command);
        match self.command.command {
            Command::Read => self.read(&named()?),
            Command::Write => self.write(named()?),
            Command::Rewrite => self.rewrite(),
            Command::StartBrowse => {
                let Address { track, record } = named()?.address;
                let mut located = Located::default();
                located.id = Address { track, record: record.saturating_sub(1) }.id().into();
                located.place.clone_from(&located.id);
                Ok(located)
            }
            _ => self.read_next(),
        }
    }

    fn block(&self, address: Address) -> Result<Block, Stop> {
        let stored = self.store.block(address, self.command.may_block)?;
        let stored = stored.ok_or_else(|| not_found("there is no block at this address".into()))?;
        Ok(Block::new(self.form, address, &stored))
    }

    /// The extended search: the first track, from that of `start` and round the end of the data
    /// set, on which `find` has an answer.
    fn search(
        &self,
        start: Address,
        find: impl Fn(u32) -> Result<Option<Address>>,
    ) -> Result<Option<Address>> {
        let order = (start.track..self.form.tracks()).chain(0..start.track);
        order
            .take(self.addressing.search_tracks as usize)
            .find_map(|track| find(track).transpose())
            .transpose()
    }

    fn find_key(&self, track: u32, key: &[u8]) -> Result<Option<Address>> {
        let may_block = self.command.may_block;
        if self.form.is_dummy(key) {
            return self.store.vacancy(track, key.len() + self.form.block_size as usize, may_block);
        }
        let mut found = None;
        self.store.written_after(Address { track, record: 0 }, may_block, |address, block| {
            found = (address.track == track && block.starts_with(key)).then_some(address);
            address.track == track && found.is_none()
        })?;
        Ok(found)
    }

    fn key_of<'r>(&self, record: &'r [u8]) -> Option<&'r [u8]> {
        record.get(self.addressing.key_offset..)?.get(..self.addressing.key_length)
    }

    /// Names a block, or a record of it, and delivers that.
    fn answer(&self, block: &Block, record: Option<(usize, &[u8])>) -> Located {
        let mut located = Located::default();
        located.id = block.address.id().into();
        located.place.clone_from(&located.id);
        located.ridfld = self.addressing.reference(self.form, block.address, self.command.ridfld);
        located.ridfld.extend_from_slice(&block.key);
        located.data = record.map_or(&block.data[..], |(_, record)| record).to_vec();
        let Some((number, record)) = record else { return located };
        located.place.extend((number as u16).to_be_bytes());
        match (self.command.kind, self.key_of(record), u8::try_from(number)) {
            (IdKind::DeblockKey, Some(key), _) => located.ridfld.extend_from_slice(key),
            (IdKind::DeblockKey, None, _) => {
                located.fault = Some(illogic("the record ends before its key does"))
            }
            (_, _, Ok(number)) => located.ridfld.push(number),
            _ => {
                located.fault =
                    Some(illogic("DEBREC reaches only the first 256 records of a block"))
            }
        }
        located
    }

    fn read(&self, named: &Named) -> Result<Located, Stop> {
        let address = match &named.block_key[..] {
            [] => Some(named.address),
            key => self.search(named.address, |track| self.find_key(track, key))?,
        };
        let block = self.block(
            address.ok_or_else(|| not_found("no block that was searched has this key".into()))?,
        )?;
        // A backout may have taken the block away since the search.
        if block.key != named.block_key {
            return self.read(named);
        } else if self.command.kind == IdKind::Key {
            return Ok(self.answer(&block, None));
        }
        let mut records =
            block.records(self.form)?.into_iter().map(|at| &block.data[at]).enumerate();
        let record = match self.command.kind {
            IdKind::DeblockRecord => records.nth(named.argument[0].into()),
            _ => records.find(|(_, record)| self.key_of(record) == Some(&named.argument)),
        };
        let record = record.ok_or_else(|| not_found("the block has no such record".into()))?;
        Ok(self.answer(&block, Some(record)))
    }

    /// The address and the record number of the command's place.
    fn place(&self) -> (Address, Option<usize>) {
        let place = self.command.place;
        let number = place.get(8..).and_then(<[u8]>::first_chunk).copied().map(u16::from_be_bytes);
        (Address::of(place), number.map(usize::from))
    }

    /// The next block that is no dummy.
    fn block_after(&self, address: Address) -> Result<Block, Stop> {
        let mut next = None;
        if self.form.format == Format::Fixed && self.form.key_bytes() == 0 {
            next = self.form.after(address).map(|address| self.block(address)).transpose()?;
        } else {
            self.store.written_after(address, self.command.may_block, |address, stored| {
                next =
                    (!self.form.is_dummy(stored)).then(|| Block::new(self.form, address, stored));
                next.is_none()
            })?;
        }
        Ok(next.ok_or(Fault::new(
            Condition::EndFile,
            90,
            "the browse has reached the end of the file",
        ))?)
    }

    fn read_next(&self) -> Result<Located, Stop> {
        let (address, last) = self.place();
        if let Some(last) = last
            && let Some(stored) = self.store.block(address, self.command.may_block)?
            && let block = Block::new(self.form, address, &stored)
            && !self.form.is_dummy(&stored)
            && let Some(at) = block.records(self.form)?.get(last + 1)
        {
            return Ok(self.answer(&block, Some((last + 1, &block.data[at.clone()]))));
        }
        let block = self.block_after(address)?;
        let mut whole = self.answer(&block, None);
        if self.command.kind == IdKind::Key {
            return Ok(whole);
        }
        match block.records(self.form) {
            Ok(records) => Ok(self.answer(&block, Some((0, &block.data[records[0].clone()])))),
            Err(fault) => {
                // The browse moves past it.
                whole.fault = Some(fault);
                Ok(whole)
            }
        }
    }

    /// FROM, cut or padded to `length`, which raises LENGERR once it has been stored.
    fn fitted(&self, length: usize) -> (Vec<u8>, Option<Fault>) {
        let (mut data, given) = (self.command.from.to_vec(), self.command.from.len());
        data.resize(length, 0);
        let how = if given > length { "cut" } else { "padded with X'00'" };
        let resp2 = if self.form.format == Format::Fixed { 14 } else { 12 };
        let message = format!("FROM has {given} bytes; it was {how} to {length}, and stored");
        (data, (given != length).then(|| Fault::new(Condition::LengthError, resp2, message)))
    }

    fn write(&self, named: Named) -> Result<Located, Stop> {
        let (form, from) = (self.form, self.command.from);
        let (fixed, size) = (form.format == Format::Fixed, form.block_size as usize);
        let length_error =
            |message: String| Err(Fault::new(Condition::LengthError, 10, message).into());
        if form.format == Format::Variable
            && from.len() <= size
            && described_length(from) != Some(from.len())
        {
            return length_error(format!(
                "a variable block starts with its length, {}, in 2 bytes, and 2 zeros",
                from.len()
            ));
        } else if !fixed && from.len() <= form.descriptor_bytes() {
            return length_error("the block has no data".into());
        } else if form.is_dummy(&named.block_key) {
            return Err(illogic("a physical key of all X'FF' marks a dummy block").into());
        }
        let (data, fault) = self.fitted(if fixed { size } else { from.len().min(size) });
        let mut block = Block { address: named.address, key: named.block_key, data };
        let stored = block.stored(form);
        if !fixed || !block.key.is_empty() {
            let vacancy = |track| self.store.vacancy(track, stored.len(), self.command.may_block);
            let full = Fault::new(
                Condition::NoSpace,
                100,
                "no track that was searched has room; see `blocks` and `search_tracks`",
            );
            block.address = self.search(named.address, vacancy)?.ok_or(full)?;
        }
        let before = fixed.then(|| self.block(block.address)).transpose()?;
        let mut located = self.answer(&block, None);
        (located.data, located.fault) = (stored, fault);
        located.before = before.map(|before| before.stored(form));
        Ok(located)
    }

    /// Puts FROM into the block as it is now, which the task's other updates may have changed.
    fn rewrite(&self) -> Result<Located, Stop> {
        let ((address, number), from) = (self.place(), self.command.from);
        let mut block = self.block(address)?;
        let range = match number {
            None => Some(0..block.data.len()),
            Some(number) => block.records(self.form)?.get(number).cloned(),
        };
        let range = range.ok_or_else(|| not_found("the block no longer has the record".into()))?;
        let (format, length) = (self.form.format, range.len());
        let described =
            if format == Format::Variable { described_length(from) } else { Some(length) };
        if format != Format::Fixed && (from.len() != length || described != Some(length)) {
            return Err(invalid(46, format!("a BDAM record keeps its length, {length}")).into());
        }
        let (mut located, (data, fault)) = (self.answer(&block, None), self.fitted(length));
        located.before = Some(block.stored(self.form));
        block.data[range].copy_from_slice(&data);
        (located.data, located.fault) = (block.stored(self.form), fault);
        Ok(located)
    }
}
