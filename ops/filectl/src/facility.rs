//! `filectl facility`: a region with no files, whose data sets other regions share.

use crate::{serve, usage_error};
use anyhow::Context as _;
use filectl_client::Config;
use std::{fs, path::PathBuf, process::ExitCode};

const FILE_NAME: &str = "facility.toml";
const TEMPLATE: &str = "\
# The settings of `filectl facility`, which are those of a region.toml. It needs no [files].

[region]
name = \"FACILITY\"
# buffer_pool = \"256MiB\"

[server]
max_tasks = 20000    # one for each task, in any region, that is using the facility
";

#[derive(clap::Args)]
#[group(skip)]
pub(crate) struct Args {
    /// Where its settings and its data are kept; made if it is missing
    #[arg(value_name = "DIR")]
    directory: PathBuf,
    /// The socket that regions name in their [facilities]
    #[arg(long, value_name = "unix:PATH")]
    listen: String,
    #[command(flatten)]
    pub(crate) serve: serve::Args,
}

pub(crate) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    let socket = args.listen.strip_prefix("unix:").filter(|path| !path.is_empty());
    let socket = socket.ok_or_else(|| usage_error("--listen takes unix:PATH".into()))?;
    let path = args.directory.join(FILE_NAME);
    if !path.exists() {
        // Renamed into place, so that a kill leaves no half of it.
        let draft = path.with_extension("new");
        fs::create_dir_all(&args.directory)
            .and_then(|()| fs::write(&draft, TEMPLATE))
            .and_then(|()| fs::File::open(&draft)?.sync_all())
            .and_then(|()| fs::rename(&draft, &path))
            .with_context(|| path.display().to_string())?;
    }
    serve::serve(Config::load(&path)?, "facility", |config| {
        config.server.socket = Some(socket.into())
    })
}
