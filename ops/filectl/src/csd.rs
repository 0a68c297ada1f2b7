//! `filectl csd`.

use anyhow::{Context as _, anyhow};
use std::io::{self, Read, Write};
use std::{fs, path::PathBuf, process::ExitCode};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// DFHCSDUP commands, bare or inside JCL, or a LIST report; - is standard input
    deck: PathBuf,
}

pub(crate) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    let (name, mut bytes) = (args.deck.display(), Vec::new());
    if args.deck.as_os_str() == "-" {
        io::stdin().read_to_end(&mut bytes).context("standard input")?;
    } else {
        bytes = fs::read(&args.deck).with_context(|| name.to_string())?;
    }
    let import =
        filectl_csd::import(&bytes).map_err(|error| anyhow!("{name}:{}: {error}", error.line))?;
    io::stdout().write_all(import.tables.as_bytes())?;
    for note in &import.notes {
        writeln!(io::stderr(), "{name}: {note}")?;
    }
    Ok(ExitCode::SUCCESS)
}
