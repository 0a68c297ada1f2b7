//! The BDAM access method: blocks on the tracks of a 3390, found by address or by physical key.
//!
//! `form` has a data set's geometry, `ridfld` the address forms, `commands` the meaning of each
//! command, and `store` keeps the blocks in the VSAM engine. `docs/bdam.md` is the manual.

mod commands;
mod form;
mod ridfld;
mod store;

use filectl_plugin::{AccessMethod, BadOption, DataSet, Description, FilePlan, FileSpec, Host};
use filectl_plugin::{Module, OpenSpec, Plugin, Result, Stores};
use filectl_vsam_engine::Vsam;
use form::Form;
use ridfld::Addressing;
use std::sync::{Arc, LazyLock};

const NAME: &str = "bdam";
const OPTIONS: &[&str] = &[
    "format",
    "block_size",
    "record_size",
    "blocks",
    "block_key_length",
    "addressing",
    "key_length",
    "key_offset",
    "search_tracks",
];

/// The plugin, to link in as a built-in.
pub fn module() -> Module {
    static MODULE: LazyLock<Module> = LazyLock::new(Module::new::<Bdam>);
    *MODULE
}

/// The plugin. Its data sets share a buffer pool of their own.
pub struct Bdam(Vsam);

impl Plugin for Bdam {
    fn describe() -> Description {
        let mut method = AccessMethod::new(NAME);
        method.direct = true;
        Description::new(NAME, env!("CARGO_PKG_VERSION")).with_access_method(method)
    }

    fn plan(file: &FileSpec) -> Result<FilePlan, BadOption> {
        file.expect_options(OPTIONS)?;
        let form = Form::from_options(file)?;
        let mut plan = FilePlan::new(Stores::Created(form.cluster()));
        plan.addressing = Addressing::from_options(file, &form)?.encode();
        Ok(plan)
    }

    fn start(host: Arc<dyn Host>) -> Result<Self> {
        Vsam::start(host).map(Self)
    }

    fn open(&self, spec: &OpenSpec) -> Result<Box<dyn DataSet>> {
        Ok(Box::new(store::Store::open(&self.0, spec)?))
    }
}
