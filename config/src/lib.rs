//! The region.toml schema and its checks.
//!
//! ```
//! use filectl_config::Config;
//!
//! let text = r#"
//!     region.name = "DEV1"
//!     files.acctfil.dsname = "bank.accounts"
//! "#;
//! let config = Config::parse(text, "/srv/bank/region.toml")?;
//! assert_eq!(config.region.data_dir.to_str(), Some("/srv/bank/data"));
//! assert_eq!(config.files["ACCTFIL"].dsname.as_deref(), Some("BANK.ACCOUNTS"));
//! # Ok::<(), filectl_types::Error>(())
//! ```
//!
//! Each section has a module with its struct and a `read` function, which [`Config::parse`] calls.

mod connections;
mod facilities;
mod files;
mod journals;
mod plugins;
mod reader;
mod region;
mod runtime;
mod server;
mod users;

pub use connections::{ConnectionConfig, RemoteConfig};
pub use facilities::{DEFAULT_FACILITY, FacilityConfig};
pub use filectl_text::CodePage;
pub use files::{DEFAULT_ACCESS, FileConfig, check_file_name};
pub use journals::{DEFAULT_FORWARD_LOG, FileJournal, JournalConfig, check_stream_name};
pub use plugins::ExitConfig;
pub use region::RegionConfig;
pub use runtime::{MetricsConfig, PoolsConfig};
pub use server::ServerConfig;
pub use users::UserConfig;

use filectl_types::{Error, ErrorKind, Result};
use reader::{Document, Places};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

/// The name that a region's configuration has unless another is given.
pub const FILE_NAME: &str = "region.toml";

/// Settings that filectl hands to a plugin, which checks them.
pub type PluginOptions = serde_json::Map<String, serde_json::Value>;

/// A checked region.toml, with its defaults filled in. Its settings are not part of the Rust API.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The file that it came from.
    pub path: PathBuf,
    /// `[region]`.
    #[doc(hidden)]
    pub region: RegionConfig,
    /// `[server]`.
    #[doc(hidden)]
    pub server: ServerConfig,
    /// `[users]`, by name.
    #[doc(hidden)]
    pub users: BTreeMap<String, UserConfig>,
    /// `[metrics]`.
    #[doc(hidden)]
    pub metrics: MetricsConfig,
    /// `[pools]`.
    #[doc(hidden)]
    pub pools: PoolsConfig,
    /// `[plugins]`: the library of each plugin as written, to be found in `region.plugin_dir`.
    #[doc(hidden)]
    pub plugins: BTreeMap<String, PathBuf>,
    /// `[[exits]]`, in the order in which they are called.
    #[doc(hidden)]
    pub exits: Vec<ExitConfig>,
    /// `[files]`, by name in upper case.
    #[doc(hidden)]
    pub files: BTreeMap<String, FileConfig>,
    /// `[connections.*]`, by SYSID in upper case.
    #[doc(hidden)]
    pub connections: BTreeMap<String, ConnectionConfig>,
    /// `[journals.*]`, by name in upper case. A stream need not have an entry.
    #[doc(hidden)]
    pub journals: BTreeMap<String, JournalConfig>,
    /// `[facilities.*]`, by name.
    #[doc(hidden)]
    pub facilities: BTreeMap<String, FacilityConfig>,
    places: Places,
}

impl Config {
    /// Reads and checks the file at `path`, or the region.toml in the directory at `path`.
    ///
    /// # Errors
    /// Of kind [`ErrorKind::Config`], with the file, line, key and cause.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let path = &if path.is_dir() { path.join(FILE_NAME) } else { path.to_owned() };
        let name = path.display();
        let bytes = std::fs::File::open(path).and_then(filectl_text::read_whole);
        let bytes = bytes.map_err(|error| match error.kind() {
            std::io::ErrorKind::NotFound => {
                config_error(format!("{name}: no such file; `filectl init` writes one"))
            }
            _ => config_error(format!("{name}: {error}")),
        })?;
        let text = filectl_text::decode_text(&bytes)
            .map_err(|error| config_error(format!("{name}:{}: {error}", error.line)))?;
        Self::parse(&text, path)
    }

    /// Checks `text` as if it were the file at `path`, which need not exist.
    ///
    /// # Errors
    /// As for [`load`](Self::load).
    pub fn parse(text: &str, path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let document = Document::parse(text, path)?;
        let root = document.root();
        root.expect_keys(&[
            "region",
            "server",
            "users",
            "metrics",
            "pools",
            "plugins",
            "exits",
            "connections",
            "facilities",
            "files",
            "journals",
        ])?;
        let directory = path.parent().unwrap_or(Path::new(""));
        let connections = connections::read(&root.get("connections"), directory)?;
        let users = users::read(&root.get("users"))?;
        let region = region::read(&root.get("region"), directory)?;
        Ok(Self {
            path: path.to_owned(),
            journals: journals::read(&root.get("journals"), directory, &region.journal_dir)?,
            region,
            server: server::read(&root.get("server"), directory, &users)?,
            users,
            metrics: runtime::read_metrics(&root.get("metrics"))?,
            pools: runtime::read_pools(&root.get("pools"))?,
            plugins: plugins::read_plugins(&root.get("plugins"))?,
            exits: plugins::read_exits(&root.get("exits"))?,
            files: files::read(&root.get("files"), &connections)?,
            connections,
            facilities: facilities::read(&root.get("facilities"), directory)?,
            places: document.places(),
        })
    }

    /// The settings of the journal or forward recovery log of this name.
    pub fn journal(&self, name: &str) -> JournalConfig {
        let usual = || JournalConfig::new(self.region.journal_dir.clone());
        self.journals.get(name).cloned().unwrap_or_else(usual)
    }

    /// Where a setting is, to start a message: `region.toml:14: files.X.access`.
    ///
    /// An exit is named by its index, as in `["exits", "0", "plugin"]`. A setting that was left out
    /// gets the line of its table.
    #[doc(hidden)]
    pub fn place(&self, keys: &[&str]) -> String {
        reader::place(&self.path, self.places.line(keys), keys)
    }
}

/// A commented region.toml for a new region of this name.
pub fn template(name: &str) -> String {
    include_str!("template.toml").replacen("\"DEV1\"", &toml::Value::from(name).to_string(), 1)
}

fn config_error(message: String) -> Error {
    Error::new(ErrorKind::Config, message)
}

#[cfg(test)]
mod tests;
