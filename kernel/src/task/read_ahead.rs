//! Records that a browse has read before they were asked for.
//!
//! They are used only while the sphere has not changed since, so reading ahead changes no result.

use super::identify::Naming;
use super::step::{Step, dispatch};
use crate::Key;
use crate::files::OpenFile;
use crate::region::Region;
use crate::sharing::Shared;
use filectl_plugin::{Index, Scan};
use filectl_types::service::Batch;
use filectl_types::{Fault, IdKind, Response};
use std::ops::Bound;
use std::time::{Duration, Instant};

const LIMIT_RECORDS: usize = 64;
/// Small enough to stay in the processor's first cache.
const LIMIT_BYTES: usize = 16 << 10;

/// Other regions' changes in a database go unnoticed, so what was read from one soon goes stale.
const LIMIT_AGE: Duration = Duration::from_millis(2);

#[derive(Default)]
pub struct ReadAhead {
    /// Positions and records, from just past where the browse stood.
    batch: Batch,
    next: usize,
    /// How many may be handed out. Any after those only tells whether its predecessor has a duplicate.
    usable: usize,
    version: u64,
    /// When they were read, if from a facility.
    read_at: Option<Instant>,
}

impl ReadAhead {
    pub fn discard(&mut self) {
        (self.next, self.usable) = (0, 0);
    }

    /// Whether the browse's last record came from here.
    pub fn is_in_use(&self) -> bool {
        self.next > 0
    }
}

/// Reads records that have no duplicates straight into responses. Returns how many, and the last
/// one's position. A failure is left for a single read to meet.
pub fn read_run(
    region: &Region,
    open: &OpenFile,
    naming: Naming,
    scan: Scan<'_>,
    responses: &mut [Response],
) -> Option<(usize, Key)> {
    // Where a RIDFLD is a whole position, the last response has it.
    let named = naming.kind == IdKind::Key && naming.index == Index::BASE;
    let (mut count, mut last) = (0, Key::new());
    let _ = dispatch(region, open, |store, may_block| {
        count = 0;
        store.scan(&scan.blocking(may_block), &mut |entry| {
            let ridfld = if named { Ok(entry.position) } else { naming.ridfld(entry.position) };
            let (Ok(ridfld), Some(response)) = (ridfld, responses.get_mut(count)) else {
                return false;
            };
            response.clear();
            response.length = Some(entry.record.len());
            response.data.extend_from_slice(entry.record);
            response.ridfld.extend_from_slice(ridfld);
            if !named {
                last = Key::from_slice(entry.position);
            }
            count += 1;
            count < responses.len()
        })
    });
    let ridfld = &responses[count.checked_sub(1)?].ridfld;
    Some((count, if named { Key::from_slice(ridfld) } else { last }))
}

impl Step<'_, '_> {
    /// Puts the record next to `position` in the response, and moves `position` to it. Returns
    /// whether the one after that has the same key, or `None` at the end.
    #[inline]
    pub fn read_ahead(
        &mut self,
        ahead: &mut ReadAhead,
        naming: Naming,
        position: &mut Key,
        backward: bool,
    ) -> Result<Option<bool>, Fault> {
        if ahead.next >= ahead.usable || !self.is_fresh(ahead) {
            self.refill(ahead, naming, position, backward)?;
        }
        let Some((found, record)) = ahead.batch.get(ahead.next) else { return Ok(None) };
        ahead.next += 1;
        self.response.data.extend_from_slice(record);
        position.clear();
        position.extend_from_slice(found);
        let same_key =
            |(next, _): (&[u8], _)| next.get(..naming.width) == found.get(..naming.width);
        Ok(Some(naming.duplicates && ahead.batch.get(ahead.next).is_some_and(same_key)))
    }

    fn refill(
        &self,
        ahead: &mut ReadAhead,
        naming: Naming,
        position: &[u8],
        backward: bool,
    ) -> Result<(), Fault> {
        // Twice what was used of the last batch, so a busy or a brief browse wastes little.
        let (mut wanted, spare) =
            ((ahead.next * 2).clamp(1, LIMIT_RECORDS), usize::from(naming.duplicates));
        ahead.discard();
        ahead.version = self.version();
        let mut scan = Scan::new(naming.index, Bound::Excluded(position));
        scan.backward = backward;
        let batch = &mut ahead.batch;
        let mut read = |wanted: usize| {
            self.read_from(self.browsed_sphere(naming), wanted + spare, |store, may_block| {
                let (mut bytes, mut more) = (0, true);
                batch.clear();
                store.scan(&scan.blocking(may_block), &mut |entry| {
                    batch.push(entry.position, entry.record);
                    bytes += entry.record.len();
                    more = batch.len() <= spare
                        || (batch.len() < wanted + spare && bytes < LIMIT_BYTES);
                    more
                })?;
                Ok(batch.len() - if more { 0 } else { spare })
            })
        };
        ahead.usable = loop {
            match read(wanted) {
                // Damage further on is not this record's error.
                Err(fault)
                    if wanted > 1 && fault.abend_code().is_none() && self.open.shared.is_none() =>
                {
                    wanted = 1
                }
                usable => break usable?,
            }
        };
        ahead.read_at = self.open.shared.as_ref().map(|_| Instant::now());
        Ok(())
    }

    #[inline]
    fn version(&self) -> u64 {
        match &self.open.shared {
            None => self.open.sphere.version(),
            Some(shared) => self.locker.region.facilities.version(shared.target),
        }
    }

    #[inline]
    fn is_fresh(&self, ahead: &ReadAhead) -> bool {
        let is_recent = |shared: &Shared| {
            shared.home.is_plugged() && ahead.read_at.is_some_and(|at| at.elapsed() < LIMIT_AGE)
        };
        ahead.version == self.version() && self.open.shared.as_ref().is_none_or(is_recent)
    }
}
