//! Running a region in this process. This is the one place that knows the built-in plugins.

use filectl_config::Config;
use filectl_types::{Error, ErrorKind, Result, service::RegionService};

pub(crate) fn open(_config: Config) -> Result<Box<dyn RegionService>> {
    Err(Error::new(ErrorKind::Unsupported, "this build has no kernel"))
}

pub(crate) fn check(_config: &Config) -> Result<()> {
    Err(Error::new(ErrorKind::Unsupported, "this build has no kernel"))
}
