//! A small value that is replaced as a whole, and kept in two files.
//!
//! A change overwrites one copy and syncs it, and only then the other, so a power cut leaves at
//! least one whole, and rot in one loses nothing. The sound copy with the higher sequence number is
//! the value. Overwriting in place needs no free space, so a full disk can still be cleaned up.

use filectl_plugin::io::{File, Storage};
use filectl_types::{Error, ErrorKind, Result};
use serde::{Serialize, de::DeserializeOwned};

const MAGIC: &str = "filectl";
const VERSION: u64 = 1;

pub struct Mirrored {
    name: &'static str,
    /// The copy to write first, which is the stale one if either is.
    copies: [Box<dyn File>; 2],
    sequence: u64,
}

struct Copy {
    sequence: u64,
    json: Vec<u8>,
}

fn file_names(name: &str) -> [String; 2] {
    ["a", "b"].map(|copy| format!("{name}.{copy}"))
}

fn header(name: &str, sequence: u64, json: &[u8]) -> String {
    let line = format!("{MAGIC} {name} {VERSION} {sequence} {}", json.len());
    let checksum = crc32fast::hash(&[line.as_bytes(), json].concat());
    format!("{line} {checksum:08x}\n")
}

/// A copy's content, unless it is torn or damaged.
fn parse(name: &str, file: &dyn File) -> Result<Option<Copy>> {
    let mut bytes = vec![0; file.size()?.min(1 << 30) as usize];
    file.read_at(&mut bytes, 0)?;
    let line = bytes.split_inclusive(|&byte| byte == b'\n').next().unwrap_or_default();
    let text = String::from_utf8_lossy(line);
    let numbers = text.strip_prefix(&format!("{MAGIC} {name} ")).unwrap_or_default();
    let numbers: Vec<u64> =
        numbers.split(' ').take(3).map_while(|word| word.parse().ok()).collect();
    let &[version, sequence, length] = &numbers[..] else { return Ok(None) };
    let Some(json) = bytes[line.len()..].get(..length as usize) else { return Ok(None) };
    // A write that found no room for its last byte was refused, and must not count.
    let whole = bytes.get(line.len() + json.len()) == Some(&b'\n');
    let sound = whole && text == header(name, sequence, json);
    // One flipped bit must not pass for a later release's work.
    let rotted = text.replacen(&format!(" {version} "), &format!(" {VERSION} "), 1);
    if version > VERSION && rotted != header(name, sequence, json) {
        let message = format!(
            "the region's {name} has format version {version}; this release reads {VERSION}"
        );
        return Err(Error::new(ErrorKind::Unsupported, message));
    }
    Ok(sound.then(|| Copy { sequence, json: json.to_vec() }))
}

impl Mirrored {
    /// Creates both copies, over any that are there.
    pub fn create(
        storage: &dyn Storage,
        name: &'static str,
        value: &impl Serialize,
    ) -> Result<Self> {
        let [a, b] = file_names(name);
        let mut this =
            Self { name, copies: [storage.create(&a)?, storage.create(&b)?], sequence: 0 };
        storage.sync()?;
        this.write(value)?;
        Ok(this)
    }

    /// The value, without changing anything; `None` if neither copy is sound.
    pub fn peek<T: DeserializeOwned>(storage: &dyn Storage, name: &str) -> Result<Option<T>> {
        let newest = Self::copies(storage, name)?.into_iter().flatten().max_by_key(|c| c.sequence);
        let unreadable =
            |error| Error::new(ErrorKind::Damaged, format!("the region's {name}: {error}"));
        newest.map(|copy| serde_json::from_slice(&copy.json).map_err(unreadable)).transpose()
    }

    /// Makes what `peek` finds durable, which a killed process may not have. It changes nothing.
    pub fn settle(storage: &dyn Storage, name: &str) -> Result<()> {
        file_names(name).iter().try_for_each(|file| match storage.open(file) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            opened => opened?.sync(),
        })
    }

    fn copies(storage: &dyn Storage, name: &str) -> Result<[Option<Copy>; 2]> {
        let [a, b] = file_names(name).map(|file| match storage.open(&file) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            opened => parse(name, &*opened?),
        });
        Ok([a?, b?])
    }

    /// Opens for writing the value that `peek` returned, and mends a copy that lacks it.
    pub fn open(storage: &dyn Storage, name: &'static str, value: &impl Serialize) -> Result<Self> {
        Self::settle(storage, name)?;
        let sequences = Self::copies(storage, name)?.map(|copy| copy.map(|copy| copy.sequence));
        let names = file_names(name);
        let open = |at: usize| {
            if sequences[at].is_some() {
                return storage.open(&names[at]);
            }
            tracing::warn!("{} is damaged or missing; mending it from its twin", names[at]);
            let file = storage.create(&names[at])?;
            storage.sync().map(|()| file)
        };
        let stale = usize::from(sequences[1] < sequences[0]);
        let sequence = sequences[1 - stale].unwrap_or(0);
        let mut this = Self { name, copies: [open(stale)?, open(1 - stale)?], sequence };
        if sequences[0] != sequences[1] {
            this.write(value)?;
        }
        Ok(this)
    }

    /// Replaces the value. After `NoSpace` the old one stands; after any other error, either may.
    pub fn write(&mut self, value: &impl Serialize) -> Result<()> {
        let json =
            serde_json::to_vec(value).map_err(|e| Error::new(ErrorKind::Other, e.to_string()))?;
        self.sequence += 1;
        let bytes = [header(self.name, self.sequence, &json).as_bytes(), &json, b"\n"].concat();
        let store = |file: &dyn File| {
            file.write_at(&bytes, 0)?;
            let finished = file.set_size(bytes.len() as u64).and_then(|()| file.sync());
            finished.map_err(|error| Error::new(ErrorKind::Io, error.to_string()))
        };
        store(&*self.copies[0])?;
        match store(&*self.copies[1]) {
            Err(error) if error.kind() == ErrorKind::NoSpace => {
                self.copies.swap(0, 1);
                Ok(())
            }
            stored => stored,
        }
    }
}
