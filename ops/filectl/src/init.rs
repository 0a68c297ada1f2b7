//! `filectl init`.

use crate::{Context, usage_error};
use anyhow::{Context as _, bail};
use filectl_client::Config;
use filectl_config::FILE_NAME;
use std::io::{self, Write};
use std::{fs, path::PathBuf, process::ExitCode};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The directory, made if need be [default: that of the configuration]
    dir: Option<PathBuf>,
    /// The region's name
    #[arg(long, default_value = "DEV1")]
    name: String,
}

pub(crate) fn run(context: &Context, args: &Args) -> anyhow::Result<ExitCode> {
    let path = match (&args.dir, context.named_config()) {
        (Some(dir), _) => dir.join(FILE_NAME),
        (None, Some(named)) if named.is_dir() => named.join(FILE_NAME),
        (None, named) => named.unwrap_or_else(|| FILE_NAME.into()),
    };
    let text = filectl_config::template(&args.name);
    if Config::parse(&text, &path).is_err() {
        return Err(usage_error(format!("--name: {:?} is no name for a region", args.name)));
    }
    if let Some(dir) = path.parent() {
        fs::create_dir_all(dir).with_context(|| dir.display().to_string())?;
    }
    let name = path.display();
    match fs::File::create_new(&path).and_then(|mut file| file.write_all(text.as_bytes())) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
            bail!("{name} exists already, and was left as it is")
        }
        written => written.with_context(|| name.to_string())?,
    }
    writeln!(
        io::stdout(),
        "Wrote {name}. Define data sets with `filectl ams`, name them there as files, \
         then run `filectl exec`."
    )?;
    Ok(ExitCode::SUCCESS)
}
