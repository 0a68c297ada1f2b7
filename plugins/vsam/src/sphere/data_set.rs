//! The sphere as the kernel sees it.

use super::counters::Counter;
use super::layout::{BASE, Ids};
use super::{Pool, Sphere};
use filectl_plugin::catalog::{BuildReport, ExamineReport, Statistics};
use filectl_plugin::{Change, DataSet, Entry, ErrorKind, Get, Host, Index, OpenSpec, Result, Scan};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Keeps a sphere in the buffer pool until it is dropped.
pub(crate) struct OpenSphere {
    sphere: Arc<Sphere>,
    host: Arc<dyn Host>,
    /// The base's count of splits when it was last reported.
    splits_reported: AtomicU64,
}

impl OpenSphere {
    pub fn open(host: &Arc<dyn Host>, pool: &Arc<Pool>, spec: &OpenSpec) -> Result<Self> {
        let sphere = Arc::new(Sphere::open(&**host, pool, spec)?);
        let splits_reported = sphere.splits()?.into();
        pool.join(&sphere);
        Ok(Self { sphere, host: host.clone(), splits_reported })
    }
}

impl Sphere {
    fn splits(&self) -> Result<u64> {
        Ok(self.shared()?.forest.tree(BASE).summary.splits)
    }
}

impl Drop for OpenSphere {
    fn drop(&mut self) {
        self.sphere.pool.leave(&self.sphere);
    }
}

impl DataSet for OpenSphere {
    fn scan(&self, scan: &Scan<'_>, visit: &mut dyn FnMut(&Entry<'_>) -> bool) -> Result<()> {
        self.sphere.scan(scan, visit)
    }

    fn get(&self, get: &Get<'_>, visit: &mut dyn FnMut(&Entry<'_>)) -> Result<()> {
        self.sphere.get(get, visit)
    }

    fn next_address(&self, length: usize) -> Result<u64> {
        let layout = &self.sphere.layout;
        if layout.ids != Ids::Addresses {
            return Err(layout.error(ErrorKind::Unsupported, "it is not an ESDS"));
        }
        Ok(self.sphere.shared()?.totals.tail.add(layout.ci_size(), length).0)
    }

    fn locks(&self, change: &Change<'_>, name: &mut dyn FnMut(Index, &[u8])) -> Result<()> {
        self.sphere.locks(change, name)
    }

    fn apply(&self, change: &Change<'_>, token: &mut Vec<u8>) -> Result<()> {
        self.sphere.apply(change, token)
    }

    fn checkpoint_lsn(&self) -> Result<u64> {
        Ok(self.sphere.checkpoint_lsn.load(Relaxed))
    }

    fn begin_checkpoint(&self) -> Result<bool> {
        self.sphere.begin_checkpoint().map(|()| true)
    }

    fn finish_checkpoint(&self, lsn: u64) -> Result<()> {
        self.sphere.finish_checkpoint(lsn)
    }

    fn load(&self, id: &[u8], record: &[u8]) -> Result<()> {
        self.sphere.load(id, record)
    }

    fn build_index(&self, index: Index) -> Result<BuildReport> {
        self.sphere.build_index(index)
    }

    fn statistics(&self, index: Index) -> Result<Statistics> {
        self.sphere.statistics(index)
    }

    fn examine(&self) -> Result<ExamineReport> {
        self.sphere.examine()
    }

    fn detach(&self) -> bool {
        self.sphere.pool.leave(&self.sphere);
        self.sphere.exclusive().is_ok_and(|mut state| state.forest.finish_shedding().is_ok())
    }

    fn report_metrics(&self) {
        let counters = &self.sphere.counters;
        self.host.count("buffer_hits_total", counters.take(Counter::Hits));
        self.host.count("buffer_misses_total", counters.take(Counter::Misses));
        if let Ok(splits) = self.sphere.splits() {
            let reported = self.splits_reported.fetch_max(splits, Relaxed);
            self.host.count("ci_splits_total", splits.saturating_sub(reported));
        }
    }
}
