//! The VSAM access method: KSDS, ESDS, RRDS and alternate indexes.
//!
//! A sphere is a few B+trees in one file, checkpointed together by shadow paging. The layers,
//! from the bottom: `disk` stores checksummed blocks, `tree` keeps sorted entries in cached pages,
//! and `sphere` gives them the meaning of records and indexes. `docs/storage.md` has the design
//! and the format.

mod disk;
mod sphere;
mod tree;

#[doc(hidden)]
pub use sphere::Tail;

use filectl_plugin::{
    AccessMethod, BadOption, DataSet, Description, FilePlan, FileSpec, Host, OpenSpec, Plugin,
    Result,
};
use sphere::{OpenSphere, Pool};
use std::sync::{Arc, LazyLock};

const NAME: &str = "vsam";

/// The plugin, to link in as a built-in.
pub fn module() -> filectl_plugin::Module {
    static MODULE: LazyLock<filectl_plugin::Module> =
        LazyLock::new(filectl_plugin::Module::new::<Vsam>);
    *MODULE
}

/// The plugin. All the spheres that it opens share one buffer pool.
pub struct Vsam {
    host: Arc<dyn Host>,
    pool: Arc<Pool>,
}

impl Plugin for Vsam {
    fn describe() -> Description {
        let mut method = AccessMethod::new(NAME);
        method.esds = true;
        method.rrds = true;
        method.alternate_indexes = true;
        method.ksds_addresses = true;
        method.control_intervals = true;
        Description::new(NAME, env!("CARGO_PKG_VERSION")).with_access_method(method)
    }

    fn plan(file: &FileSpec) -> Result<FilePlan, BadOption> {
        file.expect_options(&[]).map(|()| FilePlan::default())
    }

    fn start(host: Arc<dyn Host>) -> Result<Self> {
        let budget = usize::try_from(host.memory_budget()).unwrap_or(usize::MAX);
        Ok(Self { host, pool: Arc::new(Pool::new(budget)) })
    }

    fn open(&self, spec: &OpenSpec) -> Result<Box<dyn DataSet>> {
        Ok(Box::new(OpenSphere::open(&self.host, &self.pool, spec)?))
    }
}
