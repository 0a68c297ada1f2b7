//! `[plugins]` and `[[exits]]`.

use crate::{PluginOptions, check_file_name, reader::Item};
use filectl_types::Result;
use std::{collections::BTreeMap, path::PathBuf};

/// One use of an exit plugin.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ExitConfig {
    /// The plugin's name.
    pub plugin: String,
    /// File names in upper case, where `*` stands for any characters. None means all files.
    pub files: Vec<String>,
    /// Handed to the plugin.
    pub options: PluginOptions,
    /// Whether it is called.
    pub enabled: bool,
}

impl ExitConfig {
    /// An enabled exit for every file, with no options.
    pub fn new(plugin: &str) -> Self {
        Self {
            plugin: plugin.into(),
            files: Vec::new(),
            options: PluginOptions::new(),
            enabled: true,
        }
    }

    /// Whether `files` covers this name, which is in upper case.
    pub fn covers(&self, file: &str) -> bool {
        self.files.is_empty()
            || self.files.iter().any(|pattern| filectl_text::matches_pattern(pattern, file))
    }
}

pub(crate) fn read_plugins(table: &Item<'_>) -> Result<BTreeMap<String, PathBuf>> {
    let library = |entry: &Item<'_>| Ok((entry.key().to_owned(), entry.required_word()?.into()));
    table.entries()?.iter().map(library).collect()
}

pub(crate) fn read_exits(array: &Item<'_>) -> Result<Vec<ExitConfig>> {
    array.array("tables headed [[exits]]")?.iter().flatten().map(read_exit).collect()
}

fn read_exit(table: &Item<'_>) -> Result<ExitConfig> {
    table.expect_keys(&["plugin", "files", "options", "enabled"])?;
    let patterns = table.get("files").array("an array such as [\"ACCT*\"]")?;
    Ok(ExitConfig {
        plugin: table.get("plugin").required_word()?.to_owned(),
        files: patterns.iter().flatten().map(read_pattern).collect::<Result<_>>()?,
        options: table.get("options").options()?,
        enabled: table.get("enabled").flag()?.unwrap_or(true),
    })
}

pub(crate) fn read_pattern(item: &Item<'_>) -> Result<String> {
    let pattern = item.required_word()?.to_ascii_uppercase();
    let fixed_part = pattern.replace('*', "");
    if !fixed_part.is_empty() {
        check_file_name(&fixed_part).map_err(|cause| item.error(cause))?;
    }
    Ok(pattern)
}
