//! A copy of a sphere's files as of one instant, taken while its plugin goes on writing them.
//!
//! Such a copy is what a killed process would leave, so any access method opens it as its last
//! checkpoint. The files are copied in chunks, and a write to one that has not yet been copied
//! copies it first. Checkpoints go on meanwhile, and the copy takes no room in the data directory.

use crate::catalog::STEM_PREFIX;
use filectl_plugin::io::{File, Storage};
use filectl_types::Result;
use parking_lot::{Mutex, RwLock};
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

const CHUNK_BYTES: u64 = 128 << 10;

/// Takes a file's number, an offset and the bytes there. Chunks come once each, in any order. It
/// keeps any error to itself, as a writer of the data set must not suffer from it.
pub type Sink = Arc<dyn Fn(usize, u64, Result<Vec<u8>>) + Send + Sync>;

/// The data directory, with every write to a sphere's file in sight.
pub struct Freezer {
    storage: Arc<dyn Storage>,
    /// Held while such a file is opened, created, renamed or removed.
    watches: Mutex<BTreeMap<String, Watch>>,
}

/// The copies that one file's writes must serve first. Each write shares the lock.
type Watch = Arc<RwLock<Vec<Arc<Copying>>>>;

struct Copying {
    file: Box<dyn File>,
    number: usize,
    size: u64,
    copied: Mutex<Vec<bool>>,
    sink: Sink,
}

impl Copying {
    fn preserve(&self, bytes: Range<u64>) {
        for chunk in bytes.start / CHUNK_BYTES..bytes.end.min(self.size).div_ceil(CHUNK_BYTES) {
            let mut copied = self.copied.lock();
            if !std::mem::replace(&mut copied[chunk as usize], true) {
                let offset = chunk * CHUNK_BYTES;
                let mut bytes = vec![0; CHUNK_BYTES.min(self.size - offset) as usize];
                let read = self.file.read_at(&mut bytes, offset);
                drop(copied);
                (self.sink)(self.number, offset, read.map(|()| bytes));
            }
        }
    }
}

/// A copy in progress. Dropping it ends it.
pub struct Frozen(Vec<(Watch, Arc<Copying>)>);

impl Frozen {
    /// Copies what no write has, for as long as `go_on` allows.
    pub fn finish(self, go_on: impl Fn() -> Result<()>) -> Result<()> {
        for (_, copy) in &self.0 {
            for offset in (0..copy.size).step_by(CHUNK_BYTES as usize) {
                go_on()?;
                copy.preserve(offset..offset + 1);
            }
        }
        Ok(())
    }
}

impl Drop for Frozen {
    /// This also waits for each write that is handing the sink a chunk.
    fn drop(&mut self) {
        for (watch, copy) in &self.0 {
            watch.write().retain(|other| !Arc::ptr_eq(other, copy));
        }
    }
}

impl Freezer {
    pub fn new(storage: Arc<dyn Storage>) -> Self {
        Self { storage, watches: Mutex::default() }
    }

    /// Begins a copy of the chosen files. `begin` is told their names and sizes.
    pub fn freeze(
        &self,
        chosen: impl Fn(&str) -> bool,
        begin: impl FnOnce(Vec<(String, u64)>) -> Result<Sink>,
    ) -> Result<Frozen> {
        let mut all = self.watches.lock();
        let names: Vec<_> = self.storage.list()?.into_iter().filter(|name| chosen(name)).collect();
        let watches = names.iter().map(|name| Arc::clone(all.entry(name.clone()).or_default()));
        let watches: Vec<_> = watches.collect();
        let mut still: Vec<_> = watches.iter().map(|watch| watch.write()).collect();
        let files = names.iter().map(|name| self.storage.open(name)).collect::<Result<Vec<_>>>()?;
        let sizes = files.iter().map(|file| file.size()).collect::<Result<Vec<_>>>()?;
        let sink = begin(names.into_iter().zip(sizes.iter().copied()).collect())?;
        let copy = |(number, (file, size)): (usize, (_, u64))| {
            let copied = Mutex::new(vec![false; size.div_ceil(CHUNK_BYTES) as usize]);
            let copy = Arc::new(Copying { file, number, size, copied, sink: Arc::clone(&sink) });
            still[number].push(Arc::clone(&copy));
            (Arc::clone(&watches[number]), copy)
        };
        Ok(Frozen(files.into_iter().zip(sizes).enumerate().map(copy).collect()))
    }

