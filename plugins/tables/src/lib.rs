//! Shared data tables: `cmt`, which the region keeps in step with its source, and `umt`, which
//! leaves its source alone once it is loaded. `docs/tables.md` describes them.

use filectl_memory::{MAX_RECORDS, Table};
use filectl_plugin::{AccessMethod, BadOption, DataSet, Description, FilePlan, FileSpec, Host};
use filectl_plugin::{Module, OpenSpec, Plugin, Result, Stores};
use std::os::fd::OwnedFd;
use std::sync::{Arc, LazyLock};

const CICS_MAINTAINED: &str = "cmt";
const USER_MAINTAINED: &str = "umt";

/// The plugin, to link in as a built-in.
pub fn module() -> Module {
    static MODULE: LazyLock<Module> = LazyLock::new(Module::new::<Tables>);
    *MODULE
}

/// The plugin.
pub struct Tables;

impl Plugin for Tables {
    fn describe() -> Description {
        let plugin = Description::new("tables", env!("CARGO_PKG_VERSION"));
        [CICS_MAINTAINED, USER_MAINTAINED].into_iter().fold(plugin, |plugin, name| {
            let mut method = AccessMethod::new(name);
            method.in_memory = true;
            plugin.with_access_method(method)
        })
    }

    fn plan(file: &FileSpec) -> Result<FilePlan, BadOption> {
        file.expect_options(&[MAX_RECORDS])?;
        filectl_memory::check_limit(file)?;
        let cached = file.access == CICS_MAINTAINED;
        Ok(FilePlan::new(if cached { Stores::Cached } else { Stores::PrivateTable }))
    }

    fn start(_: Arc<dyn Host>) -> Result<Self> {
        Ok(Self)
    }

    fn open(&self, spec: &OpenSpec) -> Result<Box<dyn DataSet>> {
        Ok(Box::new(Table::create(spec)?))
    }

    fn attach(&self, memory: OwnedFd) -> Result<Box<dyn DataSet>> {
        Ok(Box::new(Table::attach(memory)?))
    }
}
