//! Running a region in this process. This is the one place that knows the built-in plugins.

use filectl_config::Config;
use filectl_kernel::{Kernel, Parts};
use filectl_types::{Result, service::RegionService};

macro_rules! built_ins {
    () => {
        &[filectl_vsam_engine::module()]
    };
}

pub(crate) fn open(config: Config) -> Result<Box<dyn RegionService>> {
    Ok(Box::new(Kernel::open(config, Parts::new(built_ins!()))?))
}

pub(crate) fn check(config: &Config) -> Result<()> {
    filectl_kernel::check(config, built_ins!())
}
