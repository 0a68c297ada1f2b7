//! `[connections.SYSID]`, and the `remote` key of a file.

use crate::{check_file_name, reader::Item};
use filectl_types::Result;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

/// How to reach another region.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ConnectionConfig {
    /// `unix:PATH`, with the path resolved against the file, or `tcp://HOST:PORT`, or
    /// `tls://HOST:PORT`.
    pub url: String,
    /// The file that holds this region's token there.
    pub token_file: Option<PathBuf>,
    /// The certificates that may vouch for a `tls:` region.
    pub tls_ca: Option<PathBuf>,
}

/// Where a remote file is.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RemoteConfig {
    /// The connection, in upper case.
    pub sysid: String,
    /// The file's name there, in upper case.
    pub name: String,
}

pub(crate) fn read(
    table: &Item<'_>,
    directory: &Path,
) -> Result<BTreeMap<String, ConnectionConfig>> {
    let mut connections = BTreeMap::new();
    for entry in table.entries()? {
        if check_file_name(entry.key()).is_err() {
            return Err(entry.error("a SYSID has 1 to 8 letters and digits"));
        }
        entry.expect_keys(&["url", "token_file", "tls_ca"])?;
        let path = |key| entry.get(key).word().map(|path| path.map(|path| directory.join(path)));
        let url = read_url(&entry.get("url"), directory)?;
        let connection =
            ConnectionConfig { url, token_file: path("token_file")?, tls_ca: path("tls_ca")? };
        if connections.insert(entry.key().to_ascii_uppercase(), connection).is_some() {
            return Err(entry.error("it is defined twice; letter case is ignored"));
        }
    }
    Ok(connections)
}

fn read_url(item: &Item<'_>, directory: &Path) -> Result<String> {
    let url = item.required_word()?;
    let has_port =
        |rest: &str| rest.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
    match url.split_once(':') {
        Some(("unix", path)) if !path.is_empty() => {
            Ok(format!("unix:{}", directory.join(path).display()))
        }
        Some(("tcp" | "tls", rest)) if rest.starts_with("//") && has_port(rest) => Ok(url.into()),
        _ => Err(item.error("expected \"unix:PATH\", \"tcp://HOST:PORT\" or \"tls://HOST:PORT\"")),
    }
}

pub(crate) fn read_remote(
    file: &Item<'_>,
    connections: &BTreeMap<String, ConnectionConfig>,
) -> Result<Option<RemoteConfig>> {
    let table = file.get("remote");
    table.expect_keys(&["sysid", "name"])?;
    if table.entries()?.is_empty() {
        return Ok(None);
    }
    let (sysid_item, name_item) = (table.get("sysid"), table.get("name"));
    let sysid = sysid_item.required_word()?.to_ascii_uppercase();
    if !connections.contains_key(&sysid) {
        return Err(sysid_item.error(format!("there is no [connections.{sysid}]")));
    }
    let name = name_item.word()?.unwrap_or(file.key()).to_ascii_uppercase();
    check_file_name(&name).map_err(|cause| name_item.error(cause))?;
    Ok(Some(RemoteConfig { sysid, name }))
}
