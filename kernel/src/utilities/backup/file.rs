//! A backup file. `docs/backup.md` has the format.

use crate::catalog::Item;
use filectl_config::PluginOptions;
use filectl_journal::frame::{self, Frames};
use filectl_journal::{Change, DataSetKey};
use filectl_plugin::io::Storage;
use filectl_types::{Error, ErrorKind, Result};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use uuid::Uuid;

const MAGIC: &[u8; 8] = b"FCTLBKUP";
const ID_BYTES: usize = 16;
const PARTS_AT: u64 = frame::header_length(ID_BYTES);

/// A frame, in postcard's encoding. Append variants; change nothing else.
#[derive(Serialize, Deserialize)]
pub enum Part {
    /// The first, as JSON.
    Manifest(String),
    Chunk {
        file: usize,
        offset: u64,
        bytes: ByteBuf,
    },
    /// Each unit of work's come newest first.
    Uncommitted(Change),
    End,
}

#[derive(Serialize, Deserialize)]
pub struct Manifest {
    pub key: DataSetKey,
    /// The data set that it descends from by restores.
    pub origin: DataSetKey,
    /// The files hold exactly the changes before this.
    pub lsn: u64,
    pub unix_microseconds: u64,
    /// Its forward recovery log, and a position there that is not after its mark.
    pub stream: Option<(String, u64)>,
    /// The sphere's catalog entries, the cluster's last.
    pub items: Vec<Item>,
    pub access: String,
    pub options: PluginOptions,
    /// What follows the stem in each file's name, and its size.
    pub files: Vec<(String, u64)>,
}

impl Manifest {
    pub fn part(&self) -> Result<Part> {
        let json = serde_json::to_string(self);
        json.map(Part::Manifest).map_err(|error| Error::new(ErrorKind::Other, error.to_string()))
    }

    fn has(&self, file: usize, offset: u64, bytes: &[u8]) -> bool {
        let end = offset.saturating_add(bytes.len() as u64);
        self.files.get(file).is_some_and(|&(_, size)| end <= size)
    }

    pub fn dsname(&self) -> &str {
        self.items.last().map_or("", |item| item.entry.name())
    }
}

/// A slip of the hand must not replace anything but an older backup.
pub fn check_replaceable(directory: &dyn Storage, name: &str) -> Result<()> {
    let file = match directory.open(name) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        opened => opened?,
    };
    let mut start = vec![0; file.size()?.min(MAGIC.len() as u64) as usize];
    file.read_at(&mut start, 0)?;
    if start.is_empty() || start == MAGIC {
        return Ok(());
    }
    Err(Error::new(ErrorKind::Duplicate, "it is there already, and is not a backup"))
}

/// A backup that several threads are writing. It keeps its first error.
pub struct Output(Mutex<Result<Frames>>);

impl Output {
    pub fn create(directory: &dyn Storage, name: &str, id: Uuid) -> Result<Self> {
        let file = directory.create(name)?;
        file.write_at(&frame::header(MAGIC, id.as_bytes()), 0)?;
        Ok(Self(Mutex::new(Ok(Frames::new(file, id, PARTS_AT, 0)))))
    }

    pub fn push(&self, part: Result<Part>) {
        let mut state = self.0.lock();
        if let Ok(frames) = &mut *state
            && let Err(error) = part.and_then(|part| frames.push(&part))
        {
            *state = Err(error);
        }
    }

    pub fn check(&self) -> Result<()> {
        self.0.lock().as_ref().map(drop).map_err(Error::clone)
    }

    /// Makes it durable, and returns its size.
    pub fn finish(&self) -> Result<u64> {
        self.push(Ok(Part::End));
        let mut state = self.0.lock();
        let frames = state.as_mut().map_err(|error| error.clone())?;
        frames.flush().map(|()| frames.offset)
    }
}

/// A backup that is being read.
pub struct Input {
    pub id: Uuid,
    pub manifest: Manifest,
    frames: Frames,
    place: String,
}

fn damaged(place: &str, offset: u64) -> Error {
    let message = format!("{place}: the backup is damaged or cut short at byte {offset}");
    Error::new(ErrorKind::Damaged, message)
}

impl Input {
    pub fn open(directory: &dyn Storage, name: &str, place: String) -> Result<Self> {
        let file = directory.open(name)?;
        let id = frame::read_header::<ID_BYTES>(&*file, MAGIC).map_err(|error| error.at(&place))?;
        let stranger =
            || Error::new(ErrorKind::Damaged, "it is not a backup, or its start is damaged");
        let id = Uuid::from_bytes(id.ok_or_else(|| stranger().at(&place))?);
        let mut frames = Frames::new(file, id, PARTS_AT, 0);
        let manifest = match frames.pull()? {
            Some(Part::Manifest(json)) => serde_json::from_str(&json).ok(),
            _ => None,
        };
        Ok(Self { id, manifest: manifest.ok_or_else(|| damaged(&place, PARTS_AT))?, frames, place })
    }

    /// Writes the sphere's files under a new stem. Returns the uncommitted changes, oldest first.
    pub fn unpack(&mut self, storage: &dyn Storage, stem: &str) -> Result<Vec<Change>> {
        let create = |(suffix, _): &(String, u64)| storage.create(&format!("{stem}.{suffix}"));
        let files = self.manifest.files.iter().map(create).collect::<Result<Vec<_>>>()?;
        let mut uncommitted = Vec::new();
        loop {
            match self.frames.pull()? {
                Some(Part::Chunk { file, offset, bytes })
                    if self.manifest.has(file, offset, &bytes) =>
                {
                    files[file].write_at(&bytes, offset)?
                }
                Some(Part::Uncommitted(change)) => uncommitted.push(change),
                Some(Part::End) if self.frames.offset == self.frames.file.size()? => break,
                _ => return Err(damaged(&self.place, self.frames.offset)),
            }
        }
        files.iter().try_for_each(|file| file.sync())?;
        uncommitted.reverse();
        storage.sync().map(|()| uncommitted)
    }
}
