//! A disk in memory that can lose power, fail and fill up, by the crash model of
//! [`filectl_plugin::io`].
//!
//! Operations that change the disk are numbered from 0. To cut a workload at each of them, run it
//! once and read [`SimDisk::operations`]. Then, for each smaller number, run it on a new disk
//! after [`SimDisk::cut_at`], and recover on what [`SimDisk::power_on`] returns.

mod host;
mod media;
#[cfg(test)]
mod tests;

pub use host::SimHost;

use filectl_plugin::io::{File, Storage};
use filectl_plugin::{Error, ErrorKind, Result};
use media::{Content, Media};
use parking_lot::{Mutex, MutexGuard};
use std::sync::Arc;

/// A simulated directory of files. Clones are handles on the same disk.
#[derive(Clone, Default)]
pub struct SimDisk(Arc<Mutex<State>>);

/// How long an injected fault lasts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Lasting {
    /// Only that operation fails.
    Once,
    /// So does every later operation that changes the disk, until [`SimDisk::mend`].
    ForGood,
}

type NameFilter = Box<dyn Fn(&str) -> bool + Send>;

#[derive(Default)]
struct State {
    media: Media,
    operations: u64,
    cut_at: Option<u64>,
    is_cut: bool,
    fault: Option<(u64, ErrorKind, Lasting)>,
    ignored_syncs: Option<NameFilter>,
    capacity: Option<u64>,
    cold: bool,
}

impl SimDisk {
    /// An empty disk.
    pub fn new() -> Self {
        Self::default()
    }

    /// How many writes, changes of length, syncs, creations, renames and removals were attempted.
    /// This is also the number of the next one.
    pub fn operations(&self) -> u64 {
        self.0.lock().operations
    }

    /// Cuts the power at this operation, which is done in part or not at all. It and all later
    /// I/O, reads too, fail with `Io`.
    pub fn cut_at(&self, operation: u64) {
        self.0.lock().cut_at = Some(operation);
    }

    /// Whether the power has been cut.
    pub fn is_cut(&self) -> bool {
        self.0.lock().is_cut
    }

    /// A new disk that holds one possible outcome of losing power now. Seed 0 keeps nothing that
    /// was not synced, seed 1 all of it, seed 2 only the changes to the directory, and seed 3 only
    /// those to files. No fault or setting carries over.
    #[must_use]
    pub fn power_on(&self, seed: u64) -> Self {
        Self::holding(self.0.lock().media.after_power_cut(seed))
    }

    /// A new disk as the next process finds it if this one is killed now: nothing is lost, and
    /// what was not synced still is not. No fault or setting carries over.
    #[must_use]
    pub fn reopen(&self) -> Self {
        Self::holding(self.0.lock().media.clone())
    }

    /// Makes syncs of the files whose names match do nothing. The directory's name is `""`.
    pub fn ignore_syncs(&self, matches: impl Fn(&str) -> bool + Send + 'static) {
        self.0.lock().ignored_syncs = Some(Box::new(matches));
    }

    /// Makes this operation fail. A write that fails may be done in part. Once a sync has failed,
    /// no later one makes the writes before it durable.
    pub fn fail_at(&self, operation: u64, kind: ErrorKind, lasting: Lasting) {
        self.0.lock().fault = Some((operation, kind, lasting));
    }

    /// Withdraws the fault set by [`fail_at`](Self::fail_at).
    pub fn mend(&self) {
        self.0.lock().fault = None;
    }

    /// Limits the total length of the files: growth beyond it gives `NoSpace`.
    pub fn set_capacity(&self, bytes: Option<u64>) {
        self.0.lock().capacity = bytes;
    }

    /// The total length of the files.
    pub fn used_bytes(&self) -> u64 {
        self.0.lock().media.used_bytes()
    }

    /// While the disk is cold, [`File::try_read_at`] answers `WouldBlock`.
    pub fn set_cold(&self, cold: bool) {
        self.0.lock().cold = cold;
    }

    /// A copy of a file's bytes, as reads see them.
    pub fn contents(&self, name: &str) -> Result<Vec<u8>> {
        let mut state = self.0.lock();
        let inode = state.find(name)?;
        Ok(state.media.content(inode).bytes().to_vec())
    }

    /// Damages a file for good: inverts the bits of `mask` in the byte at `offset`.
    pub fn flip(&self, name: &str, offset: u64, mask: u8) -> Result<()> {
        let mut byte = [0];
        self.open(name)?.read_at(&mut byte, offset)?;
        self.damage(name, |content| content.write(&[byte[0] ^ mask], offset as usize))
    }

    /// Damages a file for good: cuts it to this length.
    pub fn truncate(&self, name: &str, size: u64) -> Result<()> {
        self.damage(name, |content| content.set_size(size as usize))
    }

    fn damage(&self, name: &str, harm: impl FnOnce(&mut Content)) -> Result<()> {
        let mut state = self.0.lock();
        let inode = state.find(name)?;
        let content = state.media.content(inode);
        harm(content);
        content.sync();
        Ok(())
    }

    fn holding(media: Media) -> Self {
        Self(Arc::new(Mutex::new(State { media, ..State::default() })))
    }

