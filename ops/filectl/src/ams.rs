//! `filectl ams`.

use crate::Context;
use anyhow::{Context as _, ensure};
use filectl_ams::{Binding, FATAL, Options};
use std::path::{Path, PathBuf};
use std::{fs::File, io, process::ExitCode};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// IDCAMS commands, bare or inside JCL; - is standard input
    deck: PathBuf,
    /// The file for a DD or data set name; may end with ,format=F or ,lrecl=N or ,as-is
    #[arg(long, value_name = "NAME=PATH")]
    dd: Vec<Binding>,
    /// Where the other flat files lie, each under its data set name [default: .]
    #[arg(long, value_name = "DIR")]
    seq_dir: Option<PathBuf>,
    /// The value of a JCL symbol that the job does not set
    #[arg(long, value_name = "NAME=VALUE", value_parser = symbol)]
    set: Vec<(String, String)>,
    /// Pass over steps that run programs other than IDCAMS, IEBGENER and IEFBR14
    #[arg(long)]
    skip_other_programs: bool,
}

fn symbol(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(name, value)| (name.into(), value.into())).ok_or("write NAME=VALUE")
}

/// The status is a condition code. Any failure gives 16, since 1 or 2 would read as "below 4".
pub(crate) fn run(context: &Context, args: Args) -> ExitCode {
    let code = run_deck(context, args).unwrap_or_else(|error| {
        crate::report(&error);
        FATAL
    });
    code.into()
}

/// What messages call a deck, and its bytes. `-` is standard input.
pub(crate) fn read_deck(path: &Path) -> anyhow::Result<(String, Vec<u8>)> {
    let (name, deck) = if path == "-" {
        ("stdin".into(), filectl_text::read_whole(io::stdin()))
    } else {
        (path.display().to_string(), File::open(path).and_then(filectl_text::read_whole))
    };
    deck.with_context(|| name.clone()).map(|deck| (name, deck))
}

fn run_deck(context: &Context, args: Args) -> anyhow::Result<u8> {
    let (name, deck) = read_deck(&args.deck)?;
    if let Some(directory) = &args.seq_dir {
        ensure!(directory.is_dir(), "--seq-dir {} is not a directory", directory.display());
    }
    let options = Options {
        bindings: args.dd,
        seq_dir: args.seq_dir.unwrap_or_default(),
        symbols: args.set,
        skip_other_programs: args.skip_other_programs,
    };
    let region = context.open_region()?;
    let code = filectl_ams::run(&region, &name, &deck, &options, &mut io::stdout())?;
    region.close()?;
    Ok(code)
}
