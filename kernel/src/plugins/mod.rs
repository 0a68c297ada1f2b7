//! The plugin registry: which build of each plugin is in force.

mod host;
mod library;
mod plan;
mod swap;

pub use library::describe_library;
pub use plan::check_file;
pub use swap::{load, reload, renew, swap};

use crate::telemetry::Telemetry;
use arc_swap::ArcSwap;
use filectl_config::Config;
use filectl_plugin::{AccessMethod, Description, Module, abi::Instance, io::Storage};
use filectl_types::service::PluginStatus;
use filectl_types::{Error, ErrorKind, Result};
use host::PluginHost;
use parking_lot::Mutex;
use std::collections::BTreeMap;
use std::sync::Arc;

/// A plugin's code, and where it came from.
#[derive(Clone)]
pub struct Code {
    pub module: Module,
    pub description: Description,
    /// `built-in`, or the library's path.
    pub source: String,
}

/// One build of a plugin, started.
pub struct Build {
    pub name: String,
    pub code: Code,
    pub instance: Instance,
    generation: u64,
    /// What the last swap replaced.
    previous: Option<Code>,
}

impl Build {
    fn start(
        name: &str,
        code: Code,
        config: &Config,
        storage: &Arc<dyn Storage>,
        telemetry: &Arc<Telemetry>,
    ) -> Result<Self> {
        let instance =
            code.module.start(Arc::new(PluginHost::new(name, config, storage, telemetry)));
        let instance = instance.map_err(|error| error.at(format_args!("plugin {name}")))?;
        Ok(Self { name: name.into(), code, instance, generation: 1, previous: None })
    }

    fn method(self: &Arc<Self>, access: &str) -> Option<Method> {
        let found =
            self.code.description.access_methods.iter().find(|method| method.name == access)?;
        Some(Method { build: Arc::clone(self), capabilities: found.clone() })
    }

    fn status(&self) -> PluginStatus {
        let Code { description, source, .. } = &self.code;
        PluginStatus {
            name: self.name.clone(),
            kind: if description.access_methods.is_empty() { "exit" } else { "access-method" }
                .into(),
            version: description.version.clone(),
            generation: self.generation,
            source: source.clone(),
        }
    }
}

/// An access method, and the build that has it.
#[derive(Clone)]
pub struct Method {
    pub build: Arc<Build>,
    pub capabilities: AccessMethod,
}

impl Method {
    /// The name of its stored form.
    pub fn format(&self) -> &str {
        self.capabilities.stores_as.as_deref().unwrap_or(&self.capabilities.name)
    }
}

pub struct Plugins {
    builds: ArcSwap<BTreeMap<String, Arc<Build>>>,
    /// Held while a plugin or the exit chain changes.
    pub changing: Mutex<()>,
}

/// The built-ins, with the configured libraries added or in their place.
fn gather(config: &Config, built_ins: &[Module]) -> Result<BTreeMap<String, Code>> {
    let mut all = BTreeMap::new();
    for &module in built_ins {
        let description = module.describe()?;
        all.insert(
            description.name.clone(),
            Code { module, description, source: "built-in".into() },
        );
    }
    for (name, path) in &config.plugins {
        let code = library::load(&config.region.plugin_dir, path);
        all.insert(name.clone(), code.map_err(|e| misconfigured(config, &["plugins", name], &e))?);
    }

    let mut offered = BTreeMap::new();
    for (name, code) in &all {
        for method in &code.description.access_methods {
            if let Some(other) = offered.insert(method.name.as_str(), name) {
                let culprit = if config.plugins.contains_key(name) { name } else { other };
                let message = format!("both `{other}` and `{name}` offer access `{}`", method.name);
                return Err(misconfigured(config, &["plugins", culprit], &message));
            }
        }
    }
    if let Some((name, file)) = config.files.iter().find(|(_, f)| !offered.contains_key(&*f.access))
    {
        let known = offered.keys().copied().collect::<Vec<_>>().join(", ");
        let message = format!("no plugin offers access `{}`; there are: {known}", file.access);
        return Err(misconfigured(config, &["files", name, "access"], &message));
    }
    for (name, file) in &config.files {
        check_file(config, name, all[offered[&*file.access]].module)?;
    }
    crate::sharing::check(config, all.values().map(|code| &code.description))?;
    for (at, exit) in config.exits.iter().enumerate() {
        if !all.get(&exit.plugin).is_some_and(|code| code.description.exit) {
            let message = format!("[plugins] has no exit named `{}`", exit.plugin);
            return Err(misconfigured(config, &["exits", &at.to_string(), "plugin"], &message));
        }
    }
    Ok(all)
}

pub fn misconfigured(config: &Config, keys: &[&str], cause: &impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Config, format!("{}: {cause}", config.place(keys)))
}

pub fn check(config: &Config, built_ins: &[Module]) -> Result<()> {
    gather(config, built_ins).map(drop)
}

impl Plugins {
    pub fn start(
        config: &Config,
        built_ins: &[Module],
        storage: &Arc<dyn Storage>,
        telemetry: &Arc<Telemetry>,
    ) -> Result<Self> {
        let mut builds = BTreeMap::new();
        for (name, code) in gather(config, built_ins)? {
            let build = Build::start(&name, code, config, storage, telemetry)?;
            builds.insert(name, Arc::new(build));
        }
        Ok(Self { builds: ArcSwap::from_pointee(builds), changing: Mutex::new(()) })
    }

    fn publish(&self, build: &Arc<Build>) {
        let mut builds = BTreeMap::clone(&self.builds.load());
        builds.insert(build.name.clone(), Arc::clone(build));
        self.builds.store(Arc::new(builds));
    }

    pub fn statuses(&self) -> Vec<PluginStatus> {
        self.builds.load().values().map(|build| build.status()).collect()
    }

    pub fn get(&self, name: &str) -> Result<Arc<Build>> {
        let missing = || Error::new(ErrorKind::NotFound, format!("there is no plugin `{name}`"));
        self.builds.load().get(name).cloned().ok_or_else(missing)
    }

    /// The build that knows facility URLs of this scheme.
    pub fn reaching(&self, scheme: &str) -> Result<Arc<Build>> {
        let knows =
            |build: &&Arc<Build>| build.code.description.facilities.iter().any(|s| s == scheme);
        let missing = || Error::new(ErrorKind::Config, format!("no plugin knows `{scheme}:` URLs"));
        self.builds.load().values().find(knows).cloned().ok_or_else(missing)
    }

    /// An access method with the locking rules of RLS.
    pub fn sharing_method(&self) -> Option<String> {
        let builds = self.builds.load();
        let mut methods = builds.values().flat_map(|build| &build.code.description.access_methods);
        methods.find(|method| method.record_level_sharing).map(|method| method.name.clone())
    }

    pub fn method(&self, access: &str) -> Result<Method> {
        self.builds.load().values().find_map(|build| build.method(access)).ok_or_else(|| {
            let message =
                format!("no plugin offers access `{access}`; name its library in [plugins]");
            Error::new(ErrorKind::Unsupported, message)
        })
    }
}
