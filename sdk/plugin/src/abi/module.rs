//! A plugin's code, linked in or loaded from a library.

use super::fields::{fields, json, receive_json};
use super::{Fields, Instance, PluginTableRef, plugin_table};
use crate::{BadOption, Description, FilePlan, FileSpec, Host, Plugin};
use abi_stable::abi_stability::abi_checking::check_layout_compatibility;
use abi_stable::library::{LibraryError, lib_header_from_path};
use abi_stable::{StableAbi, prefix_type::PrefixTypeTrait, type_layout::TypeLayout};
use filectl_types::{Error, ErrorKind, Result};
use std::{path::Path, sync::Arc};

/// A plugin's code. A built-in is called through the same ABI as a loaded library.
#[derive(Clone, Copy)]
pub struct Module(PluginTableRef);

impl Module {
    /// The module of a plugin that is linked in. Its table is never freed, so make it once.
    pub fn new<P: Plugin>() -> Self {
        Self(plugin_table::table::<P>().leak_into_prefix())
    }

    /// What the plugin says it is.
    pub fn describe(&self) -> Result<Description> {
        // SAFETY: `describe` takes no object.
        receive_json(|reply| unsafe { self.0.describe().call(0, Fields::NONE, reply) })
    }

    /// See [`Plugin::plan`].
    pub fn plan(&self, file: &FileSpec) -> Result<Result<FilePlan, BadOption>> {
        let Some(plan) = self.0.plan() else { return Ok(Ok(FilePlan::default())) };
        let file = json(file)?;
        // SAFETY: `plan` takes no object.
        receive_json(|reply| unsafe { plan.call(0, fields!([], [&file]), reply) })
    }

    #[doc(hidden)]
    pub fn start(&self, host: Arc<dyn Host>) -> Result<Instance> {
        Instance::start(self.0, host)
    }

    #[doc(hidden)]
    pub fn table(self) -> PluginTableRef {
        self.0
    }

    /// Loads a library, which runs its code and is never unloaded. The dynamic loader knows a
    /// library by its path, so give each build a path of its own, and never overwrite it.
    #[doc(hidden)]
    pub fn load(path: &Path) -> Result<Self> {
        let header = lib_header_from_path(path).map_err(refusal)?;
        let ours = PluginTableRef::LAYOUT;
        if !header.layout().is_some_and(|theirs| compatible(ours, theirs)) {
            let consts = header.root_mod_consts();
            let (name, version) = (consts.name(), consts.version_strings());
            let expected = env!("CARGO_PKG_VERSION");
            return Err(Error::new(
                ErrorKind::Unsupported,
                format!(
                    "it has another ABI: it was built against {name} {version}, and this region has \
                     filectl_plugin {expected}; rebuild it against this release's SDK"
                ),
            ));
        }
        // SAFETY: the layouts have just been checked.
        unsafe { header.init_root_module_with_unchecked_layout() }.map(Self).map_err(refusal)
    }
}

/// The checker wants the implementation's tables to be at least as long as the interface's. Either
/// side may be the older one, and reads a function that the other lacks as `None`.
fn compatible(host: &'static TypeLayout, plugin: &'static TypeLayout) -> bool {
    check_layout_compatibility(host, plugin).is_ok()
        || check_layout_compatibility(plugin, host).is_ok()
}

fn refusal(error: LibraryError) -> Error {
    let message = match error {
        LibraryError::OpenError { err, path } => {
            let cause = err.to_string().replace(&format!("{}: ", path.display()), "");
            format!("it is not a library that this machine can load: {cause}")
        }
        LibraryError::GetSymbolError { .. } => {
            "it is a library, but not a filectl plugin: it has no `export_plugin!`".into()
        }
        other => format!("it has another ABI: {}", other.to_string().trim()),
    };
    Error::new(ErrorKind::Unsupported, message)
}
