//! Keeping a CICS-maintained table in step with its source.
//!
//! Every change to the source, through any file and in a backout too, invalidates the table and
//! then refreshes it, under the source's gate. So each record in a valid table is the source's.
//! The table does not know where its gaps are: once it has one, it answers only exact reads of
//! records that it holds.

use super::Table;
use crate::region::Region;
use filectl_plugin::{Change, Get, Index, Phase, Verdict};
use filectl_types::{ErrorKind, Result};
use std::sync::atomic::Ordering::SeqCst;

impl Table {
    /// Runs `make`, which makes this change to the source or fails having done nothing.
    #[cold]
    pub fn follow<T>(
        &self,
        region: &Region,
        change: &Change<'_>,
        make: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        if self.invalid.swap(true, SeqCst) {
            return make();
        }
        let made = make();
        match if made.is_ok() { self.refresh(region, change) } else { Ok(()) } {
            Ok(()) => self.invalid.store(false, SeqCst),
            Err(error) => {
                tracing::error!("{error}; its source answers all reads from now on");
                self.closed.store(true, SeqCst);
                region.tables.revoke();
            }
        }
        made
    }

    fn refresh(&self, region: &Region, change: &Change<'_>) -> Result<()> {
        let Change { id, before, after, phase, .. } = *change;
        let mut load = self.load.lock();
        if self.is_loading() {
            load.overtaken.insert(id.into(), after.map(<[u8]>::to_vec));
        }
        let (get, mut held) = (Get::new(Index::BASE, id), false);
        self.sphere.call(region, |store| store.get(&get, &mut |_| held = true))?;
        if held {
            return self.store(region, &Change::new(id, before.or(after), after));
        }
        let (None, Some(record)) = (before, after) else { return Ok(()) };
        let admitted = phase != Phase::First || {
            let verdict = self.admits(region, &self.file, id, record);
            verdict.map_err(|error| tracing::warn!("XDTAD: {error}")) == Ok(Verdict::Continue)
        };
        match admitted.then(|| self.store(region, &Change::new(id, None, after))) {
            Some(Err(error))
                if !matches!(error.kind(), ErrorKind::TableFull | ErrorKind::NoMemory) =>
            {
                return Err(error);
            }
            Some(Ok(())) => {}
            _ if self.gaps.swap(true, SeqCst) => {}
            _ => region.tables.revoke(),
        }
        Ok(())
    }
}
