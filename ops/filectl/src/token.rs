//! `filectl token`.

use anyhow::Context;
use filectl_server::Token;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::{fs::OpenOptions, path::PathBuf, process::ExitCode};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The new file to keep the token in. Only its owner can read it
    file: PathBuf,
}

pub(crate) fn run(args: &Args) -> anyhow::Result<ExitCode> {
    let token = Token::generate()?;
    let file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&args.file);
    file.and_then(|mut file| writeln!(file, "{}", token.secret()).and_then(|()| file.sync_all()))
        .with_context(|| format!("cannot create {}", args.file.display()))?;
    writeln!(io::stdout(), "token_hash = \"{}\"", token.hash())?;
    Ok(ExitCode::SUCCESS)
}