    fn powered(&self, name: &str) -> Result<MutexGuard<'_, State>> {
        let state = self.0.lock();
        if state.is_cut { Err(power_cut(name)) } else { Ok(state) }
    }

    fn operating(&self, name: &str) -> Result<MutexGuard<'_, State>> {
        let mut state = self.powered(name)?;
        state.count_operation(name)?;
        Ok(state)
    }

    fn file(&self, name: &str, inode: usize) -> Box<dyn File> {
        Box::new(SimFile { disk: self.clone(), name: name.into(), inode })
    }
}

fn failure(kind: ErrorKind, name: &str, cause: &str) -> Error {
    let place = if name.is_empty() { "the directory" } else { name };
    Error::new(kind, format!("{place}: {cause}"))
}

fn power_cut(name: &str) -> Error {
    failure(ErrorKind::Io, name, "the simulated disk has lost power")
}

impl State {
    fn count_operation(&mut self, name: &str) -> Result<()> {
        let number = self.operations;
        self.operations += 1;
        if self.cut_at.is_some_and(|at| number >= at) {
            self.is_cut = true;
            return Err(power_cut(name));
        }
        match self.fault {
            Some((at, kind, lasting))
                if number == at || number > at && lasting == Lasting::ForGood =>
            {
                Err(failure(kind, name, "simulated fault"))
            }
            _ => Ok(()),
        }
    }

    fn find(&self, name: &str) -> Result<usize> {
        self.media.find(name).ok_or_else(|| failure(ErrorKind::NotFound, name, "no such file"))
    }

    fn ignores_sync(&self, name: &str) -> bool {
        self.ignored_syncs.as_ref().is_some_and(|matches| matches(name))
    }

    fn check_room(&mut self, file: &SimFile, size: u64) -> Result<()> {
        let growth = size.saturating_sub(self.media.content(file.inode).bytes().len() as u64);
        if growth > 0 && self.capacity.is_some_and(|all| self.media.used_bytes() + growth > all) {
            return Err(failure(ErrorKind::NoSpace, &file.name, "the simulated disk is full"));
        }
        Ok(())
    }
}

impl Storage for SimDisk {
    fn open(&self, name: &str) -> Result<Box<dyn File>> {
        let inode = self.powered(name)?.find(name)?;
        Ok(self.file(name, inode))
    }

    fn create(&self, name: &str) -> Result<Box<dyn File>> {
        let inode = self.operating(name)?.media.create(name);
        Ok(self.file(name, inode))
    }

    fn rename(&self, from: &str, to: &str) -> Result<()> {
        let mut state = self.operating(from)?;
        let inode = state.find(from)?;
        state.media.relink(inode, Some(from), Some(to));
        Ok(())
    }

    fn remove(&self, name: &str) -> Result<()> {
        let mut state = self.operating(name)?;
        let inode = state.find(name)?;
        state.media.relink(inode, Some(name), None);
        Ok(())
    }

    fn list(&self) -> Result<Vec<String>> {
        Ok(self.powered("")?.media.names())
    }

    fn sync(&self) -> Result<()> {
        let mut state = self.operating("")?;
        if !state.ignores_sync("") {
            state.media.sync_directory();
        }
        Ok(())
    }
}

struct SimFile {
    disk: SimDisk,
    name: String,
    inode: usize,
}

impl File for SimFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        let mut state = self.disk.powered(&self.name)?;
        let rest = state.media.content(self.inode).bytes().get(offset as usize..);
        let Some(bytes) = rest.and_then(|rest| rest.get(..buffer.len())) else {
            let cause = format!("the file ends within {} bytes of byte {offset}", buffer.len());
            return Err(failure(ErrorKind::Damaged, &self.name, &cause));
        };
        buffer.copy_from_slice(bytes);
        Ok(())
    }

    fn try_read_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        if self.disk.powered(&self.name)?.cold {
            return Err(failure(ErrorKind::WouldBlock, &self.name, "the read would wait"));
        }
        self.read_at(buffer, offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> Result<()> {
        let mut state = self.disk.powered(&self.name)?;
        let outcome = state.count_operation(&self.name);
        if let Err(full) = state.check_room(self, offset + bytes.len() as u64) {
            return outcome.and(Err(full));
        }
        let done = match outcome {
            Ok(()) => bytes.len(),
            Err(_) => fastrand::Rng::with_seed(state.operations).usize(..bytes.len().max(1)),
        };
        state.media.content(self.inode).write(&bytes[..done], offset as usize);
        outcome
    }

    fn size(&self) -> Result<u64> {
        Ok(self.disk.powered(&self.name)?.media.content(self.inode).bytes().len() as u64)
    }

    fn set_size(&self, size: u64) -> Result<()> {
        let mut state = self.disk.operating(&self.name)?;
        state.check_room(self, size)?;
        state.media.content(self.inode).set_size(size as usize);
        Ok(())
    }

    fn sync(&self) -> Result<()> {
        let mut state = self.disk.powered(&self.name)?;
        let outcome = state.count_operation(&self.name);
        if outcome.is_ok() && !state.ignores_sync(&self.name) {
            state.media.content(self.inode).sync();
        } else if outcome.is_err() && !state.is_cut {
            state.media.content(self.inode).fail_sync();
            return outcome.map_err(|error| error.at("in a sync"));
        }
        outcome
    }
}