    fn file(&self, name: &str, create: bool) -> Result<Box<dyn File>> {
        let open = || if create { self.storage.create(name) } else { self.storage.open(name) };
        if !name.starts_with(STEM_PREFIX) {
            return open();
        }
        let mut watches = self.watches.lock();
        let watch = Arc::clone(watches.entry(name.into()).or_default());
        let file = overwrite(&watch, 0..if create { u64::MAX } else { 0 }, open)?;
        Ok(Box::new(Watched { file, watch }))
    }
}

fn overwrite<T>(watch: &Watch, bytes: Range<u64>, act: impl FnOnce() -> T) -> T {
    let copies = watch.read();
    copies.iter().for_each(|copy| copy.preserve(bytes.clone()));
    act()
}

/// A copy has its files open, so neither a rename nor a removal takes anything from it.
impl Storage for Freezer {
    fn open(&self, name: &str) -> Result<Box<dyn File>> {
        self.file(name, false)
    }

    fn create(&self, name: &str) -> Result<Box<dyn File>> {
        self.file(name, true)
    }

    fn rename(&self, from: &str, to: &str) -> Result<()> {
        let mut watches = self.watches.lock();
        self.storage.rename(from, to)?;
        watches.remove(to);
        let moved = watches.remove(from);
        watches.extend(moved.map(|watch| (to.into(), watch)));
        Ok(())
    }

    fn remove(&self, name: &str) -> Result<()> {
        let mut watches = self.watches.lock();
        self.storage.remove(name).map(|()| drop(watches.remove(name)))
    }

    fn list(&self) -> Result<Vec<String>> {
        self.storage.list()
    }

    fn sync(&self) -> Result<()> {
        self.storage.sync()
    }
}

struct Watched {
    file: Box<dyn File>,
    watch: Watch,
}

impl File for Watched {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        self.file.read_at(buffer, offset)
    }

    fn try_read_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        self.file.try_read_at(buffer, offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> Result<()> {
        let range = offset..offset.saturating_add(bytes.len() as u64);
        overwrite(&self.watch, range, || self.file.write_at(bytes, offset))
    }

    fn size(&self) -> Result<u64> {
        self.file.size()
    }

    fn set_size(&self, size: u64) -> Result<()> {
        overwrite(&self.watch, size..u64::MAX, || self.file.set_size(size))
    }

    fn sync(&self) -> Result<()> {
        self.file.sync()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_is_of_the_instant_it_began_whatever_is_done_to_the_files() {
        let freezer = Freezer::new(Arc::new(filectl_testkit::sim::SimDisk::new()));
        let content: Vec<u8> = std::iter::repeat_with(|| fastrand::u8(..)).take(300_000).collect();
        let names = ["ds1.written", "ds1.cut", "ds1.created", "ds1.removed", "ds1.renamed"];
        let files = names.map(|name| freezer.create(name).unwrap());
        files.iter().for_each(|file| file.write_at(&content, 0).unwrap());
        let copies = Arc::new(Mutex::new(vec![vec![0; content.len()]; names.len()]));
        let filled = Arc::clone(&copies);
        let sink: Sink = Arc::new(move |file, offset, bytes| {
            let bytes = bytes.unwrap();
            filled.lock()[file][offset as usize..][..bytes.len()].copy_from_slice(&bytes);
        });
        let frozen = freezer.freeze(|_| true, |_| Ok(sink)).unwrap();
        files[0].write_at(&[0; 100], CHUNK_BYTES - 50).unwrap();
        files[0].write_at(&[0; 100], 299_950).unwrap();
        files[1].set_size(10).unwrap();
        freezer.create(names[2]).unwrap();
        freezer.rename(names[4], names[3]).unwrap();
        freezer.open(names[3]).unwrap().write_at(b"new", 5).unwrap();
        frozen.finish(|| Ok(())).unwrap();
        assert!(copies.lock().iter().all(|copy| *copy == content));
    }
}
