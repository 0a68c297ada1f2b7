//! Loading a cluster. Nothing is logged: one checkpoint publishes the whole load, and without it
//! the sphere opens as it was.

use super::{Claim, check_writable};
use crate::Key;
use crate::catalog::{Layout, View};
use crate::region::Region;
use crate::spheres::{self, Lease};
use filectl_locks::Mode;
use filectl_plugin::{Change, DataSet, Get, Index, Scan};
use filectl_types::catalog::Organization;
use filectl_types::service::{Batch, LoadOptions, LoadService, Refusal, RefusalReason};
use filectl_types::{Error, ErrorKind, Result};
use std::ops::Bound;
use std::sync::Arc;

pub struct Loader {
    /// Dropped before the claim, which discards an unfinished load while it is still alone.
    lease: Lease,
    claim: Claim,
    cursor: Cursor,
}

pub struct Cursor {
    replace: bool,
    /// The key of the last record taken, or an RRDS's highest RRN.
    last: Key,
    /// The error that spoiled the load.
    failure: Option<Error>,
}

type Refused = Option<(RefusalReason, String)>;

impl Loader {
    pub fn open(region: &Arc<Region>, name: &str, options: LoadOptions) -> Result<Self> {
        let claim = Claim::exclusive(region, name)?;
        let lease = if check_loadable(&claim.view, options, || Ok(claim.count_saved()? == 0))? {
            Lease::new(region, &successor(region, &claim)?)?
        } else {
            claim.lease_saved()?
        };
        let cursor = lease.call(region, |store| Cursor::new(store, &claim.view, options))?;
        Ok(Self { lease, claim, cursor })
    }
}

/// Checks that a load may begin, and returns whether it must empty the cluster first.
pub fn check_loadable(
    view: &View,
    options: LoadOptions,
    is_empty: impl FnOnce() -> Result<bool>,
) -> Result<bool> {
    let cluster = &view.layout.cluster;
    view.check_usable()?;
    check_writable(&cluster.name, cluster.attributes.inhibit)?;
    if options.reuse && !cluster.attributes.reuse && !is_empty()? {
        let message =
            format!("{} holds records and is not REUSE, so it cannot be emptied", cluster.name);
        return Err(Error::new(ErrorKind::Invalid, message));
    }
    Ok(options.reuse && cluster.attributes.reuse)
}

/// A new, empty sphere for a cluster. It counts as discarded until the catalog is given it.
fn successor(region: &Region, claim: &Claim) -> Result<Layout> {
    let layout = &claim.view.layout;
    let id = region.catalog.update(&region.log, |catalog| {
        let id = catalog.new_id();
        claim.lock(&spheres::lock_name(id), Mode::Exclusive, "already")?;
        catalog.discarded.insert(id, layout.cluster.attributes.erase);
        Ok(id)
    })?;
    Ok(Layout { id, ..layout.clone() })
}

impl LoadService for Loader {
    fn add(&mut self, batch: &Batch, start: usize) -> Result<Option<Refusal>> {
        self.cursor.check()?;
        let Self { lease, claim, cursor } = self;
        let added =
            lease.call(&claim.region, |store| cursor.add_all(store, &claim.view, batch, start));
        added.inspect_err(|error| cursor.failure = Some(error.clone()))
    }

    fn finish(self: Box<Self>) -> Result<()> {
        let Self { lease, claim, cursor } = &*self;
        cursor.check()?;
        let (region, id) = (&claim.region, lease.layout.id);
        claim.gap("it was loaded")?;
        lease.checkpoint(region, false, |_| Ok(()))?;
        if id != claim.view.layout.id {
            let method = region.plugins.method(&lease.access)?;
            region.catalog.update(&region.log, |catalog| {
                catalog.store(&lease.layout.cluster.name, id, Some(method.format()));
                Ok(())
            })?;
        }
        Ok(())
    }
}

