//! Running a region in this process. This is the one place that knows the built-in plugins.

use crate::connected;
use filectl_config::Config;
use filectl_kernel::{Kernel, Parts};
use filectl_types::Result;
use std::sync::Arc;

macro_rules! built_ins {
    () => {
        &[
            filectl_vsam_engine::module(),
            filectl_rls_method::module(),
            filectl_bdam_plugin::module(),
            filectl_tables_plugin::module(),
            filectl_cfdt_plugin::module(),
        ]
    };
}

pub(crate) fn open(config: Config) -> Result<Kernel> {
    Kernel::open(config, Parts { built_ins: built_ins!(), connector: Arc::new(connected::partner) })
}

pub(crate) fn check(config: &Config) -> Result<()> {
    for (sysid, connection) in &config.connections {
        connected::partner(connection).map_err(|e| e.at(config.place(&["connections", sysid])))?;
    }
    filectl_kernel::check(config, built_ins!())
}
