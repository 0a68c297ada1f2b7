//! `filectl csd`.

use anyhow::anyhow;
use std::io::{self, Write};
use std::{path::PathBuf, process::ExitCode};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// DFHCSDUP commands, bare or inside JCL, or a LIST report; - is standard input
    deck: PathBuf,
}

pub(crate) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    let (name, bytes) = crate::ams::read_deck(&args.deck)?;
    let import =
        filectl_csd::import(&bytes).map_err(|error| anyhow!("{name}:{}: {error}", error.line))?;
    io::stdout().write_all(import.tables.as_bytes())?;
    for note in &import.notes {
        writeln!(io::stderr(), "{name}: {note}")?;
    }
    Ok(ExitCode::SUCCESS)
}
