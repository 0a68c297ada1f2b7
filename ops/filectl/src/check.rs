//! `filectl check`.

use crate::Context;
use filectl_client::Region;
use std::io::{self, Write};
use std::process::ExitCode;

pub(crate) fn run(context: &Context) -> anyhow::Result<ExitCode> {
    let config = context.config()?;
    Region::check(&config)?;
    filectl_server::check(&config)?;
    let (path, name, count) = (config.path.display(), &config.region.name, config.files.len());
    let plural = if count == 1 { "" } else { "s" };
    writeln!(io::stdout(), "{path} is valid: region {name}, {count} file{plural}")?;
    Ok(ExitCode::SUCCESS)
}
