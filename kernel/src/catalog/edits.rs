//! DEFINE, ALTER, DELETE and SET DSNAME as changes to a catalog, wherever that is kept.

use super::{Catalog, Item, SphereId, parent, rules};
use filectl_types::catalog::Entry;
use filectl_types::{Error, ErrorKind, Result};
use std::collections::BTreeMap;
use std::sync::OnceLock;
use std::time::{SystemTime, UNIX_EPOCH};

/// [`Catalog::stamps`], once they have been asked for. A copy is made to be changed, so it has none.
#[derive(Default)]
pub(super) struct Stamps(OnceLock<BTreeMap<SphereId, u64>>);

impl Clone for Stamps {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl Catalog {
    pub fn define(&mut self, entry: Entry, default_ci_size: u32) -> Result<Entry> {
        let entry = rules::settle(self, entry, None, default_ci_size)?;
        let (id, state) = (self.new_id(), Default::default());
        self.items
            .insert(entry.name().into(), Item { id, format: None, state, entry: entry.clone() });
        Ok(entry)
    }

    pub fn alter(
        &mut self,
        name: &str,
        mut entry: Entry,
        base_is_empty: bool,
        default_ci_size: u32,
    ) -> Result<()> {
        let old = self.item(name)?.entry.clone();
        let mut empty = base_is_empty;
        if let (Entry::AlternateIndex(old), Entry::AlternateIndex(new)) = (&old, &mut entry) {
            empty |= !old.built;
            new.built = old.built || (base_is_empty && new.upgrade);
        }
        let entry = rules::settle(self, entry, Some(name), default_ci_size)?;
        let reshaped = rules::check_alteration(self, &old, &entry, empty)?;
        let name = entry.name().to_owned();
        self.replace(old.name(), entry)?;
        if reshaped {
            // What is stored has the old shape, and nothing in it.
            let id = self.new_id();
            match old {
                Entry::Cluster(_) => self.store(&name, id, None),
                _ => self.items.get_mut(&name).into_iter().for_each(|item| item.id = id),
            }
        }
        Ok(())
    }

    pub fn delete(&mut self, name: &str, purge: bool, erase: Option<bool>) -> Result<Vec<Entry>> {
        let today =
            SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs() / 86400;
        let removed = self.remove(name);
        for Item { id, entry, .. } in &removed {
            let retained_until = match entry {
                Entry::Path(path) => path.retain_until_day,
                other => other.attributes().and_then(|attributes| attributes.retain_until_day),
            };
            if !purge && retained_until.is_some_and(|day| u64::from(day) >= today) {
                let message =
                    format!("the retention period of {} has not ended; add PURGE", entry.name());
                return Err(Error::new(ErrorKind::NotAllowed, message));
            }
            if let Entry::Cluster(cluster) = entry {
                self.discarded.insert(*id, erase.unwrap_or(cluster.attributes.erase));
            }
        }
        Ok(removed.into_iter().map(|item| item.entry).collect())
    }

    /// A group has no sphere to claim, so the name may have changed hands since it was looked at.
    pub fn delete_group(&mut self, name: &str) -> Vec<Entry> {
        let group = self.is_group(name).then(|| self.items.remove(name)).flatten();
        group.into_iter().map(|item| item.entry).collect()
    }

    pub fn set_state(
        &mut self,
        name: &str,
        unavailable: Option<bool>,
        quiesced: Option<bool>,
    ) -> Result<()> {
        let base = self.view(name)?.layout.cluster.name;
        if let Some(Item { state, .. }) = self.items.get_mut(&base) {
            state.unavailable = unavailable.unwrap_or(state.unavailable);
            state.quiesced = quiesced.unwrap_or(state.quiesced);
        }
        Ok(())
    }

    /// For each sphere, a checksum of all that a file which is open on it relies on.
    pub fn stamps(&self) -> &BTreeMap<SphereId, u64> {
        self.stamps.0.get_or_init(|| {
            let mut sums = BTreeMap::<_, crc32fast::Hasher>::new();
            for item in self.items.values() {
                let bases =
                    std::iter::successors(Some(item), |item| self.items.get(parent(&item.entry)?));
                let facts =
                    serde_json::to_vec(&(item.id, item.state, &item.entry)).unwrap_or_default();
                sums.entry(bases.last().unwrap_or(item).id).or_default().update(&facts);
            }
            sums.into_iter().map(|(sphere, sum)| (sphere, sum.finalize().into())).collect()
        })
    }
}
