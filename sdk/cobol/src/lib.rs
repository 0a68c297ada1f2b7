//! libfilectl: the C API of `include/filectl.h`, and the runtime of COBOL programs.
//!
//! Nothing here knows libcob, so building it needs no GnuCOBOL. The C files in `shim/`, which
//! `filectl cobol build` compiles into each program, stand between the two. What they share with
//! this library is in `shim/shim.h`; programs outlive releases, so it may only be added to.

mod c_api;
mod cics;
mod files;
mod session;
mod shim;

use filectl_client::{Region, Result};
use std::path::PathBuf;

/// Opens the region at `path`, else the one that FILECTL_CONFIG names, else that of this directory.
fn open_region(path: Option<PathBuf>) -> Result<Region> {
    let named = || std::env::var_os("FILECTL_CONFIG").filter(|path| !path.is_empty());
    Region::open(path.or_else(|| named().map(Into::into)).unwrap_or_else(|| "region.toml".into()))
}
