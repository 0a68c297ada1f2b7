//! `filectl load` and `filectl unload`.

use crate::{Context, usage_error};
use filectl_ams::{FlatFile, LoadOptions};
use filectl_records::Format;
use std::io::{self, Write};
use std::{path::PathBuf, process::ExitCode};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A cluster or a path
    #[arg(value_name = "DSN")]
    name: String,
    /// The flat file; - is standard input or output
    file: PathBuf,
    /// fixed, rdw, bdw or text; only text is converted to or from the region's code page
    #[arg(long)]
    format: Format,
    /// The length of fixed records, or to which text is padded [default: the cluster's maximum]
    #[arg(long, value_name = "BYTES", value_parser = FlatFile::parse_length)]
    lrecl: Option<usize>,
}

#[derive(clap::Args)]
pub(crate) struct LoadArgs {
    #[command(flatten)]
    common: Args,
    /// Overwrite records that have the same key
    #[arg(long)]
    replace: bool,
    /// Empty the cluster first; if it holds records, it must have been defined with REUSE
    #[arg(long)]
    reuse: bool,
    /// Put the input in key order first
    #[arg(long)]
    sort: bool,
    /// Read the file in this format even if it looks like another
    #[arg(long)]
    as_is: bool,
}

impl Args {
    fn flat_file(&self, as_is: bool) -> anyhow::Result<FlatFile> {
        if self.lrecl.is_some() && matches!(self.format, Format::Rdw | Format::Bdw) {
            return Err(usage_error(format!(
                "--lrecl does not go with --format {}, whose records carry their lengths",
                self.format
            )));
        }
        Ok(FlatFile { path: self.file.clone(), format: self.format, length: self.lrecl, as_is })
    }
}

pub(crate) fn records(count: u64) -> String {
    format!("{count} record{}", if count == 1 { "" } else { "s" })
}

pub(crate) fn load(context: &Context, args: &LoadArgs) -> anyhow::Result<ExitCode> {
    let (file, name) = (args.common.flat_file(args.as_is)?, args.common.name.to_ascii_uppercase());
    let options = LoadOptions { replace: args.replace, reuse: args.reuse, sort: args.sort };
    let region = context.open_region()?;
    let count = filectl_ams::load(&region, &name, &file, options)?;
    region.close()?;
    writeln!(io::stdout(), "loaded {} into {name}", records(count))?;
    Ok(ExitCode::SUCCESS)
}

pub(crate) fn unload(context: &Context, args: &Args) -> anyhow::Result<ExitCode> {
    let file = args.flat_file(false)?;
    let region = context.open_region()?;
    let count = filectl_ams::unload(&region, &args.name, &file)?;
    region.close()?;
    // The records may be on standard output, under `-` or a device's name.
    if file.path.is_file() && !file.path.starts_with("/dev") {
        writeln!(io::stdout(), "unloaded {} to {}", records(count), file.path.display())?;
    }
    Ok(ExitCode::SUCCESS)
}
