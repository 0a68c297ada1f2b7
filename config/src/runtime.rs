//! `[metrics]` and `[pools]`.

use crate::reader::Item;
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
    /// Workers for requests to a facility.
    pub srb: usize,
}

pub(crate) fn read_metrics(table: &Item<'_>) -> Result<MetricsConfig> {
    table.expect_keys(&["listen"])?;
    let item = table.get("listen");
    let address = |text: &str| {
        text.replacen("localhost:", "127.0.0.1:", 1).parse().map_err(|_| {
            item.error(format!("expected an address such as \"127.0.0.1:9464\", not {text:?}"))
        })
    };
    Ok(MetricsConfig { listen: item.word()?.map(address).transpose()? })
}

pub(crate) fn read_pools(table: &Item<'_>) -> Result<PoolsConfig> {
    table.expect_keys(&["concurrent", "srb"])?;
    // Workers mostly wait for a device, so there are more of them than cores.
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let default = (2 * cores).clamp(4, 64);
    let threads = |key| table.get(key).number(1..=1024).map(|n| n.map_or(default, |n| n as usize));
    Ok(PoolsConfig { concurrent: threads("concurrent")?, srb: threads("srb")? })
}
