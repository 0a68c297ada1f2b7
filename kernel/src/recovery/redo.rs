//! Repeating a sphere's logged changes, from the log or from records that were set aside.
//!
//! ```text
//! STEM.redo-LSN = "FCTLREDO" version:u32 { lsn:u64 length:u32 checksum:u32 payload } end
//! end           = a frame with LSN 0 and no payload
//! ```

use super::record::{Record, Role};
use crate::catalog::{SphereId, stem};
use crate::region::Region;
use crate::sphere::Sphere;
use filectl_log::Lsn;
use filectl_plugin::DataSet;
use filectl_types::{Error, ErrorKind, Result};

const HEADER: &[u8; 12] = b"FCTLREDO\x01\0\0\0";
const FRAME_BYTES: usize = 16;
const WRITE_BYTES: usize = 1 << 20;

struct Redo<'a> {
    id: SphereId,
    store: &'a dyn DataSet,
    /// The store has every change before this.
    next: Lsn,
    first: Option<Lsn>,
    image: Vec<u8>,
}

impl<'a> Redo<'a> {
    fn new(id: SphereId, store: &'a dyn DataSet) -> Result<Self> {
        Ok(Self { id, store, next: Lsn(store.checkpoint_lsn()?), first: None, image: Vec::new() })
    }

    fn record(&mut self, lsn: Lsn, payload: &[u8]) -> Result<()> {
        if lsn >= self.next
            && let Record::Change(logged) = Record::decode(lsn, payload)?
            && logged.sphere == self.id
            && logged.role != Role::Carried
        {
            let applied = self.store.apply(&logged.change(&mut self.image)?, &mut Vec::new());
            applied.map_err(|error| error.at(format_args!("redo of LSN {lsn}")))?;
            self.next = Lsn(lsn.0 + 1);
            self.first.get_or_insert(lsn);
        }
        Ok(())
    }

    fn log(&mut self, region: &Region, from: Option<Lsn>) -> Result<()> {
        let Some(from) = from else { return Ok(()) };
        let mut reader = region.log.reader(from)?;
        while let Some((lsn, payload)) = reader.next_record()? {
            self.record(lsn, payload)?;
        }
        Ok(())
    }

    fn file(&mut self, region: &Region, name: &str) -> Result<()> {
        let file = region.storage.open(name)?;
        let damaged =
            |at| Error::new(ErrorKind::Damaged, format!("{name} is damaged at byte {at}"));
        let (mut header, mut frame, mut payload) =
            ([0; HEADER.len()], [0; FRAME_BYTES], Vec::new());
        file.read_at(&mut header, 0)?;
        let (size, mut at) = (file.size()?, HEADER.len() as u64);
        let version = u32::from_le_bytes(header.as_chunks().0[2]);
        if header[..8] == HEADER[..8] && version > 1 {
            let message = format!("{name} has format version {version}; this release reads 1");
            return Err(Error::new(ErrorKind::Unsupported, message));
        } else if header != *HEADER {
            return Err(damaged(0));
        }
        loop {
            file.read_at(&mut frame, at)?;
            let fields = u128::from_le_bytes(frame);
            let (lsn, length) = (Lsn(fields as u64), u64::from((fields >> 64) as u32));
            payload.resize(length.min(size) as usize, 0);
            file.read_at(&mut payload, at + FRAME_BYTES as u64)?;
            if frame != frame_of(lsn, &payload) {
                return Err(damaged(at));
            } else if lsn == Lsn::default() {
                return Ok(());
            }
            self.record(lsn, &payload)?;
            at += FRAME_BYTES as u64 + length;
        }
    }
}

fn frame_of(lsn: Lsn, payload: &[u8]) -> [u8; FRAME_BYTES] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(&lsn.0.to_le_bytes());
    hasher.update(payload);
    let (length, checksum) = (payload.len() as u128, u128::from(hasher.finalize()));
    (u128::from(lsn.0) | length << 64 | checksum << 96).to_le_bytes()
}

fn prefix(id: SphereId) -> String {
    format!("{}.redo-", stem(id))
}

/// Whether this file of a sphere's is one of these, and not its plugin's.
pub fn is_redo_file(id: SphereId, name: &str) -> bool {
    name.starts_with(&prefix(id)) || name == unfinished(id)
}

fn unfinished(id: SphereId) -> String {
    format!("{}.redo.new", stem(id))
}

/// Brings a store that has just been opened up to date from the log.
pub fn replay(region: &Region, id: SphereId, store: &dyn DataSet, from: Option<Lsn>) -> Result<()> {
    Redo::new(id, store)?.log(region, from)
}

/// Brings a sphere that has just been opened up to date: first from any records that were set
/// aside, then from the log.
pub fn catch_up(region: &Region, sphere: &Sphere, from: Option<Lsn>) -> Result<()> {
    let (id, mut files) = (sphere.layout.id, region.storage.list()?);
    let prefix = prefix(id);
    files.retain(|name| name.starts_with(&prefix));
    files.sort();
    let first = sphere.call(region, |store| {
        let mut redo = Redo::new(id, store)?;
        files.iter().try_for_each(|name| redo.file(region, name))?;
        redo.log(region, from).map(|()| redo.first)
    })?;
    if files.is_empty() {
        first.into_iter().for_each(|first| sphere.redone(first));
        return Ok(());
    }
    sphere.checkpoint(region, false, |_| Ok(()))?;
    files.iter().try_for_each(|name| region.storage.remove(name))
}

/// Copies a closed sphere's records from `from` on to a file of its own, so the log can be trimmed.
pub fn set_aside(region: &Region, id: SphereId, from: Lsn) -> Result<()> {
    let unfinished = unfinished(id);
    let file = region.storage.create(&unfinished)?;
    let (mut reader, mut bytes, mut at) = (region.log.reader(from)?, HEADER.to_vec(), 0);
    while let Some((lsn, payload)) = reader.next_record()? {
        if matches!(Record::decode(lsn, payload)?, Record::Change(logged) if logged.sphere == id) {
            bytes.extend(frame_of(lsn, payload));
            bytes.extend_from_slice(payload);
        }
        if bytes.len() > WRITE_BYTES {
            file.write_at(&bytes, at)?;
            at += bytes.len() as u64;
            bytes.clear();
        }
    }
    bytes.extend(frame_of(Lsn::default(), &[]));
    file.write_at(&bytes, at)?;
    file.sync()?;
    region.storage.rename(&unfinished, &format!("{}{:016x}", prefix(id), from.0))?;
    region.storage.sync().map_err(|error| region.log.stop(&error))
}
