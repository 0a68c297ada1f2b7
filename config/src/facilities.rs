//! `[facilities.NAME]`.

use crate::{ConnectionConfig, reader::Item};
use filectl_types::Result;
use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

/// The facility that has the CF tables of files that name none.
pub const DEFAULT_FACILITY: &str = "default";

/// A place outside the region where RLS data sets and CF tables live.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct FacilityConfig {
    /// How to reach it. The URL is `unix:PATH`, or has a scheme that a plugin knows.
    pub connection: ConnectionConfig,
    /// The file that holds a database's password.
    pub password_file: Option<PathBuf>,
    /// Patterns, in upper case, for the names of the data sets that it has.
    pub datasets: Vec<String>,
    /// How many units of work may hold locks in a database at once.
    pub connections: u32,
}

impl FacilityConfig {
    /// What comes before the `:` in its URL.
    pub fn scheme(&self) -> &str {
        self.connection.url.split(':').next().unwrap_or_default()
    }

    /// Whether one of its `datasets` fits this name.
    pub fn has(&self, dsname: &str) -> bool {
        let name: Vec<_> = dsname.split('.').collect();
        self.datasets.iter().any(|pattern| fits(&pattern.split('.').collect::<Vec<_>>(), &name))
    }
}

/// A URL may hold a password.
impl fmt::Debug for FacilityConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut shown = f.debug_struct("FacilityConfig");
        shown
            .field("scheme", &self.scheme())
            .field("datasets", &self.datasets)
            .finish_non_exhaustive()
    }
}

/// `**` stands for any number of qualifiers, and `*` for any characters of one.
fn fits(pattern: &[&str], name: &[&str]) -> bool {
    match (pattern, name) {
        (["**", rest @ ..], _) => (0..=name.len()).any(|skip| fits(rest, &name[skip..])),
        ([first, rest @ ..], [qualifier, others @ ..]) => {
            filectl_text::matches_pattern(first, qualifier) && fits(rest, others)
        }
        _ => pattern.is_empty() && name.is_empty(),
    }
}

pub(crate) fn read(table: &Item<'_>, directory: &Path) -> Result<BTreeMap<String, FacilityConfig>> {
    let mut facilities = BTreeMap::<String, FacilityConfig>::new();
    for entry in table.entries()? {
        let url = read_url(&entry.get("url"), directory)?;
        let database = ["url", "datasets", "connections", "password_file", "tls_ca"];
        entry.expect_keys(if url.starts_with("unix:") { &database[..2] } else { &database })?;
        let path = |key| entry.get(key).word().map(|path| path.map(|path| directory.join(path)));
        let mut datasets = Vec::new();
        for item in
            entry.get("datasets").array("an array such as [\"SHARED.**\"]")?.unwrap_or_default()
        {
            let pattern = read_pattern(&item)?;
            if let Some((other, _)) = facilities.iter().find(|(_, f)| f.datasets.contains(&pattern))
            {
                return Err(item.error(format!("facility {other} has {pattern} too")));
            }
            datasets.push(pattern);
        }
        let facility = FacilityConfig {
            connection: ConnectionConfig { url, token_file: None, tls_ca: path("tls_ca")? },
            password_file: path("password_file")?,
            connections: entry.get("connections").number(1..=10_000)?.unwrap_or(24),
            datasets,
        };
        facilities.insert(entry.key().to_owned(), facility);
    }
    Ok(facilities)
}

fn read_url(item: &Item<'_>, directory: &Path) -> Result<String> {
    let url = item.required_word()?;
    match url.split_once(':') {
        Some(("unix", path)) if !path.is_empty() => {
            Ok(format!("unix:{}", directory.join(path).display()))
        }
        Some((scheme, rest))
            if rest.starts_with("//") && scheme.chars().all(char::is_alphanumeric) =>
        {
            Ok(url.into())
        }
        _ => Err(item.error("expected \"unix:PATH\" or \"postgres://USER@HOST/DATABASE\"")),
    }
}

fn read_pattern(item: &Item<'_>) -> Result<String> {
    let pattern = item.required_word()?.to_ascii_uppercase();
    if pattern.split('.').any(|qualifier| qualifier.contains("**") && qualifier != "**") {
        return Err(item.error("`**` stands for whole qualifiers, as in \"SHARED.**\""));
    }
    let example = pattern.replace("**", "A").replace('*', "A");
    filectl_types::catalog::check_name(&example).map_err(|cause| item.error(cause))?;
    Ok(pattern)
}

#[cfg(test)]
mod tests {
    use crate::Config;

    fn parse(text: &str) -> filectl_types::Result<Config> {
        Config::parse(&format!("region.name = 'R'\n[facilities.f]\n{text}"), "region.toml")
    }

    #[test]
    fn patterns_go_by_qualifiers() {
        let config = parse("url = 'unix:s'\ndatasets = ['shared.**', 'A.*.K*', '**.LOG']").unwrap();
        let has = |name| config.facilities["f"].has(name);
        assert!(["SHARED", "SHARED.A.B", "A.B.K", "A.B.KSDS", "X.Y.LOG"].into_iter().all(has));
        assert!(!["SHAREDX.A", "A.B.C.K", "A.K", "X.LOG.Y"].into_iter().any(has));
    }

    #[test]
    fn mistakes_are_placed() {
        for (text, cause) in [
            ("datasets = []", "facilities.f.url: this setting is required"),
            ("url = '/run/s'", "region.toml:3: facilities.f.url: expected"),
            ("url = 'unix:s'\nconnections = 2", "unknown key"),
            ("url = 'unix:s'\ndatasets = 'A.**'", "an array such as"),
            ("url = 'unix:s'\ndatasets = ['A**']", "whole qualifiers"),
            ("url = 'unix:s'\ndatasets = ['A..B']", "1 to 8 characters"),
            (
                "url = 'unix:s'\ndatasets = ['A']\n[facilities.g]\nurl = 'unix:t'\ndatasets = ['a']",
                "A too",
            ),
        ] {
            let message = parse(text).unwrap_err().to_string();
            assert!(message.contains(cause), "{message}");
        }
    }
}
