//! `[server]`.

use crate::{UserConfig, reader::Item};
use filectl_types::Result;
use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// How `filectl serve` takes callers.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ServerConfig {
    /// A second Unix socket, for users who cannot enter the data directory.
    pub socket: Option<PathBuf>,
    /// A TCP address to listen on.
    pub listen: Option<SocketAddr>,
    /// The PEM certificate chain of `listen`. It is set if and only if `tls_key` is.
    pub tls_cert: Option<PathBuf>,
    /// The PEM private key of `listen`.
    pub tls_key: Option<PathBuf>,
    /// How many tasks may run at once.
    pub max_tasks: usize,
    /// How long a caller waits for a place among them.
    pub task_wait: Duration,
    /// How long a handshake may take, and a frame may stall.
    pub frame_timeout: Duration,
    /// How long units of work have to end once the server is told to stop.
    pub drain_timeout: Duration,
}

const KEYS: &[&str] = &[
    "socket",
    "listen",
    "tls_cert",
    "tls_key",
    "max_tasks",
    "task_wait",
    "frame_timeout",
    "drain_timeout",
];

pub(crate) fn read(
    table: &Item<'_>,
    directory: &Path,
    users: &BTreeMap<String, UserConfig>,
) -> Result<ServerConfig> {
    table.expect_keys(KEYS)?;
    let path = |key| table.get(key).word().map(|path| path.map(|path| directory.join(path)));
    let time = |key, default| {
        table.get(key).duration().map(|time| time.unwrap_or(Duration::from_secs(default)))
    };
    let server = ServerConfig {
        socket: path("socket")?,
        listen: read_address(&table.get("listen"), "127.0.0.1:7401")?,
        tls_cert: path("tls_cert")?,
        tls_key: path("tls_key")?,
        max_tasks: table.get("max_tasks").number(1..=20_000)?.map_or(1000, |n| n as usize),
        task_wait: time("task_wait", 2)?,
        frame_timeout: time("frame_timeout", 10)?,
        drain_timeout: time("drain_timeout", 5)?,
    };
    if server.tls_cert.is_some() != server.tls_key.is_some() {
        let missing = if server.tls_cert.is_some() { "tls_key" } else { "tls_cert" };
        return Err(table.get(missing).error("TLS needs both `tls_cert` and `tls_key`"));
    }
    let guarded = server.tls_cert.is_some() && users.values().any(|u| u.token_hash.is_some());
    match server.listen {
        Some(address) if !is_loopback(address) && !guarded => {
            Err(table.get("listen").error(format!(
                "{address} is not a loopback address, so it needs TLS (`tls_cert` and `tls_key`) \
                 and a user with a `token_hash`"
            )))
        }
        _ => Ok(server),
    }
}

pub(crate) fn is_loopback(address: SocketAddr) -> bool {
    address.ip().to_canonical().is_loopback()
}

pub(crate) fn read_address(item: &Item<'_>, example: &str) -> Result<Option<SocketAddr>> {
    let address = |text: &str| {
        (text.replacen("localhost:", "127.0.0.1:", 1).parse()).map_err(|_| {
            item.error(format!("expected an address such as {example:?}, not {text:?}"))
        })
    };
    item.word()?.map(address).transpose()
}
