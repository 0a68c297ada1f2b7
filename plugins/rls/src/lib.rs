//! The RLS access method. It stores what VSAM stores, and asks the kernel for RLS's locking rules.

use filectl_plugin::{
    DataSet, Description, Error, ErrorKind, Host, Module, OpenSpec, Plugin, Result,
};
use filectl_vsam_engine::Vsam;
use std::sync::{Arc, LazyLock};

const NAME: &str = "rls";
const READ_INTEGRITIES: [&str; 3] = ["uncommitted", "consistent", "repeatable"];

/// The plugin, to link in as a built-in.
pub fn module() -> Module {
    static MODULE: LazyLock<Module> = LazyLock::new(Module::new::<Rls>);
    *MODULE
}

/// The plugin.
pub struct Rls {
    engine: Vsam,
}

impl Plugin for Rls {
    fn describe() -> Description {
        let mut description = Description::new(NAME, env!("CARGO_PKG_VERSION"));
        for mut method in Vsam::describe().access_methods {
            method.stores_as = Some(std::mem::replace(&mut method.name, NAME.into()));
            method.record_level_sharing = true;
            description = description.with_access_method(method);
        }
        description
    }

    fn start(host: Arc<dyn Host>) -> Result<Self> {
        Ok(Self { engine: Vsam::start(host)? })
    }

    fn open(&self, spec: &OpenSpec) -> Result<Box<dyn DataSet>> {
        check_options(spec)?;
        let mut spec = spec.clone();
        spec.options.clear();
        self.engine.open(&spec)
    }
}

fn check_options(spec: &OpenSpec) -> Result<()> {
    for (option, value) in &spec.options {
        let message = if option != "read_integrity" {
            format!("unknown option `{option}`: access `{NAME}` takes only `read_integrity`")
        } else if value.as_str().is_none_or(|value| !READ_INTEGRITIES.contains(&value)) {
            format!("`read_integrity` is {value}; expected one of {READ_INTEGRITIES:?}")
        } else {
            continue;
        };
        return Err(Error::new(ErrorKind::Config, message));
    }
    Ok(())
}
