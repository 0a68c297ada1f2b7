//! Asking an access method what it makes of a file's definition.

use super::{Method, misconfigured};
use filectl_config::{Config, DEFAULT_FACILITY, FileConfig};
use filectl_plugin::{BadOption, FilePlan, FileSpec, Module, Stores};
use filectl_types::{Error, ErrorKind, Result};

fn ask(module: Module, name: &str, file: &FileConfig) -> Result<Result<FilePlan, BadOption>> {
    let mut spec = FileSpec::default();
    (spec.file, spec.access, spec.dsname) = (name.into(), file.access.clone(), file.dsname.clone());
    (spec.recovery, spec.options) = (file.recovery, file.options.clone());
    module.plan(&spec)
}

/// Checks the options of one of the configuration's files. A remote file's are its owner's affair.
pub fn check_file(config: &Config, name: &str, module: Module) -> Result<()> {
    let Some(file) = config.files.get(name).filter(|file| file.remote.is_none()) else {
        return Ok(());
    };
    let answer = ask(module, name, file);
    let answer = answer.map_err(|error| misconfigured(config, &["files", name], &error))?;
    answer.and_then(|plan| check_facility(config, &plan)).map_err(
        |BadOption { option, message, .. }| {
            misconfigured(config, &["files", name, "options", &option], &message)
        },
    )
}

/// The default facility needs no entry, since the region itself stands in for it.
fn check_facility(config: &Config, plan: &FilePlan) -> Result<(), BadOption> {
    if let Stores::NamedTable(table) = &plan.stores
        && let Some(name) = &table.facility
        && name != DEFAULT_FACILITY
        && !config.facilities.contains_key(name)
    {
        let message = format!("there is no [facilities.{}]", name.escape_debug());
        return Err(BadOption::new("facility", message));
    }
    Ok(())
}

impl Method {
    /// What a file of this access method stores, as it is now defined.
    pub fn plan(&self, name: &str, file: &FileConfig) -> Result<FilePlan> {
        ask(self.build.code.module, name, file)?.map_err(|BadOption { option, message, .. }| {
            Error::new(ErrorKind::Config, format!("options.{option}: {message}"))
        })
    }
}
