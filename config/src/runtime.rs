//! `[metrics]` and `[pools]`.

use crate::reader::Item;
use crate::server::{is_loopback, read_address};
use filectl_types::Result;
use std::net::SocketAddr;

/// Where metrics are served.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MetricsConfig {
    /// The address that serves `/metrics`, if any does.
    pub listen: Option<SocketAddr>,
}

/// The threads in each worker pool.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PoolsConfig {
    /// Workers for non-RLS I/O.
    pub concurrent: usize,
    /// Workers for requests to RLS data sets and CF tables.
    pub srb: usize,
}

pub(crate) fn read_metrics(table: &Item<'_>) -> Result<MetricsConfig> {
    table.expect_keys(&["listen", "public"])?;
    let (item, public) = (table.get("listen"), table.get("public").flag()?.unwrap_or(false));
    match read_address(&item, "127.0.0.1:9464")? {
        Some(address) if !is_loopback(address) && !public => Err(item.error(format!(
            "{address} is not a loopback address, and metrics have no TLS or authentication; set \
             `public = true` if anyone who can reach it may see file names and counts"
        ))),
        listen => Ok(MetricsConfig { listen }),
    }
}

pub(crate) fn read_pools(table: &Item<'_>) -> Result<PoolsConfig> {
    table.expect_keys(&["concurrent", "srb"])?;
    // Workers mostly wait for a device, so there are more of them than cores.
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let default = (2 * cores).clamp(4, 64);
    let threads = |key| table.get(key).number(1..=1024).map(|n| n.map_or(default, |n| n as usize));
    Ok(PoolsConfig { concurrent: threads("concurrent")?, srb: threads("srb")? })
}
