//! Reading a stream, which may be growing.

use crate::segment::{self, Segment};
use crate::{DataSetKey, Entry};
use filectl_plugin::io::Storage;
use filectl_plugin::{Error, ErrorKind, Result};
use std::sync::Arc;
use uuid::Uuid;

/// An entry, and where it was found.
#[derive(Clone, Debug)]
pub struct Stored {
    /// Its number in the stream.
    pub position: u64,
    /// The region that wrote it.
    pub region: Uuid,
    /// Where this changes, units of work that were open never end, and entries may be missing.
    pub history: Uuid,
    /// The entry.
    pub entry: Entry,
}

impl Stored {
    /// The data set that it tells of.
    pub fn key(&self) -> DataSetKey {
        DataSetKey { region: self.region, id: self.entry.data_set }
    }
}

/// A forward read of one stream.
pub struct Reader {
    storage: Arc<dyn Storage>,
    name: String,
    next: Option<u64>,
    segment: Option<Segment>,
}

impl Reader {
    /// A read from this position, or else from the oldest entry.
    pub fn new(storage: Arc<dyn Storage>, name: &str, from: Option<u64>) -> Self {
        Self { storage, name: name.into(), next: from, segment: None }
    }

    /// The next entry, or `None` if there is none yet.
    ///
    /// # Errors
    /// `Damaged` if it is damaged or missing.
    pub fn next_entry(&mut self) -> Result<Option<Stored>> {
        loop {
            let (Some(segment), Some(wanted)) = (&mut self.segment, self.next) else {
                if self.enter()? {
                    continue;
                }
                return Ok(None);
            };
            let (position, header) = (segment.frames.number, segment.header);
            let mut entry = segment.frames.pull()?;
            if entry.is_none() {
                // In this order, and with a second try, so that a live writer is not taken for damage.
                let mark = segment.mark()?;
                let firsts = segment::firsts(&*self.storage, &self.name)?;
                let successor = firsts.into_iter().find(|&first| first > header.first);
                entry = segment.frames.pull()?;
                let offset = segment.frames.offset;
                match successor {
                    _ if entry.is_some() => {}
                    Some(first) if first <= wanted => self.segment = None,
                    _ if offset < mark.offset => {
                        return Err(self.damage(header.first, offset, successor));
                    }
                    None if !mark.continued => return Ok(None),
                    _ => return Err(self.missing(wanted, successor)),
                }
            }
            if let Some(entry) = entry.filter(|_| position == wanted) {
                self.next = Some(position + 1);
                let (region, history) = (header.region, header.history);
                return Ok(Some(Stored { position, region, history, entry }));
            }
        }
    }

    /// Opens the segment that holds the next entry, if the stream has any.
    fn enter(&mut self) -> Result<bool> {
        let firsts = segment::firsts(&*self.storage, &self.name)?;
        let Some(&oldest) = firsts.first() else { return Ok(false) };
        let wanted = *self.next.get_or_insert(oldest);
        let first = firsts.into_iter().rfind(|&first| first <= wanted);
        let first = first.ok_or_else(|| self.missing(wanted, Some(oldest)))?;
        self.segment = Some(Segment::open(&*self.storage, &self.name, first)?);
        Ok(true)
    }

    fn missing(&self, from: u64, successor: Option<u64>) -> Error {
        let to = successor.map_or("its end".into(), |first| (first - 1).to_string());
        let name = &self.name;
        let message =
            format!("stream {name} has a gap: entries {from} to {to} were lost or have expired");
        Error::new(ErrorKind::Damaged, message)
    }

    fn damage(&self, first: u64, offset: u64, successor: Option<u64>) -> Error {
        let position = self.segment.as_ref().map_or(first, |segment| segment.frames.number);
        let file = segment::file_name(&self.name, first);
        let rest = successor.map(|next| format!("; the next file starts at entry {next}"));
        let rest = rest.unwrap_or_default();
        let message =
            format!("{file}: entry {position} at byte {offset} is damaged or cut off{rest}");
        Error::new(ErrorKind::Damaged, message)
    }
}