impl Cursor {
    pub fn new(store: &dyn DataSet, view: &View, options: LoadOptions) -> Result<Self> {
        let mut last = Key::new();
        if view.layout.cluster.organization == Organization::Rrds {
            store.scan(&Scan::new(Index::BASE, Bound::Unbounded).reversed(), &mut |entry| {
                last = Key::from_slice(entry.id);
                false
            })?;
        }
        Ok(Self { replace: options.replace, last, failure: None })
    }

    /// Fails if an error has spoiled the load.
    pub fn check(&self) -> Result<()> {
        self.failure.clone().map_or(Ok(()), Err)
    }

    /// See [`LoadService::add`].
    pub fn add_all(
        &mut self,
        store: &dyn DataSet,
        view: &View,
        batch: &Batch,
        start: usize,
    ) -> Result<Option<Refusal>> {
        self.check()?;
        for (index, (id, record)) in batch.iter().enumerate().skip(start) {
            let added = self.add(store, view, id, record);
            if let Some((reason, message)) =
                added.inspect_err(|error| self.failure = Some(error.clone()))?
            {
                return Ok(Some(Refusal { index, reason, message }));
            }
        }
        Ok(None)
    }

    fn add(
        &mut self,
        store: &dyn DataSet,
        view: &View,
        given: &[u8],
        record: &[u8],
    ) -> Result<Refused> {
        let cluster = &view.layout.cluster;
        if let Err(message) = view.check_length(record) {
            return Ok(Some((RefusalReason::Length, message)));
        }
        let number;
        let id = match cluster.organization {
            Organization::Ksds => cluster.key.of(record).unwrap_or_default(),
            Organization::Rrds => {
                number = self.slot(given)?.to_be_bytes();
                &number
            }
            _ => {
                number = match store.next_address(record.len()) {
                    Err(error) if error.kind() == ErrorKind::BadLength => {
                        return Ok(Some((RefusalReason::Length, error.to_string())));
                    }
                    address => address?.to_be_bytes(),
                };
                &number
            }
        };
        let ordered = cluster.organization == Organization::Ksds && view.index == Index::BASE;
        if ordered && id <= &self.last[..] {
            return Ok(Some(if id == &self.last[..] {
                (RefusalReason::RepeatedKey, "its key repeats that of the record before it".into())
            } else {
                (
                    RefusalReason::OutOfSequence,
                    "its key is below that of the record before it".into(),
                )
            }));
        }
        match self.store(store, view, id, record) {
            Err(error) if error.kind() == ErrorKind::Duplicate => {
                return Ok(Some((RefusalReason::Duplicate, error.to_string())));
            }
            Err(error) if error.kind() == ErrorKind::BadLength => {
                return Ok(Some((RefusalReason::Length, error.to_string())));
            }
            stored => stored?,
        }
        if id > &self.last[..] {
            self.last.clear();
            self.last.extend_from_slice(id);
        }
        Ok(None)
    }

    fn slot(&self, given: &[u8]) -> Result<u64> {
        let number = |bytes: &[u8]| bytes.try_into().map_or(0, u64::from_be_bytes);
        let slot = if given.is_empty() { number(&self.last) + 1 } else { number(given) };
        if !(1..u32::MAX.into()).contains(&slot) {
            return Err(Error::new(
                ErrorKind::Invalid,
                format!("{slot} is not a relative record number"),
            ));
        }
        Ok(slot)
    }

    fn store(&self, store: &dyn DataSet, view: &View, id: &[u8], record: &[u8]) -> Result<()> {
        let mut before = None;
        if self.replace && view.layout.cluster.organization != Organization::Esds {
            store.get(&Get::new(Index::BASE, id), &mut |entry| {
                before = Some(entry.record.to_vec())
            })?;
        }
        if before.is_none() && view.index == Index::BASE && view.upgrade {
            return store.load(id, record);
        }
        let mut change = Change::new(id, before.as_deref(), Some(record));
        (change.via, change.upgrade) = (view.index, view.upgrade);
        store.apply(&change, &mut Vec::new())
    }
}
