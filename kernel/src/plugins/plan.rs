//! Asking an access method what it makes of a file's definition.

use super::{Method, misconfigured};
use filectl_config::{Config, FileConfig};
use filectl_plugin::{BadOption, FilePlan, FileSpec, Module};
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
    answer.map(drop).map_err(|BadOption { option, message, .. }| {
        misconfigured(config, &["files", name, "options", &option], &message)
    })
}

impl Method {
    /// What a file of this access method stores, as it is now defined.
    pub fn plan(&self, name: &str, file: &FileConfig) -> Result<FilePlan> {
        ask(self.build.code.module, name, file)?.map_err(|BadOption { option, message, .. }| {
            Error::new(ErrorKind::Config, format!("options.{option}: {message}"))
        })
    }
}
