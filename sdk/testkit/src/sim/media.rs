//! What a simulated disk holds, what of it is durable, and what a power cut leaves.

use fastrand::Rng;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

type Directory = BTreeMap<String, usize>;

/// The directory, and every file that it has ever named, by inode number.
#[derive(Clone, Default)]
pub(super) struct Media {
    inodes: Vec<Content>,
    directory: Directory,
    durable_directory: Directory,
    unsynced: Vec<Relink>,
}

/// A creation (no `from`), a removal (no `to`) or a rename.
#[derive(Clone)]
struct Relink {
    inode: usize,
    from: Option<String>,
    to: Option<String>,
}

/// One file. Its bytes are shared between disks until one of them writes.
#[derive(Clone, Default)]
pub(super) struct Content {
    current: Arc<Vec<u8>>,
    durable: Arc<Vec<u8>>,
    unsynced: Vec<Edit>,
    /// How many of the first unsynced edits came before a failed sync.
    forgotten: usize,
}

#[derive(Clone)]
enum Edit {
    Write { offset: usize, bytes: Arc<[u8]> },
    SetSize(usize),
}

/// Decides the fate of all that was not synced.
struct Chance {
    rng: Rng,
    /// Out of 8, for a change to a file and for one to the directory.
    landing: u8,
    relinking: u8,
    tearing: bool,
    reordering: bool,
}

impl Chance {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let (landing, tearing, reordering) = match seed {
            0 | 2 => (0, false, false),
            1 | 3 => (8, false, false),
            _ => (rng.u8(2..8), rng.u8(..4) > 0, rng.bool()),
        };
        let relinking = if matches!(seed, 2 | 3) { 8 - landing } else { landing };
        Self { rng, landing, relinking, tearing, reordering }
    }

    fn lands(&mut self) -> bool {
        self.rng.u8(..8) < self.landing
    }

    fn relinks(&mut self) -> bool {
        self.rng.u8(..8) < self.relinking
    }

    fn tears(&mut self) -> bool {
        self.tearing && self.rng.u8(..3) == 0
    }

    /// Leaves each of a few pieces of the write old, new or garbage.
    fn tear(&mut self, file: &mut Vec<u8>, offset: usize, bytes: &[u8]) {
        let mut start = 0;
        while start < bytes.len() {
            let end = bytes.len().min(start + self.rng.usize(1..=bytes.len()));
            match self.rng.u8(..3) {
                0 => {}
                1 => write(file, offset + start, &bytes[start..end]),
                _ => {
                    let mut noise = [0; 61];
                    self.rng.fill(&mut noise);
                    let garbage = noise.repeat((end - start).div_ceil(noise.len()));
                    write(file, offset + start, &garbage[..end - start]);
                }
            }
            start = end;
        }
    }
}

impl Media {
    pub fn find(&self, name: &str) -> Option<usize> {
        self.directory.get(name).copied()
    }

    pub fn names(&self) -> Vec<String> {
        self.directory.keys().cloned().collect()
    }

    pub fn content(&mut self, inode: usize) -> &mut Content {
        &mut self.inodes[inode]
    }

    pub fn used_bytes(&self) -> u64 {
        self.directory.values().map(|&inode| self.inodes[inode].current.len() as u64).sum()
    }

    pub fn create(&mut self, name: &str) -> usize {
        if let Some(inode) = self.find(name) {
            self.inodes[inode].set_size(0);
            return inode;
        }
        let inode = self.inodes.len();
        self.inodes.push(Content::default());
        self.relink(inode, None, Some(name));
        inode
    }

    pub fn relink(&mut self, inode: usize, from: Option<&str>, to: Option<&str>) {
        let relink = Relink { inode, from: from.map(Into::into), to: to.map(Into::into) };
        relink.apply(&mut self.directory);
        self.unsynced.push(relink);
    }

    pub fn sync_directory(&mut self) {
        self.durable_directory = self.directory.clone();
        self.unsynced.clear();
    }

    pub fn after_power_cut(&self, seed: u64) -> Self {
        let mut chance = Chance::new(seed);
        let mut directory = self.durable_directory.clone();
        // Operations on one name keep their order: once one is lost, so are those after it.
        let mut stuck = BTreeSet::new();
        for relink in &self.unsynced {
            let names = relink.from.iter().chain(&relink.to);
            if chance.relinks() && !names.clone().any(|name| stuck.contains(name)) {
                relink.apply(&mut directory);
            } else {
                stuck.extend(names);
            }
        }
        let mut inodes = Vec::new();
        for inode in directory.values_mut() {
            inodes.push(self.inodes[*inode].after_power_cut(&mut chance));
            *inode = inodes.len() - 1;
        }
        Self { inodes, durable_directory: directory.clone(), directory, unsynced: Vec::new() }
    }
}

impl Relink {
    fn apply(&self, directory: &mut Directory) {
        if let Some(from) = &self.from {
            directory.remove(from);
        }
        if let Some(to) = &self.to {
            directory.insert(to.clone(), self.inode);
        }
    }
}

impl Content {
    pub fn bytes(&self) -> &[u8] {
        &self.current
    }

    pub fn write(&mut self, bytes: &[u8], offset: usize) {
        if !bytes.is_empty() {
            self.edit(Edit::Write { offset, bytes: bytes.into() });
        }
    }

    pub fn set_size(&mut self, size: usize) {
        self.edit(Edit::SetSize(size));
    }

    fn edit(&mut self, edit: Edit) {
        edit.apply(Arc::make_mut(&mut self.current));
        self.unsynced.push(edit);
    }

    pub fn sync(&mut self) {
        for edit in self.unsynced.drain(..).skip(std::mem::take(&mut self.forgotten)) {
            edit.apply(Arc::make_mut(&mut self.durable));
        }
        if self.durable.len() != self.current.len() {
            resize(Arc::make_mut(&mut self.durable), self.current.len());
        }
    }

    pub fn fail_sync(&mut self) {
        self.forgotten = self.unsynced.len();
    }

    fn after_power_cut(&self, chance: &mut Chance) -> Self {
        let mut durable = self.durable.clone();
        let mut landed: Vec<_> = self.unsynced.iter().filter(|_| chance.lands()).collect();
        if chance.reordering {
            chance.rng.shuffle(&mut landed);
        }
        for edit in landed {
            let file = Arc::make_mut(&mut durable);
            match edit {
                Edit::Write { offset, bytes } if chance.tears() => {
                    chance.tear(file, *offset, bytes);
                }
                _ => edit.apply(file),
            }
        }
        Self { current: durable.clone(), durable, ..Self::default() }
    }
}

impl Edit {
    fn apply(&self, file: &mut Vec<u8>) {
        match self {
            Self::Write { offset, bytes } => write(file, *offset, bytes),
            Self::SetSize(size) => resize(file, *size),
        }
    }
}

fn write(file: &mut Vec<u8>, offset: usize, bytes: &[u8]) {
    let end = offset + bytes.len();
    resize(file, end.max(file.len()));
    file[offset..end].copy_from_slice(bytes);
}

/// `Vec::resize` goes byte by byte in an unoptimized build.
fn resize(file: &mut Vec<u8>, size: usize) {
    file.truncate(size);
    file.extend_from_slice(&vec![0; size - file.len()]);
}
