//! The start of the file: what it is, and two slots that name the last checkpoint.
//!
//! A checkpoint is written to one slot, synced, and then copied to the other. So a torn slot always
//! has a sound twin, and so has a damaged one: damage never brings back an older checkpoint.

use super::{BLOCK, Place, Reader, Store, put_number};
use filectl_plugin::{Error, ErrorKind, Result};

const MAGIC: [u8; 8] = *b"FCTLVSAM";
const VERSION: u32 = 1;
const SLOT_LENGTH: usize = 64;

/// The bytes that the identity and the slots take: a block each, so that none shares a sector.
pub(super) const LENGTH: u64 = 3 * BLOCK as u64;

/// What a slot says.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Header {
    pub generation: u64,
    pub lsn: u64,
    pub manifest: Place,
}

impl Header {
    fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(SLOT_LENGTH);
        put_number(&mut out, self.generation);
        put_number(&mut out, self.lsn);
        self.manifest.encode(&mut out);
        out.resize(SLOT_LENGTH - 4, 0);
        let checksum = crc32fast::hash(&out);
        out.extend_from_slice(&checksum.to_le_bytes());
        out
    }

    fn decode(slot: &[u8; SLOT_LENGTH]) -> Option<Self> {
        let (fields, checksum) = slot.split_last_chunk()?;
        let mut reader = Reader(fields);
        let (generation, lsn) = (reader.number()?, reader.number()?);
        let header = Self { generation, lsn, manifest: Place::decode(&mut reader)? };
        (crc32fast::hash(fields) == u32::from_le_bytes(*checksum)).then_some(header)
    }
}

/// The two slots of an open file.
#[derive(Default)]
pub(crate) struct Slots {
    /// The last checkpoint.
    pub header: Header,
    /// The slot to write first. The other holds `header`.
    first: usize,
    /// What the first holds, if it is sound.
    twin: Option<Header>,
}

fn slot_offset(slot: usize) -> u64 {
    (BLOCK * (slot + 1)) as u64
}

impl Slots {
    /// Starts a new file, which has no checkpoint yet.
    pub fn create(store: &Store) -> Result<Self> {
        let mut bytes = vec![0; LENGTH as usize];
        bytes[..8].copy_from_slice(&MAGIC);
        bytes[8..12].copy_from_slice(&VERSION.to_le_bytes());
        store.file().write_at(&bytes, 0)?;
        Ok(Self::default())
    }

    pub fn read(store: &Store) -> Result<Self> {
        let mut identity = [0; 12];
        store.file().read_at(&mut identity, 0)?;
        let mut reader = Reader(&identity);
        match (reader.array(), reader.array().map(u32::from_le_bytes)) {
            (Some(MAGIC), Some(VERSION)) => {}
            (Some(MAGIC), Some(version)) if version > VERSION => {
                let message = format!(
                    "format version {version}, at byte 8, is newer than the {VERSION} that this \
                     release reads; use the release that wrote it, or if none did, restore it"
                );
                return Err(Error::new(ErrorKind::Unsupported, message).at(store.name()));
            }
            _ => return Err(store.damage("header", 0, "this is not a VSAM sphere")),
        }
        let mut headers = [None; 2];
        for (slot, header) in headers.iter_mut().enumerate() {
            let mut bytes = [0; SLOT_LENGTH];
            store.file().read_at(&mut bytes, slot_offset(slot))?;
            *header = Header::decode(&bytes);
        }
        let generations = headers.map(|header| header.map(|header| header.generation));
        let first = usize::from(generations[0] > generations[1]);
        let header = headers[1 - first].ok_or_else(|| {
            store.damage("header", slot_offset(0), "both slots fail their checksums")
        })?;
        Ok(Self { header, first, twin: headers[first] })
    }

    /// Whether both slots have the last checkpoint, which shows that it was synced.
    pub fn is_mirrored(&self) -> bool {
        self.twin == Some(self.header)
    }

    /// The damage in a slot that [`read`](Self::read) passed over, if there was any.
    pub fn damage(&self, store: &Store) -> Option<Error> {
        let cause = "the checksum does not match";
        self.twin.is_none().then(|| store.damage("header slot", slot_offset(self.first), cause))
    }

    /// Makes a checkpoint the last. All that it reaches must be durable already, and so must the
    /// slots. After an error either checkpoint may be the last.
    pub fn publish(&mut self, store: &Store, lsn: u64, manifest: Place) -> Result<()> {
        let header = Header { generation: self.header.generation + 1, lsn, manifest };
        self.twin = None;
        store.file().write_at(&header.encode(), slot_offset(self.first))?;
        store.sync()?;
        *self = Self { header, first: 1 - self.first, twin: None };
        self.mirror(store)
    }

    /// Copies the last checkpoint to the slot that lacks it. It is synced, or damage to the other
    /// slot could bring back an older checkpoint when the log has gone. A full disk may put it off.
    pub fn mirror(&mut self, store: &Store) -> Result<()> {
        if self.twin != Some(self.header) {
            match store.file().write_at(&self.header.encode(), slot_offset(self.first)) {
                Ok(()) => store.sync().map(|()| self.twin = Some(self.header))?,
                Err(error) if error.kind() == ErrorKind::NoSpace => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}
