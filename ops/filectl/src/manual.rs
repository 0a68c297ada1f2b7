//! `filectl completions` and `filectl man-pages`, both made from the definitions behind `--help`.

use crate::Cli;
use anyhow::Context as _;
use clap::CommandFactory;
use std::io::{self, Write};
use std::{fs, path::PathBuf, process::ExitCode};

#[derive(clap::Args)]
pub(crate) struct CompletionArgs {
    shell: clap_complete::Shell,
}

#[derive(clap::Args)]
pub(crate) struct PageArgs {
    /// The directory, made if need be
    dir: PathBuf,
}

pub(crate) fn completions(args: &CompletionArgs) -> anyhow::Result<ExitCode> {
    // The generator panics if its output fails.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "filectl", &mut script);
    io::stdout().write_all(&script)?;
    Ok(ExitCode::SUCCESS)
}

pub(crate) fn pages(args: &PageArgs) -> anyhow::Result<ExitCode> {
    fs::create_dir_all(&args.dir)
        .and_then(|()| clap_mangen::generate_to(Cli::command(), &args.dir))
        .with_context(|| args.dir.display().to_string())?;
    Ok(ExitCode::SUCCESS)
}
