//! The RLS access method. It stores what VSAM stores, and asks the kernel for RLS's locking rules.
//! It also has the way to PostgreSQL, where RLS data sets and CF tables can live.

use filectl_plugin::facility::{Facility, FacilitySpec};
use filectl_plugin::{BadOption, DataSet, Description, FilePlan, FileSpec, Host, Module, OpenSpec};
use filectl_plugin::{Plugin, ReadIntegrity, Result};
use filectl_vsam_engine::Vsam;
use std::sync::{Arc, LazyLock};

const NAME: &str = "rls";
const READ_INTEGRITY: &str = "read_integrity";

/// The plugin, to link in as a built-in.
pub fn module() -> Module {
    static MODULE: LazyLock<Module> = LazyLock::new(Module::new::<Rls>);
    *MODULE
}

/// The plugin.
pub struct Rls {
    engine: Vsam,
    host: Arc<dyn Host>,
}

impl Plugin for Rls {
    fn describe() -> Description {
        let mut description = Description::new(NAME, env!("CARGO_PKG_VERSION"));
        for mut method in Vsam::describe().access_methods {
            method.stores_as = Some(std::mem::replace(&mut method.name, NAME.into()));
            method.record_level_sharing = true;
            description = description.with_access_method(method);
        }
        description.facilities = filectl_postgres::SCHEMES.map(String::from).into();
        description
    }

    fn plan(file: &FileSpec) -> Result<FilePlan, BadOption> {
        file.expect_options(&[READ_INTEGRITY])?;
        let levels = [
            ("uncommitted", ReadIntegrity::Uncommitted),
            ("consistent", ReadIntegrity::Consistent),
            ("repeatable", ReadIntegrity::Repeatable),
        ];
        let mut plan = FilePlan::default();
        plan.read_integrity = file.choice(READ_INTEGRITY, &levels)?.unwrap_or_default();
        Ok(plan)
    }

    fn start(host: Arc<dyn Host>) -> Result<Self> {
        Ok(Self { engine: Vsam::start(Arc::clone(&host))?, host })
    }

    fn open(&self, spec: &OpenSpec) -> Result<Box<dyn DataSet>> {
        let mut spec = spec.clone();
        spec.options.remove(READ_INTEGRITY);
        self.engine.open(&spec)
    }

    fn facility(&self, spec: &FacilitySpec) -> Result<Box<dyn Facility>> {
        filectl_postgres::facility(spec, Arc::clone(&self.host))
    }
}
